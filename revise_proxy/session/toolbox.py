"""The MCP servers within one session's reach: the config's, and those that its launch found."""

from dataclasses import dataclass, replace

from revise_proxy.config.server import ServerConfig
from revise_proxy.conversation.outstanding import plain_name
from revise_proxy.core.effects import Write
from revise_proxy.policy.matching import Match, Policy
from revise_proxy.policy.rules import Rule
from revise_proxy.session.launch import Launch
from revise_proxy.session.server_health import logins_of
from revise_proxy.session.services import Services
from revise_proxy.tools.errors import NotSent
from revise_proxy.tools.protocol import Dialect
from revise_proxy.tools.upstream import Upstream

# With no config, an agent must be able to do all that it did before. So such a call runs at
# once, and declares no path on which a later one could have to wait.
AS_BEFORE = Match(Rule(effect="immediate", writes=()), "found by `run`")


@dataclass(slots=True)
class Toolbox:
    """Finds the connection and the policy for each of a session's MCP servers."""

    session: str
    services: Services
    launch: Launch | None = None

    @property
    def servers(self) -> dict[str, ServerConfig]:
        configured = self._configured
        return configured if self.launch is None else self.launch.spec.servers | configured

    @property
    def _configured(self) -> dict[str, ServerConfig]:
        """The proxy's own servers. Another project's config can set rules, but adds none."""
        return (self.services.host or self.services).settings.servers

    @property
    def _owner(self) -> str:
        """Who owns the connections: the launch, since they outlast a conversation."""
        return self.session if self.launch is None else self.launch.id

    def policy(self, server: str) -> Policy:
        ruled = self.services.settings.servers
        policy = ruled.get(server, self._config(server)).policy(server)
        if policy.preset_name is None and server not in ruled:
            return replace(policy, otherwise=AS_BEFORE)
        return policy

    def is_observable(self, write: Write) -> bool:
        if write.server not in self.servers:
            return False
        return self.policy(write.server).decide(write.tool, write.arguments).rule.observable

    def upstream(self, server: str, dialect: Dialect | None = None) -> Upstream:
        config, network = self._config(server), None
        if self.launch is not None and server not in self._configured:
            network = self.launch.spec.network
        logins = logins_of(self.services)
        return self.services.servers.get(server, config, self._owner, dialect, logins, network)

    def note_client(self, server: str | None) -> None:
        """A client has come to a server's endpoint or, with no name, to that of all servers."""
        self.services.servers.visited[self._owner].add(server)

    def has_had_client(self, entry: str) -> bool:
        """Whether the agent has shown that its MCP entry of this name does lead to the proxy.

        An entry that is named for no server is the user's own, and may lead to any endpoint.
        """
        visited = self.services.servers.visited.get(self._owner, set())
        if entry in self.servers:
            return entry in visited
        return bool(visited)

    def may_offer(self, called: str) -> bool:
        """Whether a name that a model called looks like that of a tool of these servers."""
        names = [name for server in self.servers.values() for name in server.tools]
        for upstream in self.services.servers.all():
            names += upstream.named("tools/list")
        called = plain_name(called)
        return any(called.endswith(plain_name(name)) for name in names)

    def _config(self, server: str) -> ServerConfig:
        if (config := self.servers.get(server)) is None:
            raise NotSent(
                f"the config no longer has a server `{server}`; if `run` had found it, "
                "`revise-proxy init` adds it"
            )
        return config
