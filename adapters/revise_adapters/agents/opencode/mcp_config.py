import os
import re
from pathlib import Path

from revise_proxy.plugin import JsonObject, McpCommand, McpConfig, with_strings

FILE_NAMES = ("opencode.json", "opencode.jsonc")
_OUR_TIMEOUT_SECONDS = 600


class OpenCodeMcpConfig(McpConfig):
    title = "OpenCode"
    project_files = FILE_NAMES
    key = "mcp"
    env_reference = "{env:NAME}"
    order = 50
    merges_entries = True

    def user_files(self) -> list[Path]:
        return [config_folder() / name for name in FILE_NAMES]

    def read_entry(self, entry: JsonObject) -> JsonObject:
        common = dict(with_strings(entry, _with_common_references))
        common["env"] = {**common.get("env", {}), **common.pop("environment", {})}
        if seconds := self.take_seconds(common, "timeout"):
            common["startup_timeout_sec"] = seconds
            # It limits calls too, but there progress renews it. So ours is only ever raised.
            if seconds > _OUR_TIMEOUT_SECONDS:
                common["tool_timeout_sec"] = seconds
        if oauth := self.section(common, "oauth"):
            oauth["scopes"] = oauth.pop("scope", None)
        return common

    def write_entry(self, command: McpCommand) -> JsonObject:
        milliseconds = round(1000 * max(command.timeout or 0, 60))
        entry: JsonObject = {"type": "local", "command": command.words, "timeout": milliseconds}
        if env := self.environment(command):
            entry["environment"] = env
        return entry


def config_folder() -> Path:
    return Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config") / "opencode"


def _with_common_references(text: str) -> str:
    text = re.sub(r"\$\{(?!env:|file:)", "$${", text)  # OpenCode passes these on as they are.
    text = re.sub(r"\$?\{env:(\w+)\}", r"${env:\1}", text)
    # The proxy's config cannot include a file, so the user must supply that value.
    return re.sub(r"\$?\{file:([^}]+)\}", r"${input:\1}", text)
