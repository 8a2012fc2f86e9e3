"""Carry HTTP requests as a `Network` says: through its forward proxy, and with its certificates."""

import ssl
from functools import lru_cache

import httpx2

from revise_proxy.config.network import Network

_LIMITS = httpx2.Limits(max_connections=None, keepalive_expiry=3)


class NetworkTransport(httpx2.AsyncBaseTransport):
    """Chooses the way for each request, since a login goes to other hosts than the server's."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._ways: dict[tuple[str | None, str], httpx2.AsyncHTTPTransport] = {}

    async def handle_async_request(self, request: httpx2.Request) -> httpx2.Response:
        proxy, scheme = self._network.proxy_for(str(request.url)), request.url.scheme
        if (proxy, scheme) not in self._ways:
            self._ways[proxy, scheme] = httpx2.AsyncHTTPTransport(
                verify=_tls(self._network, scheme), proxy=proxy, limits=_LIMITS
            )
        return await self._ways[proxy, scheme].handle_async_request(request)

    async def aclose(self) -> None:
        for way in self._ways.values():
            await way.aclose()


@lru_cache(maxsize=32)
def _tls(network: Network, scheme: str) -> ssl.SSLContext:
    """Loading the roots holds the loop up for some 50 ms, so it is done once, and only for TLS."""
    if scheme == "https":
        return network.tls
    return ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
