"""Answers a request according to its client's protocol: handshake or stateless."""

from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import anyio
from anyio.abc import TaskGroup
from mcp.shared.dispatcher import Outbound
from mcp.shared.exceptions import MCPError
from mcp_types import (
    CLIENT_CAPABILITIES_META_KEY,
    INTERNAL_ERROR,
    INVALID_PARAMS,
    LOG_LEVEL_META_KEY,
    SERVER_INFO_META_KEY,
)
from mcp_types.version import MODERN_PROTOCOL_VERSIONS
from starlette.datastructures import Headers

from revise_proxy.core.errors import Refused
from revise_proxy.core.values import JsonObject
from revise_proxy.hosting.switchboard import Caller, Switchboard
from revise_proxy.journal.store import JournalError
from revise_proxy.server.mcp.directory import Directory
from revise_proxy.server.mcp.endpoint import Endpoint
from revise_proxy.server.mcp.listeners import Listener, ListeningPeer
from revise_proxy.server.mcp.peers import ChannelPeer, ClientState
from revise_proxy.server.mcp.suspended_calls import SuspendedCalls
from revise_proxy.session.session import Session
from revise_proxy.tools import protocol
from revise_proxy.tools.errors import RpcError, UpstreamError
from revise_proxy.tools.protocol import PROXY_INFO, Dialect
from revise_proxy.tools.subscriptions import ACKNOWLEDGED
from revise_proxy.tools.upstream import LISTS

_HANDSHAKE_NOT_FOUND = -32002
# A client that cached a read would make it again unseen, and one that cached a list would
# miss a change of policy.
_NOT_CACHED = {"ttlMs": 0, "cacheScope": "private"}
_CACHEABLE = {*LISTS, "resources/read", "server/discover"}


@dataclass(frozen=True, slots=True)
class InitializedClient:
    """A handshake client that has sent `initialize`, with the protocol version agreed on."""

    client: ClientState
    listener: Listener
    version: str


@dataclass(slots=True)
class Target:
    """The session and the server that an HTTP request is addressed to."""

    caller: Caller
    session: Session
    server: str | None
    headers: Headers | None  # none for a tunnel, whose messages have none of their own
    # Set after a stdio client's `initialize`.
    initialized: InitializedClient | None = None

    def directory(self, client: ClientState) -> Directory:
        return Directory(self.session, self.server, client.dialect)

    async def roots_changed(self, client: ClientState) -> None:
        for upstream in self.directory(client).upstreams:
            await upstream.roots_changed()


class McpRequest(NamedTuple):
    """A client's request that has passed validation."""

    id: int | str
    method: str
    params: JsonObject
    target: Target
    initialized: InitializedClient | None  # none for a stateless client


class ProtocolDispatcher:
    """Handles the methods that only one protocol has, and passes the rest to an `Endpoint`."""

    def __init__(self, switchboard: Switchboard, tasks: TaskGroup) -> None:
        self._switchboard = switchboard
        self._tasks = tasks
        self._suspended = SuspendedCalls(tasks)
        self._listeners: set[Listener] = set()

    async def answer(self, rpc: McpRequest, channel: Outbound) -> JsonObject:
        with as_mcp_errors(stateless=rpc.initialized is None):
            if rpc.initialized is None:
                return await self._answer_stateless(rpc, channel)
            return await self._answer_handshake(rpc, rpc.initialized, channel)

    def announce_changes(self) -> None:
        for listener in self._listeners:
            self._tasks.start_soon(listener.config_changed)

    @asynccontextmanager
    async def listening(self, listener: Listener, attach: bool = True) -> AsyncIterator[Listener]:
        self._listeners.add(listener)
        try:
            if attach:
                listener.attach()
            yield listener
        finally:
            self._listeners.discard(listener)
            await listener.close()

    async def _answer_handshake(
        self, rpc: McpRequest, initialized: InitializedClient, channel: Outbound
    ) -> JsonObject:
        client, listener, params = initialized.client, initialized.listener, rpc.params
        await listener.follow(directory := rpc.target.directory(client))
        match rpc.method:
            case "resources/subscribe":
                await listener.subscribe(params["uri"])
            case "resources/unsubscribe":
                await listener.unsubscribe(params["uri"])
            case "logging/setLevel":
                client.log_level = params["level"]
                for upstream in directory.upstreams:
                    await upstream.want_logs(params["level"])
            case _:
                return await self._at_endpoint(rpc, directory, ChannelPeer(client, channel))
        return {}

    async def _answer_stateless(self, rpc: McpRequest, channel: Outbound) -> JsonObject:
        meta = rpc.params.get("_meta") or {}
        capabilities = protocol.without_tasks(meta.get(CLIENT_CAPABILITIES_META_KEY) or {})
        client = ClientState(Dialect(True, capabilities), meta.get(LOG_LEVEL_META_KEY))
        directory, info = rpc.target.directory(client), PROXY_INFO
        result: JsonObject = {}
        if rpc.method == "server/discover":
            info, offered, instructions = await directory.greeting()
            result = {"supportedVersions": list(MODERN_PROTOCOL_VERSIONS), "capabilities": offered}
            result |= {"instructions": instructions} if instructions else {}
        elif rpc.method == "subscriptions/listen":
            await self._listen(rpc, directory, client, channel)
        else:
            result = await self._at_endpoint(rpc, directory, ChannelPeer(client, channel))
        if rpc.method in _CACHEABLE and not protocol.needs_input(result):
            result = result | _NOT_CACHED
        return protocol.with_meta({"resultType": "complete"} | result, {SERVER_INFO_META_KEY: info})

    async def _listen(
        self, rpc: McpRequest, directory: Directory, client: ClientState, channel: Outbound
    ) -> None:
        wishes = rpc.params["notifications"]
        wanted: JsonObject = {
            flag: True for flag in protocol.LIST_CHANGES.values() if wishes.get(flag)
        }
        peer = ListeningPeer(replace(client, log_level=None), channel, wanted, rpc.id)
        async with self.listening(Listener(directory, peer), attach=False) as listener:
            await directory.listen()
            for uri in wishes.get("resourceSubscriptions") or ():
                with suppress(UpstreamError):
                    await listener.subscribe(uri)
                    wanted.setdefault("resourceSubscriptions", []).append(uri)
            meta = {protocol.SUBSCRIPTION_ID: rpc.id}
            listener.attach()  # only now, as the acknowledgement must come first
            await channel.notify(ACKNOWLEDGED, {"notifications": wanted, "_meta": meta})
            await anyio.sleep_forever()

    async def _at_endpoint(
        self, rpc: McpRequest, directory: Directory, peer: ChannelPeer
    ) -> JsonObject:
        place = partial(self._switchboard.for_call, rpc.target.caller)
        headers = rpc.target.headers if rpc.initialized is None else None
        endpoint = Endpoint(directory, place, peer, self._suspended, headers)
        return await endpoint.answer(rpc.method, rpc.params)


@contextmanager
def as_mcp_errors(stateless: bool) -> Iterator[None]:
    try:
        yield
    except RpcError as error:
        code = INVALID_PARAMS if stateless and error.code == _HANDSHAKE_NOT_FOUND else error.code
        raise MCPError(code, str(error), error.data) from None
    except (UpstreamError, Refused, JournalError) as error:
        raise MCPError(INTERNAL_ERROR, f"revise-proxy: {error}") from None
