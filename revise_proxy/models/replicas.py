"""Which replica a request goes to."""

import re
from dataclasses import dataclass
from urllib.parse import urlsplit
from urllib.request import getproxies, proxy_bypass

from revise_proxy.config.network import is_loopback


@dataclass(slots=True, eq=False)
class Replica:
    root: str  # where SGLang's own routes are
    base: str  # where the API's routes are
    via: str | None = None  # an HTTP proxy, from the environment
    load: int = 0  # counted here, because the server's own figure lags
    sessions: int = 0
    problem: str | None = None

    @classmethod
    def at(cls, url: str) -> "Replica":
        url = url.rstrip("/")
        versioned = re.search(r"/v\d", urlsplit(url).path)
        return cls(url.removesuffix("/v1"), url if versioned else f"{url}/v1", _http_proxy(url))

    @classmethod
    def exactly(cls, base: str) -> "Replica":
        """A server whose routes are right below `base`, whatever that ends in."""
        base = base.rstrip("/")
        return cls(base.removesuffix("/v1"), base, _http_proxy(base))

    def __str__(self) -> str:
        return re.sub(r"//[^/@]*@", "//", self.root)  # without credentials


@dataclass(slots=True)
class Affinity:
    """The replica that holds one session's prompt in its cache."""

    replica: Replica | None = None

    def settle_on(self, replica: Replica) -> None:
        if self.replica is not replica:
            self.replica = replica
            replica.sessions += 1


def in_order_of_preference(replicas: list[Replica], affinity: Affinity) -> list[Replica]:
    """Healthy ones first, the session's own before the others, and then the least loaded."""
    return sorted(
        replicas,
        key=lambda r: (r.problem is not None, r is not affinity.replica, r.load, r.sessions),
    )


def _http_proxy(url: str) -> str | None:
    parts = urlsplit(url)
    host = parts.hostname or ""
    return None if is_loopback(host) or proxy_bypass(host) else getproxies().get(parts.scheme)
