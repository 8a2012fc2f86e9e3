"""Messages that are heard at Enter by some other means, before the agent's prompt hook runs.

Codex runs that hook only once a tool has ended, and so does an agent in an editor. The two
reports of one message can come in either order, and only the first may count.
"""

from dataclasses import dataclass


@dataclass(slots=True, eq=False)
class EarlyControl:
    """A `revise:` line that is carried out at Enter. Only its hook can show the answer."""

    typed: str
    answer: str = "[revise-proxy] That is still under way; see `revise: status`."


class EarlyReports:
    """Pairs each early report of a message with its hook, so that the message counts once."""

    def __init__(self) -> None:
        self._awaiting_hook: list[str] = []
        self._last_hooked: str | None = None  # if no early report has been paired with it
        self._controls: list[EarlyControl] = []

    def is_news(self, typed: str) -> bool:
        """Take an early report. False if the hook has overtaken it."""
        if typed.strip() == self._last_hooked:
            self._last_hooked = None
            return False
        self._awaiting_hook.append(typed.strip())
        return True

    def news_in(self, prompt: str) -> str | None:
        """Take a hook's report, in which an agent may have joined several messages."""
        rest = f"\n{prompt.strip()}\n"
        heard = [text for text in self._awaiting_hook if f"\n{text}\n" in rest]
        for text in heard:
            if f"\n{text}\n" in rest:  # the same words may have been typed twice
                rest = rest.replace(f"\n{text}\n", "\n", 1)
                self._awaiting_hook.remove(text)
        if not heard:
            self._last_hooked = prompt.strip()
            return prompt
        return rest.strip() or None

    def begin_control(self, typed: str) -> EarlyControl:
        """Call this before carrying it out, so that its hook cannot run it a second time."""
        self._controls.append(control := EarlyControl(typed.strip()))
        return control

    def forget_control(self, typed: str) -> None:
        """This line is for the hook to run. An equal one still here was lost to a cancel."""
        self._controls = [each for each in self._controls if each.typed != typed.strip()]

    def without_controls(self, prompt: str) -> tuple[str, str | None]:
        """A hook's report without the lines that were carried out at Enter, and their answers."""
        rest, answers = f"\n{prompt.strip()}\n", list[str]()
        for control in self._controls[::-1]:
            if f"\n{control.typed}\n" in rest:
                rest = rest.replace(f"\n{control.typed}\n", "\n", 1)
                self._controls.remove(control)
                answers.insert(0, control.answer)
        return (rest.strip(), "\n".join(answers)) if answers else (prompt, None)

    def keep_only(self, typed: list[str]) -> None:
        """The model has replied. Of the earlier messages, one with no hook yet was withdrawn."""
        recent = [text.strip() for text in typed]
        self._awaiting_hook = [text for text in self._awaiting_hook if text in recent]
        self._last_hooked = None
