"""Which connection serves which client.

A server may keep state for its client, such as a browser's open page, so each session
gets connections of its own unless the config says `shared: true`.
"""

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import anyio
from anyio.abc import TaskGroup

from revise_proxy.config.logins import Logins
from revise_proxy.config.network import Network
from revise_proxy.config.server import ServerConfig
from revise_proxy.tools.protocol import Dialect
from revise_proxy.tools.surroundings import Surroundings
from revise_proxy.tools.upstream import Upstream

_IDLE_SECONDS = 30 * 60
_POLICY_KEYS = {"tools", "default", "preset", "entry_name"}


class Servers:
    """Every `Upstream` of the proxy. Each is created on first use, and stopped when idle."""

    def __init__(
        self,
        configs: dict[str, ServerConfig],
        folder: Path,
        tasks: TaskGroup,
        on_change: Callable[[str], None],
    ) -> None:
        self.in_use: set[str] = set()  # owners whose servers keep their state, however idle
        # By owner, the servers whose endpoint has had a client. None stands for that of them all.
        self.visited: defaultdict[str, set[str | None]] = defaultdict(set)
        self._configs = configs
        self._folder = folder
        self._tasks = tasks
        self._on_change = on_change
        # By server and owner (a session, or a launch), with one for each dialect.
        self._upstreams: dict[tuple[str, str | None], list[Upstream]] = {}

    def get(
        self,
        server: str,
        config: ServerConfig,
        owner: str,
        dialect: Dialect | None,
        logins: Logins | None = None,
        network: Network | None = None,
    ) -> Upstream:
        """With no dialect, the connection that the owner used last."""
        group = self._upstreams.setdefault((server, None if config.shared else owner), [])
        if dialect is None and group:
            return max(group, key=lambda upstream: upstream.used_at)
        if dialect is None or config.shared:
            dialect = Dialect()
        for upstream in group:
            if upstream.dialect == dialect:
                return upstream
        # A stateless server is told the client's capabilities with each request.
        for upstream in group:
            if dialect.stateless and upstream.dialect.stateless and upstream.is_stateless:
                return upstream
        surroundings = Surroundings(self._folder, logins or Logins(), network)
        group.append(Upstream(server, config, surroundings, dialect, self._tasks, self._on_change))
        return group[-1]

    def all(self) -> list[Upstream]:
        return [upstream for group in self._upstreams.values() for upstream in group]

    def release(self, owner: str) -> None:
        self.in_use.discard(owner)
        self.visited.pop(owner, None)
        for key in [key for key in self._upstreams if key[1] == owner]:
            self._retire(key)

    def reconfigure(self, configs: dict[str, ServerConfig]) -> None:
        """Take on a new config. A server is ended only if the way to reach it has changed."""
        for server, owner in list(self._upstreams):
            if _connection_of(configs.get(server)) != _connection_of(self._configs.get(server)):
                self._retire((server, owner))
        self._configs = configs

    def _retire(self, key: tuple[str, str | None]) -> None:
        for upstream in self._upstreams.pop(key):
            self._tasks.start_soon(upstream.retire)

    async def stop_idle_ones(self) -> None:
        while True:
            await anyio.sleep(60)
            groups = (g for (_, owner), g in self._upstreams.items() if owner not in self.in_use)
            for upstream in [upstream for group in groups for upstream in group]:
                if upstream.idle and anyio.current_time() - upstream.used_at > _IDLE_SECONDS:
                    upstream.stop()


def _connection_of(config: ServerConfig | None) -> dict[str, object] | None:
    return None if config is None else config.model_dump(exclude=_POLICY_KEYS)
