from pathlib import Path

from revise_proxy.plugin import JsonObject, McpConfig

_OAUTH = {"CLIENT_ID": "clientId", "CLIENT_SECRET": "clientSecret"}


class CursorMcpConfig(McpConfig):
    title = "Cursor"
    project_files = (".cursor/mcp.json",)
    env_reference = "${env:NAME}"
    order = 30

    def user_files(self) -> list[Path]:
        return [Path.home() / ".cursor" / "mcp.json"]

    def read_entry(self, entry: JsonObject) -> JsonObject:
        common = dict(entry)
        if client := common.pop("auth", None):
            common["oauth"] = {_OAUTH.get(key, key): value for key, value in client.items()}
        return common
