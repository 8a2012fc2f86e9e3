import re
import shlex
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import pairwise

from revise_proxy.plugin import (
    MAIN,
    CallOrigin,
    Hints,
    HookAnswer,
    HookedProfile,
    JsonObject,
    Message,
    ProcessInfo,
    ShellCall,
)

# A message typed mid-turn comes between a line that introduces it and a note about it.
_MID_TURN = re.compile(r"\s*(?:<system-reminder>\s*)?[^\n]*while you were working:\n(.*)\n\n", re.S)
_PASTE_MARK = re.compile(r'<pasted_content id="\w+">\n|\n</pasted_content id="\w+">')
# What is open or selected in an editor, and the files that were attached there.
_EDITOR_CONTEXT = re.compile(r'<(ide_\w+)>.*?</\1>\n?|\s*<context ref=".*?</context>', re.S)
_DEFAULT_TIMEOUT_MS = 120_000
_QUOTINGS = 5


class ClaudeProfile(HookedProfile):
    name = "claude"
    tells_by_hook = True
    one_conversation = True
    prompting_tools = frozenset({"CronCreate", "ScheduleWakeup"})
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
        return _EDITOR_CONTEXT.sub("", _PASTE_MARK.sub("", prompt))

    def answer_hook(self, payload: JsonObject, answer: HookAnswer) -> JsonObject:
        if not (answer.consumed and answer.message):
            return super().answer_hook(payload, answer)
        # During a turn Claude Code shows only the last line, which would be the echoed prompt.
        text = " ".join(answer.message.splitlines()) if answer.mid_turn else answer.message
        no_echo = {"hookEventName": "UserPromptSubmit", "suppressOriginalPrompt": True}
        return {"decision": "block", "reason": text, "hookSpecificOutput": no_echo}

    def carries(self, message: Message, typed: str) -> bool:
        command = typed.split()[0] if typed.startswith("/") else None
        expanded = command is not None and f"<command-name>{command}<" in message.text
        return expanded or super().carries(message, typed)

    def runs(self, process: ProcessInfo, call: ShellCall) -> bool:
        """Claude Code gives a command no id, but has its shell `eval` the quoted line."""
        env = process.env
        owner = env.get("CLAUDE_CODE_SESSION_ID"), env.get("CLAUDE_PID")
        return owner == (call.session, str(process.parent)) and _evals(process.argv, call.line)

    def is_of_a_command(self, process: ProcessInfo, call: ShellCall) -> bool:
        # Hooks have the session's id too, but there this variable ends in `_harness`.
        by_a_command = process.env.get("AI_AGENT", "").endswith("_agent")
        return by_a_command and process.env.get("CLAUDE_CODE_SESSION_ID") == call.session

    def is_agent(self, parent: ProcessInfo, child: ProcessInfo) -> bool:
        return child.env.get("CLAUDE_PID") == str(parent.pid)

    def time_limit(self, arguments: JsonObject) -> float | None:
        if arguments.get("run_in_background"):
            return None
        return float(arguments.get("timeout") or _DEFAULT_TIMEOUT_MS) / 1000


def _evals(words: Sequence[str], line: str, depth: int = 0) -> bool:
    """Whether the words have `eval LINE`, perhaps in a script that the sandbox has quoted again."""
    if ("eval", line) in pairwise(words):
        return True
    scripts = [word for word in words if "eval " in word] if depth < _QUOTINGS else []
    for script in scripts:
        with suppress(ValueError):
            if _evals(shlex.split(script), line, depth + 1):
                return True
    return False
