import os
from pathlib import Path

from revise_proxy.plugin import JsonObject, McpCommand, McpConfig


class CodexMcpConfig(McpConfig):
    title = "Codex"
    project_files = (".codex/config.toml",)
    key = "mcp_servers"
    order = 20

    def user_files(self) -> list[Path]:
        return [codex_home() / "config.toml"]

    def read_entry(self, entry: JsonObject) -> JsonObject:
        """Codex has no syntax for a reference. It names variables under keys of their own."""
        if entry.get("url"):
            return entry | {"headers": _headers(entry)}
        passed_on = [name for name in entry.get("env_vars", []) if isinstance(name, str)]
        return entry | {"env": {name: f"${{{name}}}" for name in passed_on} | entry.get("env", {})}

    def write_entry(self, command: McpCommand) -> JsonObject:
        program, *arguments = command.words
        entry: JsonObject = {"command": program, "args": arguments}
        if command.env:
            entry["env"] = command.env
        if command.variables:
            entry["env_vars"] = command.variables
        # The first connection may have to start the proxy as well as the server.
        return entry | {"startup_timeout_sec": 60}


def codex_home() -> Path:
    return Path(os.environ.get("CODEX_HOME") or Path.home() / ".codex")


def _headers(entry: JsonObject) -> JsonObject:
    headers = {**entry.get("headers", {}), **entry.get("http_headers", {})}
    for header, variable in entry.get("env_http_headers", {}).items():
        headers[header] = f"${{{variable}}}"
    if variable := entry.get("bearer_token_env_var"):
        headers["Authorization"] = f"Bearer ${{{variable}}}"
    return headers
