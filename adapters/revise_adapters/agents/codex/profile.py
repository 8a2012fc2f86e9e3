from collections.abc import Mapping

from revise_proxy.plugin import (
    MAIN,
    CallOrigin,
    Hints,
    HookedProfile,
    Json,
    JsonObject,
    parse_object,
)

_HOOK_NAMES = {"Bash": ("exec_command", "cmd"), "apply_patch": ("apply_patch", "input")}


class CodexProfile(HookedProfile):
    name = "codex"
    tells_by_hook = True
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
