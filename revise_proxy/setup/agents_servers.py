"""Read the MCP servers in every agent's config files."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from revise_proxy.config.known_servers import is_the_proxy
from revise_proxy.core.values import Json, JsonObject
from revise_proxy.setup.agent_settings import layered, read_file
from revise_proxy.setup.entries import Translation, UnusableEntry, translate
from revise_proxy.setup.mcp_config import McpConfig, installed_mcp_configs


class _Entry(NamedTuple):
    agent: McpConfig
    file: Path
    name: str
    content: Json


class AgentsServer(NamedTuple):
    """One server, and where it was found."""

    server: JsonObject  # as under `servers:`, with its secrets still in it
    source: str
    left_behind: list[str]


@dataclass(slots=True)
class AgentsServers:
    """The servers by their agents' names for them, and notes on whatever was passed over."""

    project: Path
    found: dict[str, AgentsServer] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, project: Path) -> "AgentsServers":
        servers = cls(project)
        for entry in _with_layers_merged(list(servers._entries())):
            servers._add(entry)
        return servers

    def _entries(self) -> Iterator[_Entry]:
        """The project's files come before the user's, as the agents give them precedence."""
        agents = installed_mcp_configs().values()
        files = [(agent, self.project / name) for agent in agents for name in agent.project_files]
        files += [(agent, file) for agent in agents for file in agent.user_files()]
        for agent, file in dict.fromkeys(files):
            try:
                content = read_file(file)
            except (FileNotFoundError, NotADirectoryError):
                continue
            except UnicodeDecodeError:
                self.notes.append(f"{self._short(file)} was skipped; save it as UTF-8")
                continue
            except (OSError, ValueError, RecursionError) as error:
                self.notes.append(f"{self._short(file)} was skipped, as it cannot be read: {error}")
                continue
            for name, entry in agent.entries(content, self.project):
                yield _Entry(agent, file, name, entry)

    def _add(self, entry: _Entry) -> None:
        source = f"{entry.agent.title}'s {self._short(entry.file)}"
        try:
            server, left_behind = self._translated(entry)
        except UnusableEntry as reason:
            self.notes.append(f"`{entry.name}` in {source} was left out: {reason}")
            return
        if is_the_proxy(server):
            return
        first = self.found.setdefault(entry.name, AgentsServer(server, source, left_behind))
        unequal = [key for key in first.server | server if first.server.get(key) != server.get(key)]
        if unequal:
            self.notes.append(
                f"`{entry.name}` is different in {source} ({', '.join(unequal)}); "
                f"the one in {first.source} was taken"
            )

    def _translated(self, entry: _Entry) -> Translation:
        try:
            common = entry.agent.read_entry(entry.content)
            if entry.agent.is_switched_off(entry.name, self.project):
                common = common | {"disabled": True}
            return translate(common, self.project)
        except (TypeError, AttributeError, ValueError):  # No schema says what these files hold.
            raise UnusableEntry("its settings are not in the form that the agent takes") from None

    def _short(self, file: Path) -> str:
        if file.is_relative_to(self.project):
            return str(file.relative_to(self.project))
        if file.is_relative_to(Path.home()):
            return f"~/{file.relative_to(Path.home())}"
        return str(file)


def _with_layers_merged(entries: list[_Entry]) -> Iterator[_Entry]:
    """Some agents let a project change a few keys of the user's entry, such as `enabled`."""
    for entry in entries:
        layers = [each for each in entries if (each.agent, each.name) == (entry.agent, entry.name)]
        if not entry.agent.merges_entries:
            yield entry
        elif entry is layers[0]:
            yield entry._replace(content=layered(*(each.content for each in reversed(layers))))
