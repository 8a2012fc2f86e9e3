import os
from collections.abc import Iterator
from pathlib import Path

from revise_proxy.plugin import Json, McpConfig


class ClaudeMcpConfig(McpConfig):
    title = "Claude Code"
    project_files = (".mcp.json",)
    order = 10

    def user_files(self) -> list[Path]:
        return [state_file()]

    def entries(self, content: Json, project: Path) -> Iterator[tuple[str, Json]]:
        # The "local" scope is kept in the user's file, under the project's path.
        yield from self.section(content, "projects", str(project), self.key).items()
        yield from super().entries(content, project)


def state_file() -> Path:
    """Where Claude Code keeps the user's MCP servers, and their choices for each project."""
    return Path(os.environ.get("CLAUDE_CONFIG_DIR") or Path.home()) / ".claude.json"
