"""Messages that are heard at Enter by some other means, before the agent's prompt hook runs.

Codex runs that hook only once a tool has ended, and so does an agent in an editor. The two
reports of one message can come in either order, and only the first may count.
"""


class EarlyReports:
    def __init__(self) -> None:
        self._awaiting_hook: list[str] = []
        self._last_hooked: str | None = None  # if no early report has been paired with it
        self._controls: list[tuple[str, str]] = []  # each as it was typed, with its answer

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

    def has_run(self, control: str, answer: str) -> None:
        """A `revise:` line was carried out at Enter. Only its hook can show the answer."""
        self._controls.append((control.strip(), answer))

    def without_controls(self, prompt: str) -> tuple[str, str | None]:
        """A hook's report without the lines that were carried out at Enter, and their answers."""
        rest, answers = f"\n{prompt.strip()}\n", []
        for control, answer in list(self._controls):
            if f"\n{control}\n" in rest:
                rest = rest.replace(f"\n{control}\n", "\n", 1)
                self._controls.remove((control, answer))
                answers.append(answer)
        return (rest.strip(), "\n".join(answers)) if answers else (prompt, None)

    def keep_only(self, typed: list[str]) -> None:
        """The model has replied. Of the earlier messages, one with no hook yet was withdrawn."""
        recent = [text.strip() for text in typed]
        self._awaiting_hook = [text for text in self._awaiting_hook if text in recent]
        self._last_hooked = None
