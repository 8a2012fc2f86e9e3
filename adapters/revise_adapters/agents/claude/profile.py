import re
from collections.abc import Mapping

from revise_proxy.plugin import MAIN, CallOrigin, Hints, HookedProfile, JsonObject, Message

# A message typed mid-turn comes between a line that introduces it and a note about it.
_MID_TURN = re.compile(r"\s*(?:<system-reminder>\s*)?[^\n]*while you were working:\n(.*)\n\n", re.S)
_PASTE_MARK = re.compile(r'<pasted_content id="\w+">\n|\n</pasted_content id="\w+">')


class ClaudeProfile(HookedProfile):
    name = "claude"
    tells_by_hook = True
    one_conversation = True
    own_files = (".claude/.cc-writes",)
    cut_marks = ("[Request interrupted",)
    summary_marks = ("This session is being continued",)
    own_text = (
        *("<system-reminder>", "<task-notification>", "<bash-", "<command-", "<local-command-"),
        *cut_marks,
        *summary_marks,
        "Tool loaded",
    )

    def identify(self, headers: Mapping[str, str]) -> Hints | None:
        if (session := headers.get("x-claude-code-session-id")) is None:
            return None
        # Sent only under CLAUDE_CODE_GATEWAY_HINT_HEADERS. Without it, a compaction request
        # cannot be told from the main thread's.
        kind = headers.get("x-claude-code-request-class")
        thread = headers.get("x-claude-code-agent-id")
        purpose = None if kind in (None, "main") or (thread and kind == "subagent") else kind
        return Hints(thread or MAIN, purpose, session=session, turns_have_tools=kind is None)

    def origin(self, meta: JsonObject) -> CallOrigin | None:
        call = meta.get("claudecode/toolUseId")
        return CallOrigin((call,)) if isinstance(call, str) else None

    def words(self, text: str) -> str | None:
        wrapped = _MID_TURN.match(text)
        return super().words(wrapped[1] if wrapped else text)

    def as_typed(self, prompt: str) -> str:
        return _PASTE_MARK.sub("", prompt)

    def carries(self, message: Message, typed: str) -> bool:
        command = typed.split()[0] if typed.startswith("/") else None
        expanded = command is not None and f"<command-name>{command}<" in message.text
        return expanded or super().carries(message, typed)
