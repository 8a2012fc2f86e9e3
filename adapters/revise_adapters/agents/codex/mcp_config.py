from pathlib import Path

from revise_adapters.agents.codex.home import codex_home
from revise_proxy.plugin import JsonObject, McpCommand, McpConfig


class CodexMcpConfig(McpConfig):
    title = "Codex"
    project_files = (".codex/config.toml",)
    key = "mcp_servers"
    order = 20
    merges_entries = True

    def user_files(self) -> list[Path]:
        return [codex_home() / "config.toml"]

    def read_entry(self, entry: JsonObject) -> JsonObject:
        """Codex has no syntax for a reference. It names variables under keys of their own."""
        common = dict(self.literal(entry))
        if common.pop("environment_id", "local") != "local":
            common["agent_only"] = "environment_id"
        if "http_headers_helper" in common:
            common["agent_only"] = "http_headers_helper"
        common.setdefault("startup_timeout_sec", self.take_seconds(common, "startup_timeout_ms"))
        if common.get("url"):
            common["headers"] = _take_headers(common)
            common["oauth"] = {"scopes": common.pop("scopes", None)} | self.section(common, "oauth")
            common["oauth"]["clientId"] = common["oauth"].pop("client_id", None)
        elif passed_on := common.get("env_vars"):
            common["env_vars"] = [v if isinstance(v, str) else v.get("name") for v in passed_on]
        return common

    def write_entry(self, command: McpCommand) -> JsonObject:
        program, *arguments = command.words
        entry: JsonObject = {"command": program, "args": arguments}
        if command.env:
            entry["env"] = command.env
        if command.variables:
            entry["env_vars"] = command.variables
        if command.timeout:
            entry["tool_timeout_sec"] = command.timeout
        # The first connection may have to start the proxy as well as the server.
        return entry | {"startup_timeout_sec": 60}


def _take_headers(entry: JsonObject) -> JsonObject:
    headers = {**entry.pop("headers", {}), **entry.pop("http_headers", {})}
    for header, variable in entry.pop("env_http_headers", {}).items():
        headers[header] = f"${{{variable}:-}}"  # An empty header is not sent.
    if variable := entry.pop("bearer_token_env_var", None):
        headers["Authorization"] = f"Bearer ${{{variable}}}"
    return headers
