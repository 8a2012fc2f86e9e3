"""How to reach another machine: through which forward proxy, and with which certificates."""

import re
import ssl
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from ipaddress import ip_address, ip_network
from pathlib import Path
from urllib.parse import urlsplit

_ROOT_VARIABLES = ("NODE_EXTRA_CA_CERTS", "SSL_CERT_FILE", "SSL_CERT_DIR", "REQUESTS_CA_BUNDLE")


@lru_cache
def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


@dataclass(frozen=True)
class Network:
    """One program's network settings. The proxy connects with an agent's, in the agent's place."""

    # A forward proxy's URL may hold a password.
    http_proxy: str | None = field(default=None, repr=False)
    https_proxy: str | None = field(default=None, repr=False)
    no_proxy: str = ""
    roots: tuple[str, ...] = ()  # files or folders of certificates, trusted beside the system's
    verify: bool = True
    client_cert: str | None = None
    client_key: str | None = None
    passphrase: str | None = field(default=None, repr=False)

    @classmethod
    def of(cls, variables: Mapping[str, str], *root_variables: str) -> "Network":
        """The settings in the usual environment variables. `root_variables` name more roots."""

        def either_case(name: str) -> str | None:
            return variables.get(name) or variables.get(name.upper()) or None

        roots = filter(None, map(variables.get, (*_ROOT_VARIABLES, *root_variables)))
        return cls(
            http_proxy=either_case("http_proxy") or either_case("all_proxy"),
            https_proxy=either_case("https_proxy") or either_case("all_proxy"),
            no_proxy=either_case("no_proxy") or "",
            roots=tuple(str(Path(root).absolute()) for root in roots),
        )

    def proxy_for(self, url: str) -> str | None:
        """The forward proxy for a URL. Loopback never has one."""
        parts = urlsplit(url)
        proxy = self.https_proxy if parts.scheme == "https" else self.http_proxy
        if proxy is None or is_loopback(parts.hostname or "") or self.exempts(url):
            return None
        return proxy if "://" in proxy else f"http://{proxy}"

    def exempts(self, url: str) -> bool:
        """Whether `no_proxy` names the URL's host: by domain, by domain and port, or by range."""
        parts = urlsplit(url)
        host = parts.hostname or ""
        port = parts.port or {"https": 443}.get(parts.scheme, 80)
        for entry in re.findall(r"[^,\s]+", self.no_proxy.lower()):
            domain = entry.removesuffix(f":{port}").lstrip("*.").strip("[]")
            if entry == "*" or host == domain or host.endswith(f".{domain}"):
                return True
            with suppress(ValueError):
                if ip_address(host) in ip_network(entry, strict=False):
                    return True
        return False

    def obstacle_to(self, url: str) -> str | None:
        """Why the proxy cannot connect to a URL as these settings say, if it cannot."""
        if not (self.proxy_for(url) or "http://").lower().startswith(("http://", "https://")):
            return "its forward proxy is not an HTTP one"
        try:
            self._identify(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
        except OSError as error:
            return f"the client certificate {self.client_cert} cannot be used: {error.strerror}"
        return None

    @cached_property
    def tls(self) -> ssl.SSLContext:
        """Made once, since loading the system's roots takes some 50 ms."""
        context = _with_the_systems_roots()
        for root in self.roots:
            with suppress(OSError):  # The agents, too, go on without a file that they cannot read.
                if Path(root).is_dir():
                    context.load_verify_locations(capath=root)
                else:
                    context.load_verify_locations(cafile=root)
        if not self.verify:
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        self._identify(context)
        return context

    def _identify(self, context: ssl.SSLContext) -> None:
        if self.client_cert:
            # With no passphrase at all, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(self.client_cert, self.client_key, self.passphrase or "")


def sparing(url: str, variables: Mapping[str, str]) -> dict[str, str]:
    """The variables that keep a program's requests to `url` away from its forward proxy."""
    network = Network.of(variables)
    if not (network.http_proxy or network.https_proxy):
        return {}
    # Programs differ in which spelling they read first, so each keeps its own entries.
    lists = {name: variables.get(name) or network.no_proxy for name in ("no_proxy", "NO_PROXY")}
    host = urlsplit(url).hostname
    return {
        name: hosts if hosts == "*" else f"{hosts},{host}".lstrip(",")
        for name, hosts in lists.items()
    }


def _with_the_systems_roots() -> ssl.SSLContext:
    # Not `create_default_context`, whose strict mode refuses many companies' roots.
    if sys.platform == "darwin":
        import truststore  # The roots are in the keychain, which OpenSSL does not read.

        return truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.load_default_certs()
    return context
