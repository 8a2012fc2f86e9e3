from pathlib import Path

from platformdirs import user_config_path

from revise_proxy.plugin import JsonObject, McpCommand, McpConfig


class VsCodeMcpConfig(McpConfig):
    title = "VS Code"
    project_files = (".vscode/mcp.json",)
    key = "servers"
    env_reference = "${env:NAME}"
    order = 40

    def user_files(self) -> list[Path]:
        return [user_config_path("Code") / "User" / "mcp.json"]

    def write_entry(self, command: McpCommand) -> JsonObject:
        return {"type": "stdio"} | super().write_entry(command)
