import os
import re
from pathlib import Path

from revise_proxy.plugin import JsonObject, McpCommand, McpConfig, layered, with_strings


class GeminiMcpConfig(McpConfig):
    title = "Gemini CLI"
    project_files = (".gemini/settings.json",)
    order = 60

    def user_files(self) -> list[Path]:
        return [Path(os.environ.get("GEMINI_CLI_HOME") or Path.home()) / self.project_files[0]]

    def read_entry(self, entry: JsonObject) -> JsonObject:
        common = dict(with_strings(entry, _with_common_references))
        if (allowed := common.pop("includeTools", None)) is not None:
            common["enabled_tools"] = [tool.partition("(")[0] for tool in allowed]
        common["disabled_tools"] = common.pop("excludeTools", None)
        common["tool_timeout_sec"] = self.take_seconds(common, "timeout")
        if common.pop("authProviderType", "dynamic_discovery") != "dynamic_discovery":
            common["agent_only"] = "authProviderType"
        self.section(common, "oauth").pop("enabled", None)
        return common

    def is_switched_off(self, name: str, project: Path) -> bool:
        files = [*self.user_files(), project / self.project_files[0]]
        choices = layered(*(self.section(self.read(file), "mcp") for file in files))
        is_allowed = name in (choices.get("allowed") or [name])
        # `gemini mcp disable` writes a file of its own.
        switches = self.read(self.user_files()[0].with_name("mcp-server-enablement.json"))
        is_enabled = self.section(switches, name.lower().strip()).get("enabled", True)
        return name in choices.get("excluded", ()) or not (is_allowed and is_enabled)

    def write_entry(self, command: McpCommand) -> JsonObject:
        limit = {"timeout": round(1000 * command.timeout)} if command.timeout else {}
        return super().write_entry(command) | limit


def _with_common_references(text: str) -> str:
    """Gemini CLI takes `$NAME` too, and starts a server even if the variable is not set."""
    return re.sub(r"\$([A-Za-z_]\w*)|\$\{([A-Za-z_]\w*)\}", r"${env:\1\2}", text)
