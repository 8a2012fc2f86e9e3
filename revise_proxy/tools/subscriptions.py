"""Keep a server sending the changes that clients have asked for, in either protocol."""

import logging
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress

import anyio

from revise_proxy.core.values import JsonObject
from revise_proxy.tools.connection import ServerConnection
from revise_proxy.tools.errors import RpcError, UpstreamError
from revise_proxy.tools.protocol import LIST_CHANGES

logger = logging.getLogger(__name__)

ACKNOWLEDGED = "notifications/subscriptions/acknowledged"

_REQUEST_SECONDS = 10
_RELISTEN_SECONDS = 1


class Subscriptions:
    """The resources that any client of one server watches. They outlive a connection."""

    def __init__(self) -> None:
        self._watchers: Counter[str] = Counter()
        self._listening = anyio.CancelScope()
        self._acknowledged = anyio.Event()

    async def add(self, connection: ServerConnection, uris: Iterable[str]) -> None:
        """Return once the server has taken the subscriptions on."""
        uris = list(uris)
        fresh = [uri for uri in uris if not self._watchers[uri]]
        if not connection.stateless:
            for uri in fresh:
                await connection.request("resources/subscribe", {"uri": uri}, _REQUEST_SECONDS)
        self._watchers.update(uris)
        if connection.stateless and fresh:
            self._listen_again()
        if connection.stateless and self._wanted(connection):
            with anyio.move_on_after(_REQUEST_SECONDS):
                await self._acknowledged.wait()

    async def remove(self, connection: ServerConnection | None, uris: Iterable[str]) -> None:
        before = set(self._watchers)
        self._watchers -= Counter(uris)
        # A stateless server's extra updates are just filtered out.
        if connection is not None and not connection.stateless:
            for uri in before - self._watchers.keys():
                with suppress(UpstreamError):
                    await connection.request(
                        "resources/unsubscribe", {"uri": uri}, _REQUEST_SECONDS
                    )

    def acknowledge(self) -> None:
        self._acknowledged.set()

    async def maintain(self, connection: ServerConnection) -> None:
        """Run for as long as `connection` does."""
        if not connection.stateless:
            for uri in list(self._watchers):
                with suppress(UpstreamError):
                    await connection.request("resources/subscribe", {"uri": uri}, _REQUEST_SECONDS)
            return
        while True:
            with anyio.CancelScope() as self._listening:
                await self._listen(connection)

    async def _listen(self, connection: ServerConnection) -> None:
        if not (wanted := self._wanted(connection)):
            await anyio.sleep_forever()
        try:
            await connection.request("subscriptions/listen", {"notifications": wanted})
        except RpcError as refusal:
            logger.info("a server refused to send its changes: %s", refusal)
            self.acknowledge()
            await anyio.sleep_forever()
        except UpstreamError:
            pass
        await anyio.sleep(_RELISTEN_SECONDS)

    def _listen_again(self) -> None:
        if self._acknowledged.is_set():
            self._acknowledged = anyio.Event()
        self._listening.cancel()

    def _wanted(self, connection: ServerConnection) -> JsonObject:
        wanted: JsonObject = {
            flag: True
            for method, flag in LIST_CHANGES.items()
            if connection.offers(method.split("/")[1], "listChanged")
        }
        if self._watchers and connection.offers("resources", "subscribe"):
            wanted["resourceSubscriptions"] = list(self._watchers)
        return wanted
