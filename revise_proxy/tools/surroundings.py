import os
from dataclasses import dataclass
from pathlib import Path

from revise_proxy.config.logins import Logins
from revise_proxy.config.network import Network


@dataclass(frozen=True, slots=True)
class Surroundings:
    """What it takes to start or reach a server, beside the server's own config."""

    folder: Path  # where relative paths start
    logins: Logins
    agents_network: Network | None = None  # for a server that `run` found in an agent's settings

    @property
    def network(self) -> Network:
        return self.agents_network or Network.of(os.environ)
