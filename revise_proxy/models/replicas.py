"""Which replica a request goes to."""

import os
import re
from base64 import b64encode
from dataclasses import dataclass, field
from ssl import SSLContext
from urllib.parse import unquote, urlsplit
from urllib.request import getproxies, proxy_bypass

from revise_proxy.config.network import Network, is_loopback
from revise_proxy.config.redaction import secrets_in_url

# A URL that has its version already. Azure's is in the query.
_VERSIONED = re.compile(r"^[^?]*/(v\d|openai/deployments/)|[?&]api-version=")


@dataclass(slots=True, eq=False)
class Replica:
    """One model server: how to reach it, and what has been learnt of it."""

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
    network: Network = field(default_factory=lambda: Network.of(os.environ), repr=False)
    headers: dict[str, str] = field(default_factory=dict)  # added to each request
    is_sglang: bool | None = None  # None until that is known
    refused_fields: set[str] = field(default_factory=set)  # of those that the proxy adds

    @classmethod
    def at(cls, url: str) -> "Replica":
        replica = cls.exactly(url)
        if not _VERSIONED.search(f"{urlsplit(url).path}?{replica.query}"):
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

    @property
    def tls(self) -> SSLContext | bool:
        """The value for aiohttp's `ssl`. Plain HTTP is spared the loading of certificates."""
        if self.base.startswith("https:") or (self.via or "").startswith("https:"):
            return self.network.tls
        return True

    @property
    def is_azure(self) -> bool:
        return "/openai/deployments/" in self.base or "api-version=" in self.query

    def query_with(self, query: str) -> str:
        """The replica's own query, and the client's parameters that it does not set."""
        own = {pair.partition("=")[0] for pair in self.query.split("&")}
        added = (pair for pair in query.split("&") if pair.partition("=")[0] not in own)
        return "&".join(filter(None, (self.query, *added)))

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
