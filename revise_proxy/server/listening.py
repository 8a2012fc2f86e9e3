"""The proxy's listening socket.

`run` may open it for a proxy that it is starting. The agent can then start at once, and its first
requests wait in the socket's queue. So this module imports nothing of the server.
"""

import socket
from contextlib import suppress

from revise_proxy.config.load import Settings
from revise_proxy.config.schema import Address

_LOOPBACK_OF = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class StartError(Exception):
    """The proxy cannot start, though its config is sound."""


def listen(settings: Settings) -> socket.socket:
    address = settings.config.listen
    if address is None:
        # The last port if it is still free, so that agents' settings outlive a restart.
        with suppress(OSError, TypeError, OverflowError):
            return socket.create_server(("127.0.0.1", settings.home.address().get("port", 0)))
        address = Address("127.0.0.1", 0)
    try:
        family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        return socket.create_server(address, family=family)
    except OSError as error:
        raise StartError(
            f"cannot listen on {address} ({error.strerror}); change `listen:`"
        ) from None


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://{Address(_LOOPBACK_OF.get(host, host), port)}"
