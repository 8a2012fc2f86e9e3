"""Where an agent lists its MCP servers, and in what format.

`init` reads those lists, and `connect` prints entries for them. A package adds a subclass of
`McpConfig` under the entry point group `revise_proxy.mcp_configs`.
"""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import tomli_w

from revise_proxy.core.values import Json, JsonObject, with_strings
from revise_proxy.discovery import PluginGroup, require_subclass
from revise_proxy.setup.agent_settings import read_file


@dataclass(frozen=True, slots=True)
class McpCommand:
    """The `revise-proxy mcp` command that an agent starts in place of one server."""

    words: list[str]  # the program, then its arguments
    env: dict[str, str]  # variables with fixed values
    variables: list[str]  # variables to pass on from the agent's own environment
    timeout: float | None = None  # the seconds that a call may take, if the config says


class McpConfig:
    """One agent's MCP config files, in JSON or TOML.

    A subclass sets `title` and `project_files`. The defaults fit the common `mcpServers` format.
    """

    title: str  # the agent's name, as users know it
    project_files: tuple[str, ...]  # relative to the project; `connect` names the first, if any
    key = "mcpServers"  # the key that holds the servers
    env_reference = "${NAME}"  # how a file refers to the environment variable NAME
    order = 100  # If two agents list a server of one name, `init` takes the lower order's.
    merges_entries = False  # A project's entry changes the user's of that name, key by key.

    def user_files(self) -> list[Path]:
        """The files that apply to all of the user's projects."""
        return []

    @property
    def file_to_edit(self) -> str:
        """Where the entries that `connect` prints belong."""
        return str([*self.project_files, *self.user_files()][0])

    def entries(self, content: Json, project: Path) -> Iterator[tuple[str, Json]]:
        """The name and entry of each server in a parsed file. Of equal names, the first counts."""
        yield from self.section(content, self.key).items()

    def read_entry(self, entry: JsonObject) -> JsonObject:
        """Translate an entry to the common format, which `docs/python-api.md` describes."""
        return entry

    def is_switched_off(self, name: str, project: Path) -> bool:
        """Whether a setting outside the server's own entry keeps the agent from using it."""
        return False

    def write_entry(self, command: McpCommand) -> JsonObject:
        """The entry that makes the agent start `command`."""
        program, *arguments = command.words
        entry: JsonObject = {"command": program, "args": arguments}
        if env := self.environment(command):
            entry["env"] = env
        return entry

    def render(self, commands: Mapping[str, McpCommand]) -> str:
        """The text of a project file that has an entry for each command."""
        content = {self.key: {name: self.write_entry(each) for name, each in commands.items()}}
        if self.file_to_edit.endswith(".toml"):
            return tomli_w.dumps(content)
        return json.dumps(content, indent=2) + "\n"

    def environment(self, command: McpCommand) -> dict[str, str]:
        """The command's fixed variables, and a reference to each variable that is passed on."""
        passed_on = {name: self.env_reference.replace("NAME", name) for name in command.variables}
        return command.env | passed_on

    @staticmethod
    def read(file: Path) -> Json:
        """A parsed settings file, or None if it is missing or damaged."""
        with suppress(OSError, ValueError, RecursionError):
            return read_file(file)
        return None

    @staticmethod
    def literal(value: Json) -> Json:
        """Escape what looks like a reference, for an agent whose files have none."""
        return with_strings(value, lambda text: text.replace("${", "$${"))

    @staticmethod
    def take_seconds(entry: JsonObject, key: str) -> float | None:
        """Remove a count of milliseconds. Anything else stays, so that `init` names the key."""
        return entry.pop(key) / 1000 if isinstance(entry.get(key), int | float) else None

    @staticmethod
    def section(content: Json, *keys: str) -> JsonObject:
        """The object at a path of keys. It is empty if the file has anything else there."""
        for key in keys:
            if not isinstance(content, dict):
                return {}
            content = content.get(key)
        return content if isinstance(content, dict) else {}


def _build(found: object) -> McpConfig:
    config = require_subclass(found, McpConfig)()
    title, files = config.title, config.project_files
    if not (title and (files or config.user_files())) or isinstance(files, str):
        raise TypeError("it needs a `title`, and a tuple of `project_files`")
    if not isinstance(config.order, int):
        raise TypeError("its `order` is not an integer")
    return config


MCP_CONFIGS = PluginGroup("revise_proxy.mcp_configs", _build)


@cache
def installed_mcp_configs() -> dict[str, McpConfig]:
    """Each one that works, by its agent's name, lowest `order` first."""
    return dict(sorted(MCP_CONFIGS.load_all(), key=lambda pair: (pair[1].order, pair[0])))
