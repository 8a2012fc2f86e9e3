import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import PurePath

from revise_proxy.plugin import (
    MAIN,
    CallOrigin,
    Hints,
    Hook,
    HookedProfile,
    Json,
    JsonObject,
    ProcessInfo,
    ShellCall,
    parse_object,
)

_HOOK_NAMES = {"Bash": ("exec_command", "cmd"), "apply_patch": ("apply_patch", "input")}


class CodexProfile(HookedProfile):
    name = "codex"
    tells_by_hook = True
    folds_steps = True
    blocking_ends_the_turn = True
    script_tool = "exec"
    own_files = (".codex", ".agents")
    cut_marks = ("<turn_aborted>",)
    never_hooked = frozenset({"write_stdin"})
    summary_marks = ("Another language model",)
    own_text = (
        *("<environment_context>", "<turn_aborted>", "<subagent_notification>", "<skill>"),
        *("<user_shell_command>", "<user_instructions>", "# AGENTS.md"),
        *summary_marks,
    )

    def identify(self, headers: Mapping[str, str]) -> Hints | None:
        if (session := headers.get("session-id")) is None:
            return None
        if (turn := parse_object(headers.get("x-codex-turn-metadata", "").encode())) is None:
            return None
        thread, kind = headers.get("thread-id", session), turn.get("request_kind", "turn")
        source = turn.get("thread_source", "user")
        if kind != "turn" or (thread == session and source != "user"):
            return Hints(purpose=str(source if kind == "turn" else kind), session=session)
        return Hints(MAIN if thread == session else thread, session=session)

    def origin(self, meta: JsonObject) -> CallOrigin | None:
        if not isinstance(session := meta.get("sessionId"), str):
            return None
        # In code mode a script makes the call, under a fresh id. Its item is still the model's.
        ids = (meta.get("callId"), meta.get("itemId"))
        return CallOrigin(tuple(each for each in ids if each and isinstance(each, str)), session)

    def as_called(self, tool: str, arguments: Json) -> tuple[str, Json]:
        if tool not in _HOOK_NAMES:
            return tool, arguments
        name, argument = _HOOK_NAMES[tool]
        return name, {argument: arguments["command"]}

    def runs(self, process: ProcessInfo, call: ShellCall) -> bool:
        thread = call.session if call.thread == MAIN else call.thread
        env = process.env
        return (env.get("CODEX_TOOL_CALL_ID"), env.get("CODEX_THREAD_ID")) == (call.id, thread)

    def time_limit(self, arguments: JsonObject) -> float | None:
        """`yield_time_ms` is no limit: the command goes on, and the model asks for the rest."""
        return float(arguments["timeout_ms"]) / 1000 if "timeout_ms" in arguments else None

    def read_typed(self, line: JsonObject, session: str) -> str | None:
        text = line.get("text")
        if line.get("session_id") != session or not isinstance(text, str):
            return None
        return None if text.startswith(("/", "!")) else text  # those are for Codex itself

    def as_script(self, tool: str, arguments: JsonObject, script: str) -> str | None:
        if "workdir" in script:  # a hook is not told of it, so the command could run elsewhere
            return None
        return f"text(await tools.{tool}({json.dumps(arguments)}));"

    def text_in_shell_call(self, tool: str, arguments: JsonObject) -> str | None:
        """Codex asks about `apply_patch` in a shell twice: as a command, and then as a patch."""
        patch = arguments.get("input")
        return patch if tool == "apply_patch" and isinstance(patch, str) else None

    def read_hook(self, payload: JsonObject) -> Hook | None:
        """During a tool Codex runs no prompt hook, but it does add each message to its history."""
        hook = super().read_hook(payload)
        folders = PurePath(payload.get("transcript_path") or "").parents
        home = next((folder.parent for folder in folders if folder.name == "sessions"), None)
        if hook is None or home is None:
            return hook
        return replace(hook, typed_log=str(home / "history.jsonl"))
