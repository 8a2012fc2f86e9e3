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
class Launch:
    """How an agent is to start `revise-proxy mcp` for one server."""

    command: list[str]
    env: dict[str, str]  # fixed values
    variables: list[str]  # to be passed on from the agent's own environment


@dataclass(frozen=True, slots=True)
class Agent:
    title: str
    key: str  # under which its files list servers
    project_files: tuple[str, ...]
    user_files: Callable[[], list[Path]]
    entry: Callable[[Launch], JsonObject]

    def settings(self, launches: dict[str, Launch]) -> str:
        content = {self.key: {name: self.entry(launch) for name, launch in launches.items()}}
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


def _env(launch: Launch, reference: str, key: str = "env") -> JsonObject:
    env = launch.env | {name: reference.replace("NAME", name) for name in launch.variables}
    return {key: env} if env else {}


def _command(launch: Launch) -> JsonObject:
    return {"command": launch.command[0], "args": launch.command[1:]}


def _codex_entry(launch: Launch) -> JsonObject:
    extras = {"env": launch.env, "env_vars": launch.variables}
    # The first connection may have to start the proxy as well as the server.
    return _command(launch) | {k: v for k, v in extras.items() if v} | {"startup_timeout_sec": 60}


AGENTS = {
    "claude": Agent(
        "Claude Code",
        "mcpServers",
        (".mcp.json",),
        lambda: [_folder("CLAUDE_CONFIG_DIR", "") / ".claude.json"],
        lambda launch: _command(launch) | _env(launch, "${NAME}"),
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
        lambda launch: _command(launch) | _env(launch, "${env:NAME}"),
    ),
    "vscode": Agent(
        "VS Code",
        "servers",
        (".vscode/mcp.json",),
        lambda: [user_config_path("Code") / "User" / "mcp.json"],
        lambda launch: {"type": "stdio"} | _command(launch) | _env(launch, "${env:NAME}"),
    ),
    "opencode": Agent(
        "OpenCode",
        "mcp",
        ("opencode.json", "opencode.jsonc"),
        lambda: [
            _folder("XDG_CONFIG_HOME", ".config") / "opencode" / f"opencode.{suffix}"
            for suffix in ("json", "jsonc")
        ],
        lambda launch: (
            {"type": "local", "command": launch.command, "timeout": 60_000}
            | _env(launch, "{env:NAME}", key="environment")
        ),
    ),
}
