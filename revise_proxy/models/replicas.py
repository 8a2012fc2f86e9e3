"""Which replica a request goes to."""

import re
from base64 import b64encode
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit
from urllib.request import getproxies, proxy_bypass

from revise_proxy.config.network import is_loopback
from revise_proxy.config.redaction import secrets_in_url


@dataclass(slots=True, eq=False)
class Replica:
    root: str  # where SGLang's own routes are
    base: str  # where the API's routes are
    via: str | None = None  # an HTTP proxy, from the environment
    load: int = 0  # counted here, because the server's own figure lags
    sessions: int = 0
    problem: str | None = None
    # What its URL had that may be a credential. These are never part of `root` or `base`.
    secrets: dict[str, str] = field(default_factory=dict, repr=False)
    login: str | None = field(default=None, repr=False)  # as an `authorization` header
    query: str = field(default="", repr=False)

    @classmethod
    def at(cls, url: str) -> "Replica":
        replica = cls.exactly(url)
        if not re.search(r"/v\d", urlsplit(url).path):
            replica.base += "/v1"
        return replica

    @classmethod
    def exactly(cls, url: str) -> "Replica":
        """A server whose routes are right below `url`, whatever that ends in."""
        parts, secrets = urlsplit(url), secrets_in_url(url)
        user, _, host = parts.netloc.rpartition("@")
        base = f"{parts.scheme}://{host}{parts.path}".rstrip("/")
        replica = cls(base.removesuffix("/v1"), base, _http_proxy(base))
        replica.secrets, replica.query = secrets, parts.query
        if user:
            pair = unquote(user if ":" in user else f"{user}:")
            replica.login = f"Basic {b64encode(pair.encode(errors='replace')).decode()}"
        return replica

    def query_with(self, query: str) -> str:
        return "&".join(filter(None, (self.query, query)))

    def url_of(self, route: str) -> str:
        path, _, query = route.partition("?")
        return f"{self.base}/{path}?{self.query_with(query)}".removesuffix("?")

    def __str__(self) -> str:
        return self.root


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
