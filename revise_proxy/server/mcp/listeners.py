"""Clients that wait for changes.

A handshake client does so while it is connected, and a stateless one during `subscriptions/listen`.
"""

from contextlib import ExitStack, suppress
from dataclasses import dataclass

import anyio

from revise_proxy.core.values import Json, JsonObject
from revise_proxy.server.mcp.directory import Directory
from revise_proxy.server.mcp.peers import ChannelPeer
from revise_proxy.tools.errors import UpstreamError
from revise_proxy.tools.protocol import (
    LIST_CHANGES,
    RESOURCE_UPDATED,
    SUBSCRIPTION_ID,
    TOOLS_CHANGED,
    with_meta,
)
from revise_proxy.tools.upstream import Upstream


@dataclass(frozen=True, slots=True)
class ListeningPeer(ChannelPeer):
    """Passes on only what the client has asked for."""

    wanted: JsonObject | None = None  # a stateless client's filter
    subscription: Json = None

    async def notify(self, method: str, params: JsonObject | None) -> None:
        if method == RESOURCE_UPDATED:
            uri = str((params or {}).get("uri"))
            wanted = any(_covers(watched, uri) for watched in self.client.subscribed)
        elif self.wanted is None:
            wanted = self.client.ready()
        else:
            wanted = bool(self.wanted.get(LIST_CHANGES.get(method, "")))
        if wanted and self.wanted is not None:
            params = with_meta(params or {}, {SUBSCRIPTION_ID: self.subscription})
        if wanted:
            await self.channel.notify(method, params)


class Listener:
    """One client's subscriptions, kept across config reloads and its session's eviction."""

    def __init__(self, directory: Directory, peer: ListeningPeer) -> None:
        self._directory: Directory | None = directory  # none while its session is not in memory
        self._peer = peer
        self._attached = ExitStack()
        self._subscriptions: dict[str, Upstream] = {}

    def attach(self) -> None:
        """Join the audience of each of the endpoint's servers, as the config now has them."""
        self._attached.close()
        if (directory := self._directory) is None or directory.session.leaving.is_set():
            self._directory = None
            return
        directory.session.on_leaving.add(self.attach)
        self._attached.callback(directory.session.on_leaving.discard, self.attach)
        with suppress(UpstreamError):  # the endpoint's one server may have been removed
            for upstream in directory.upstreams:
                self._attached.enter_context(upstream.audience.listening(self._peer))

    async def follow(self, directory: Directory) -> None:
        """Its session may have left memory and come back since the client's last request."""
        if self._directory is None:
            self._directory = directory
            self.attach()
            await self._subscribe_again()

    async def config_changed(self) -> None:
        self.attach()
        await self._peer.notify(TOOLS_CHANGED, None)
        await self._subscribe_again()

    async def _subscribe_again(self) -> None:
        if self._directory is None:
            return
        for uri in [uri for uri, upstream in self._subscriptions.items() if upstream.retired]:
            del self._subscriptions[uri]
            with suppress(UpstreamError):
                await self.subscribe(uri)

    async def subscribe(self, uri: str) -> None:
        if uri not in self._subscriptions and self._directory is not None:
            upstream = await self._directory.find_resource(uri)
            self._peer.client.subscribed.add(uri)
            await upstream.subscribe([uri])
            self._subscriptions[uri] = upstream

    async def unsubscribe(self, uri: str) -> None:
        self._peer.client.subscribed.discard(uri)
        if upstream := self._subscriptions.pop(uri, None):
            await upstream.unsubscribe([uri])

    async def close(self) -> None:
        self._attached.close()
        with anyio.move_on_after(2, shield=True):
            for uri in list(self._subscriptions):
                await self.unsubscribe(uri)


def _covers(watched: str, uri: str) -> bool:
    """A server may report a change to a part of the resource that is watched."""
    return uri == watched or uri.startswith(watched.rstrip("/") + "/")
