import os
from collections.abc import Iterator
from pathlib import Path

from platformdirs import user_config_path

from revise_proxy.plugin import Json, JsonObject, McpConfig


class ClaudeMcpConfig(McpConfig):
    title = "Claude Code"
    project_files = (".mcp.json",)
    env_reference = "${NAME:-}"  # Without a default, one that is not set is passed on as text.
    order = 10

    def user_files(self) -> list[Path]:
        return [state_file()]

    def entries(self, content: Json, project: Path) -> Iterator[tuple[str, Json]]:
        # The "local" scope is kept in the user's file, under the project's path.
        yield from self.section(content, "projects", str(project), self.key).items()
        yield from super().entries(content, project)

    def read_entry(self, entry: JsonObject) -> JsonObject:
        common = dict(entry)
        if "headersHelper" in entry:
            common["agent_only"] = "headersHelper"
        common["tool_timeout_sec"] = self.take_seconds(common, "timeout")
        if oauth := dict(self.section(entry, "oauth")):
            if port := oauth.pop("callbackPort", None):
                oauth["redirectUri"] = f"http://localhost:{port}/callback"
            common["oauth"] = oauth
        return common

    def is_switched_off(self, name: str, project: Path) -> bool:
        users = Path(os.environ.get("CLAUDE_CONFIG_DIR") or Path.home() / ".claude")
        files = [users / "settings.json", *(project / ".claude").glob("settings*.json")]
        choices = [self.section(self.read(file)) for file in files]
        choices.append(self.section(self.read(state_file()), "projects", str(project)))
        lists = ("disabledMcpjsonServers", "disabledMcpServers")
        return any(name in choice.get(key, ()) for choice in choices for key in lists)


class ClaudeDesktopMcpConfig(McpConfig):
    title = "Claude Desktop"
    project_files = ()
    env_reference = "<the value of NAME>"  # Its file cannot refer to a variable.
    order = 70

    def user_files(self) -> list[Path]:
        return [user_config_path("Claude") / "claude_desktop_config.json"]

    def read_entry(self, entry: JsonObject) -> JsonObject:
        return dict(self.literal(entry))


def state_file() -> Path:
    """Where Claude Code keeps the user's MCP servers, and their choices for each project."""
    return Path(os.environ.get("CLAUDE_CONFIG_DIR") or Path.home()) / ".claude.json"
