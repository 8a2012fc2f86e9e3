from collections.abc import Mapping

from revise_proxy.plugin import (
    COMPACTION,
    MAIN,
    Hints,
    HookedProfile,
    JsonObject,
    ProcessInfo,
    ShellCall,
)

_DEFAULT_TIMEOUT_MS = 120_000


class OpenCodeProfile(HookedProfile):
    name = "opencode"
    mcp_prefix = "{server}_"

    def identify(self, headers: Mapping[str, str]) -> Hints | None:
        if (own := headers.get("x-opencode-session-id")) is None:
            return None
        # Our plugin sends the `x-revise` ones. The parent is the root only one level down.
        root = headers.get("x-revise-root") or headers.get("x-parent-session-id") or own
        role = headers.get("x-revise-role")
        purpose = role if role in ("title", "summary", COMPACTION) else None
        thread = MAIN if root == own else own
        return Hints(thread, purpose, session=root, turns_have_tools=role is None)

    def runs(self, process: ProcessInfo, call: ShellCall) -> bool:
        """Our plugin sets this variable for each command."""
        thread = call.session if call.thread == MAIN else call.thread
        return process.env.get("REVISE_CALL") == f"{thread} {call.id}"

    def time_limit(self, arguments: JsonObject) -> float | None:
        return float(arguments.get("timeout") or _DEFAULT_TIMEOUT_MS) / 1000
