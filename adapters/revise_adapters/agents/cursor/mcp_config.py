from pathlib import Path

from revise_proxy.plugin import McpConfig


class CursorMcpConfig(McpConfig):
    title = "Cursor"
    project_files = (".cursor/mcp.json",)
    env_reference = "${env:NAME}"
    order = 30

    def user_files(self) -> list[Path]:
        return [Path.home() / ".cursor" / "mcp.json"]
