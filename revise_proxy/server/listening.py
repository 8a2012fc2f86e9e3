"""The proxy's listening socket.

`run` may open it for a proxy that it is starting. The agent can then start at once, and its first
requests wait in the socket's queue. So this module keeps its imports light.
"""

import socket
from contextlib import suppress

from revise_proxy.config.paths import Home

_LOOPBACK_OF = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class StartError(Exception):
    """The proxy cannot start, though its config is sound."""


def listen(address: tuple[str, int] | None, home: Home) -> socket.socket:
    if address is None:
        # The last port if it is still free, so that agents' settings outlive a restart.
        with suppress(OSError, TypeError, OverflowError):
            return socket.create_server(("127.0.0.1", home.address().get("port", 0)))
        address = ("127.0.0.1", 0)
    try:
        family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        return socket.create_server(address, family=family)
    except OSError as error:
        raise StartError(
            f"cannot listen on {_spelt(*address)} ({error.strerror}); change `listen:`"
        ) from None


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://{_spelt(_LOOPBACK_OF.get(host, host), port)}"


def _spelt(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
