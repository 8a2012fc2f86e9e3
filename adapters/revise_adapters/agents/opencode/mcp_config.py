import os
import re
from pathlib import Path

from revise_proxy.plugin import JsonObject, McpCommand, McpConfig, with_strings

FILE_NAMES = ("opencode.json", "opencode.jsonc")


class OpenCodeMcpConfig(McpConfig):
    title = "OpenCode"
    project_files = FILE_NAMES
    key = "mcp"
    env_reference = "{env:NAME}"
    order = 50

    def user_files(self) -> list[Path]:
        return [config_folder() / name for name in FILE_NAMES]

    def read_entry(self, entry: JsonObject) -> JsonObject:
        env = {**entry.get("env", {}), **entry.get("environment", {})}
        return dict(with_strings(entry | {"env": env}, _with_common_references))

    def write_entry(self, command: McpCommand) -> JsonObject:
        entry: JsonObject = {"type": "local", "command": command.words, "timeout": 60_000}
        if env := self.environment(command):
            entry["environment"] = env
        return entry


def config_folder() -> Path:
    return Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config") / "opencode"


def _with_common_references(text: str) -> str:
    text = re.sub(r"\$?\{env:(\w+)\}", r"${\1}", text)
    # The proxy's config cannot include a file, so the user must supply that value.
    return re.sub(r"\$?\{file:([^}]+)\}", r"${input:\1}", text)
