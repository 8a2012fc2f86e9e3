"""One `revise-proxy run`: an agent, and what it would have talked to without the proxy.

This holds the agent's secrets, so it is never journalled. `run` registers it again if the
proxy restarts.
"""

from dataclasses import dataclass, field
from typing import Annotated

from pydantic import Field, SecretStr

from revise_proxy.config.addresses import Url
from revise_proxy.config.keys import model_key_of
from revise_proxy.config.network import Network
from revise_proxy.config.schema import ForbidRule
from revise_proxy.config.server import ServerConfig, ServerName
from revise_proxy.models.replicas import Replica
from revise_proxy.policy.fields import Section
from revise_proxy.session.head_start import HeadStart


class LaunchSpec(Section):
    """What `run` tells the proxy about the agent that it starts."""

    key: Annotated[SecretStr, Field(min_length=16)]
    """An agent key that lasts as long as the launch, and so says whose a request is."""
    agent: str
    hooks: bool = False
    many_folders: bool = False
    """Its conversations run side by side, each in the folder that its first hook names."""
    models: dict[str, Url] = {}
    """The base URL of each model provider, by a name that the agent's requests can give."""
    servers: dict[ServerName, ServerConfig] = {}
    routed: tuple[str, ...] | None = None
    """The agent's names for the servers that it reaches through the proxy, if they are known."""
    awaited: tuple[str, ...] = ()
    """Those whose tools the first message waits for, if the agent has started before the proxy."""
    direct: tuple[str, ...] = ()
    network: Network | None = None
    """The agent's own, for the models and servers that were found in its settings."""
    model_headers: dict[str, str] = {}
    """What the agent would have added to a model request, had it gone to the usual address."""
    forbid: tuple[ForbidRule, ...] = ()
    """Rules that hold in each of its sessions."""
    gaps: dict[str, str] = {}
    """Each part that `run` knew it could not cover, and why."""


@dataclass(slots=True, eq=False)
class Launch:
    """A registered launch, and the sessions that its agent is in."""

    id: str  # it also names the session of whatever comes before the first conversation
    spec: LaunchSpec
    current: str  # the session that the user spoke in last
    running: bool = True
    holders: int = 0  # `run`, and the process that stays on for background sessions
    # The session that each of the agent's processes is in. A background session has its own.
    by_process: dict[str, str] = field(default_factory=dict)
    head_start: HeadStart | None = None  # if it has MCP servers, and started before the proxy
    _origins: dict[str, Replica] = field(default_factory=dict)

    @property
    def model_key(self) -> str:
        return model_key_of(self.spec.key.get_secret_value())

    def is_in(self, session: str) -> bool:
        return session == self.current or session in self.by_process.values()

    def move(self, process: str, session: str) -> str | None:
        """The user has spoken in `session`. Returns the session that this process has left."""
        left = self.by_process.get(process, self.id)
        others = {other: name for other, name in self.by_process.items() if name != session}
        self.by_process, self.current = others | {process: session}, session
        return None if left == session else left

    def origin(self, provider: str) -> Replica | None:
        """The server that the agent would have asked for this provider's models."""
        if provider not in self._origins and provider in self.spec.models:
            self._origins[provider] = replica = Replica.exactly(self.spec.models[provider])
            replica.headers = self.spec.model_headers
            if (network := self.spec.network) is not None:
                replica.network, replica.via = network, network.proxy_for(replica.base)
        return self._origins.get(provider)
