import os.path
from collections.abc import Mapping

from revise_proxy.plugin import (
    MAIN,
    Hints,
    HookedProfile,
    Json,
    JsonObject,
    Message,
    ProcessInfo,
    ShellCall,
)


class PiProfile(HookedProfile):
    """pi names neither its session nor its calls, so our extension adds what is read here."""

    name = "pi"
    script_tool = "codemode"
    one_conversation = True
    summary_marks = ("The conversation history before this point was compacted",)
    own_text = (*summary_marks, "The following is a summary of a branch")

    def identify(self, headers: Mapping[str, str]) -> Hints | None:
        if (session := headers.get("x-revise-pi-session")) is None:
            return None
        return Hints(MAIN, headers.get("x-revise-pi-purpose"), session=session)

    def carries(self, message: Message, typed: str) -> bool:
        """pi replaces `/skill:NAME` with the skill's text."""
        if typed.startswith("/skill:"):
            skill = typed.split()[0].removeprefix("/skill:")
            if message.text.startswith(f'<skill name="{skill}"'):
                return True
        return super().carries(message, typed)

    def as_called(self, tool: str, arguments: Json) -> tuple[str, Json]:
        """pi's file tools ignore an `@` before a path, and expand `~`."""
        if tool in self.tools and isinstance(path := arguments.get("path"), str):
            return tool, arguments | {"path": os.path.expanduser(path.removeprefix("@"))}  # noqa: PTH111
        return tool, arguments

    def runs(self, process: ProcessInfo, call: ShellCall) -> bool:
        return process.env.get("REVISE_CALL") == f"{call.session} {call.id}"

    def time_limit(self, arguments: JsonObject) -> float | None:
        return float(arguments.get("timeout") or 0) or None
