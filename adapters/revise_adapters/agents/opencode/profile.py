from collections.abc import Mapping

from revise_proxy.plugin import COMPACTION, MAIN, Hints, HookedProfile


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
