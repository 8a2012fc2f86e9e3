import re
from collections.abc import Iterator
from pathlib import Path

from platformdirs import user_config_path

from revise_proxy.plugin import Json, JsonObject, McpCommand, McpConfig, with_strings

_INPUT = re.compile(r"\$\{input:([^}]+)\}")


class VsCodeMcpConfig(McpConfig):
    title = "VS Code"
    project_files = (".vscode/mcp.json",)
    key = "servers"
    env_reference = "${env:NAME}"
    order = 40

    def user_files(self) -> list[Path]:
        return [user_config_path("Code") / "User" / "mcp.json"]

    def entries(self, content: Json, project: Path) -> Iterator[tuple[str, Json]]:
        """An input that has a default, and is no password, keeps that default."""
        inputs = self.section(content).get("inputs")
        defaults = {
            each.get("id"): each["default"]
            for each in (inputs if isinstance(inputs, list) else [])
            if isinstance(each, dict) and "default" in each and not each.get("password")
        }

        def with_default(reference: re.Match[str]) -> str:
            if reference[1] not in defaults:
                return reference[0]
            return f"${{input:{reference[1]}:-{defaults[reference[1]]}}}"

        for name, entry in super().entries(content, project):
            yield name, with_strings(entry, lambda text: _INPUT.sub(with_default, text))

    def read_entry(self, entry: JsonObject) -> JsonObject:
        if entry.get("sandboxEnabled"):
            return entry | {"agent_only": "sandboxEnabled"}
        return entry

    def write_entry(self, command: McpCommand) -> JsonObject:
        return {"type": "stdio"} | super().write_entry(command)
