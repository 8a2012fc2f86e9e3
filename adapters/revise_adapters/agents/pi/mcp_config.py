from pathlib import Path

from revise_adapters.agents.pi.home import agent_folder
from revise_adapters.agents.pi.servers import REFERENCE
from revise_proxy.plugin import JsonObject, McpConfig


class PiMcpConfig(McpConfig):
    title = "pi"
    project_files = (".pi/mcp.json",)
    order = 60

    def user_files(self) -> list[Path]:
        return [agent_folder() / "mcp.json"]

    def read_entry(self, entry: JsonObject) -> JsonObject:
        translated = {
            key: {name: _as_common(name, value) for name, value in entry[key].items()}
            for key in ("env", "headers")
            if key in entry
        }
        return entry | translated


def _as_common(name: str, value: str) -> str:
    if value.startswith("!"):  # The proxy runs no command for a value, so the user supplies it.
        return f"${{input:{name}}}"
    return REFERENCE.sub(
        lambda ref: ref["escaped"] or f"${{{ref['braced'] or ref['bare']}}}", value
    )
