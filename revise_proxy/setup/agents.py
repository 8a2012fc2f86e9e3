"""Where each agent keeps its MCP servers, and in what shape."""

import json
import os
import tomllib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import json5
import tomli_w
from platformdirs import user_config_path

from revise_proxy.core.values import Json, JsonObject


@dataclass(frozen=True, slots=True)
class McpCommand:
    """How an agent is to start `revise-proxy mcp` for one server."""

    words: list[str]
    env: dict[str, str]  # fixed values
    variables: list[str]  # to be passed on from the agent's own environment


@dataclass(frozen=True, slots=True)
class Agent:
    title: str
    key: str  # under which its files list servers
    project_files: tuple[str, ...]
    user_files: Callable[[], list[Path]]
    entry: Callable[[McpCommand], JsonObject]

    def settings(self, commands: dict[str, McpCommand]) -> str:
        content = {self.key: {name: self.entry(mcp) for name, mcp in commands.items()}}
        as_toml = self.project_files[0].endswith(".toml")
        return tomli_w.dumps(content) if as_toml else json.dumps(content, indent=2) + "\n"

    def servers(self, content: Json, project: Path) -> Iterator[tuple[str, Json]]:
        """The entries in one of its files, with this project's own first."""
        own = _part(_part(content, "projects"), str(project))  # Claude Code's local scope
        for scope in (own, content):
            yield from _part(scope, self.key).items()


def read_file(file: Path) -> Json:
    """Raises `ValueError` or `OSError`."""
    text = file.read_text(encoding="utf-8-sig")
    if file.suffix == ".toml":
        return tomllib.loads(text)
    try:
        return json.loads(text or "{}")
    except ValueError:
        return json5.loads(text)  # comments and trailing commas; slow, so only when needed


def _part(content: Json, key: str) -> JsonObject:
    part = content.get(key) if isinstance(content, dict) else None
    return part if isinstance(part, dict) else {}


def _folder(variable: str, default: str) -> Path:
    return Path(os.environ.get(variable) or Path.home() / default)


def _env(mcp: McpCommand, reference: str, key: str = "env") -> JsonObject:
    env = mcp.env | {name: reference.replace("NAME", name) for name in mcp.variables}
    return {key: env} if env else {}


def _command(mcp: McpCommand) -> JsonObject:
    return {"command": mcp.words[0], "args": mcp.words[1:]}


def _codex_entry(mcp: McpCommand) -> JsonObject:
    extras = {"env": mcp.env, "env_vars": mcp.variables}
    # The first connection may have to start the proxy as well as the server.
    return _command(mcp) | {k: v for k, v in extras.items() if v} | {"startup_timeout_sec": 60}


AGENTS = {
    "claude": Agent(
        "Claude Code",
        "mcpServers",
        (".mcp.json",),
        lambda: [_folder("CLAUDE_CONFIG_DIR", "") / ".claude.json"],
        lambda mcp: _command(mcp) | _env(mcp, "${NAME}"),
    ),
    "codex": Agent(
        "Codex",
        "mcp_servers",
        (".codex/config.toml",),
        lambda: [_folder("CODEX_HOME", ".codex") / "config.toml"],
        _codex_entry,
    ),
    "cursor": Agent(
        "Cursor",
        "mcpServers",
        (".cursor/mcp.json",),
        lambda: [Path.home() / ".cursor" / "mcp.json"],
        lambda mcp: _command(mcp) | _env(mcp, "${env:NAME}"),
    ),
    "vscode": Agent(
        "VS Code",
        "servers",
        (".vscode/mcp.json",),
        lambda: [user_config_path("Code") / "User" / "mcp.json"],
        lambda mcp: {"type": "stdio"} | _command(mcp) | _env(mcp, "${env:NAME}"),
    ),
    "opencode": Agent(
        "OpenCode",
        "mcp",
        ("opencode.json", "opencode.jsonc"),
        lambda: [
            _folder("XDG_CONFIG_HOME", ".config") / "opencode" / f"opencode.{suffix}"
            for suffix in ("json", "jsonc")
        ],
        lambda mcp: (
            {"type": "local", "command": mcp.words, "timeout": 60_000}
            | _env(mcp, "{env:NAME}", key="environment")
        ),
    ),
}
