"""The SDK's server, with one middleware that answers in plain dicts.

The SDK does the transports, the handshake and the checks on each envelope. Its typed
handlers would drop fields that it does not know, so none is used. Middleware has no public
way to a client's raw channels, which is why `mcp` is pinned to a minor version.
"""

from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import anyio
from anyio.abc import TaskGroup
from mcp.server.connection import Connection
from mcp.server.context import CallNext, HandlerResult, ServerRequestContext
from mcp.server.lowlevel import Server
from mcp.server.streamable_http_manager import StreamableHTTPSessionManager
from mcp.shared.exceptions import MCPError
from mcp.shared.inbound import validate_mcp_param_headers
from mcp_types import (
    CLIENT_CAPABILITIES_META_KEY,
    INTERNAL_ERROR,
    INVALID_PARAMS,
    LOG_LEVEL_META_KEY,
    METHOD_NOT_FOUND,
    SERVER_INFO_META_KEY,
)
from mcp_types.methods import validate_client_request
from mcp_types.version import MODERN_PROTOCOL_VERSIONS
from starlette.requests import Request
from starlette.types import Message, Send

from revise_proxy.core.errors import Cause, Refused
from revise_proxy.core.values import JsonObject
from revise_proxy.journal.store import JournalError
from revise_proxy.server.http import HttpError, within_limits
from revise_proxy.server.mcp import tunnel
from revise_proxy.server.mcp.directory import Directory
from revise_proxy.server.mcp.endpoint import Endpoint
from revise_proxy.server.mcp.listeners import Listener, ListeningPeer
from revise_proxy.server.mcp.parking import Parking
from revise_proxy.server.mcp.peers import ChannelPeer, Client
from revise_proxy.session import own_tools
from revise_proxy.session.session import Session
from revise_proxy.session.switchboard import Caller, Switchboard
from revise_proxy.tools import protocol
from revise_proxy.tools.errors import RpcError, UpstreamError
from revise_proxy.tools.protocol import PROXY_INFO, Dialect
from revise_proxy.tools.subscriptions import ACKNOWLEDGED
from revise_proxy.tools.upstream import LISTS

Context = ServerRequestContext[Any, Request]

_OLD_RESOURCE_NOT_FOUND = -32002
# A client that cached a read would make it again unseen, and one that cached a list would
# miss a change of policy.
_NOT_CACHED = {"ttlMs": 0, "cacheScope": "private"}
_CACHEABLE = {*LISTS, "resources/read", "server/discover"}
_CLIENT_IDLE_SECONDS = 24 * 3600


@dataclass(frozen=True, slots=True)
class _Target:
    caller: Caller
    session: Session
    server: str | None


class McpFront:
    def __init__(self, switchboard: Switchboard, tasks: TaskGroup) -> None:
        self._server = Server[Any](
            PROXY_INFO["name"], version=PROXY_INFO["version"], get_tool_input_schema=lambda _: None
        )
        self._server.middleware[:] = [self._handle]
        self.http = StreamableHTTPSessionManager(
            self._server,
            session_idle_timeout=_CLIENT_IDLE_SECONDS,
            max_request_body_size=2**63,  # `within_limits` has checked it
        )
        self._switchboard = switchboard
        self._tasks = tasks
        self._parking = Parking(tasks)
        self._listeners: set[Listener] = set()

    async def serve(self, caller: Caller, server: str | None, request: Request, send: Send) -> None:
        session = await self._switchboard.home(caller)
        known = session.toolbox.servers
        if server is not None and server not in known:
            message = f"the config has no server {server!r} (it has: {', '.join(known) or 'none'})"
            raise HttpError(404, message, Cause.NOT_FOUND)
        request.scope["revise_proxy.target"] = _Target(caller, session, server)

        async def answer(message: Message) -> None:
            if message["type"] == "http.response.body" and not message.get("more_body"):
                attending.close()
            await send(message)

        with ExitStack() as attending:
            attending.enter_context(session.watched())
            if request.headers.get("content-type") == tunnel.MEDIA_TYPE:
                await tunnel.serve(self._server, request, answer)
            else:
                await self.http.handle_request(request.scope, await within_limits(request), answer)

    async def announce_changes(self) -> None:
        for listener in self._listeners:
            self._tasks.start_soon(listener.config_changed)

    async def _handle(self, ctx: Context, call_next: CallNext) -> HandlerResult:
        new = ctx.protocol_version in MODERN_PROTOCOL_VERSIONS
        try:
            if ctx.request_id is None:
                return await self._notification(ctx, call_next)
            return await (self._new if new else self._old)(ctx, call_next)
        except RpcError as error:
            code = INVALID_PARAMS if new and error.code == _OLD_RESOURCE_NOT_FOUND else error.code
            raise MCPError(code, str(error), error.data) from None
        except (UpstreamError, Refused, JournalError) as error:
            raise MCPError(INTERNAL_ERROR, f"revise-proxy: {error}") from None

    async def _notification(self, ctx: Context, call_next: CallNext) -> HandlerResult:
        client = _connection(ctx).state.get("client")
        if client is not None and ctx.method == "notifications/roots/list_changed":
            for upstream in _directory(ctx, client).upstreams:
                await upstream.roots_changed()
        return await call_next(ctx)

    async def _old(self, ctx: Context, call_next: CallNext) -> HandlerResult:
        if ctx.method == "initialize":
            return await self._initialize(ctx, call_next)
        state = _connection(ctx).state
        if ctx.method == "ping" or "client" not in state:
            return await call_next(ctx)
        client, listener, params = state["client"], state["listener"], _validated(ctx)
        await listener.follow(directory := _directory(ctx, client))
        match ctx.method:
            case "resources/subscribe":
                await listener.subscribe(params["uri"])
            case "resources/unsubscribe":
                await listener.unsubscribe(params["uri"])
            case "logging/setLevel":
                client.log_level = params["level"]
                for upstream in directory.upstreams:
                    await upstream.want_logs(params["level"])
            case _:
                return await self._endpoint(ctx, client).answer(ctx.method, params)
        return {}

    async def _initialize(self, ctx: Context, call_next: CallNext) -> HandlerResult:
        handshake = await call_next(ctx)
        assert isinstance(handshake, dict)
        connection, params = _connection(ctx), dict(ctx.params or {})
        dialect = Dialect(False, protocol.without_tasks(params["capabilities"]))
        client = Client(dialect, protocol.LOG_LEVELS[0], connection.initialized.is_set)
        directory = _directory(ctx, client)
        if "roots" in dialect.capabilities:
            for upstream in directory.upstreams:
                await upstream.roots_changed()  # a running server has an earlier client's
        listening = self._listening(Listener(directory, ListeningPeer(client, connection)))
        listener = await connection.exit_stack.enter_async_context(listening)
        connection.state |= {"client": client, "listener": listener}
        info, capabilities, instructions = await directory.greeting()
        greeting = handshake | {"serverInfo": info, "capabilities": capabilities}
        return greeting | {"instructions": instructions} if instructions else greeting

    async def _new(self, ctx: Context, call_next: CallNext) -> HandlerResult:
        params = _validated(ctx)
        meta = params.get("_meta") or {}
        capabilities = protocol.without_tasks(meta.get(CLIENT_CAPABILITIES_META_KEY) or {})
        client = Client(Dialect(True, capabilities), meta.get(LOG_LEVEL_META_KEY))
        directory, info = _directory(ctx, client), PROXY_INFO
        result: JsonObject
        if ctx.method == "server/discover":
            info, offered, instructions = await directory.greeting()
            result = {"supportedVersions": list(MODERN_PROTOCOL_VERSIONS), "capabilities": offered}
            result |= {"instructions": instructions} if instructions else {}
        elif ctx.method == "subscriptions/listen":
            return await self._listen(ctx, client, params["notifications"])
        else:
            await _check_argument_headers(ctx, directory, params)
            result = await self._endpoint(ctx, client).answer(ctx.method, params)
        if ctx.method in _CACHEABLE and not protocol.needs_input(result):
            result = result | _NOT_CACHED
        return protocol.with_meta({"resultType": "complete"} | result, {SERVER_INFO_META_KEY: info})

    async def _listen(self, ctx: Context, client: Client, asked: JsonObject) -> HandlerResult:
        directory, channel = _directory(ctx, client), ctx.session._request_outbound
        wanted: JsonObject = {
            flag: True for flag in protocol.LIST_CHANGES.values() if asked.get(flag)
        }
        peer = ListeningPeer(replace(client, log_level=None), channel, wanted, ctx.request_id)
        listener = Listener(directory, peer)
        async with self._listening(listener, attach=False):
            await directory.listen()
            for uri in asked.get("resourceSubscriptions") or ():
                with suppress(UpstreamError):
                    await listener.subscribe(uri)
                    wanted.setdefault("resourceSubscriptions", []).append(uri)
            meta = {protocol.SUBSCRIPTION_ID: ctx.request_id}
            listener.attach()  # only now, as the acknowledgement must come first
            await channel.notify(ACKNOWLEDGED, {"notifications": wanted, "_meta": meta})
            await anyio.sleep_forever()
        return None

    @asynccontextmanager
    async def _listening(self, listener: Listener, attach: bool = True) -> AsyncIterator[Listener]:
        self._listeners.add(listener)
        try:
            if attach:
                listener.attach()
            yield listener
        finally:
            self._listeners.discard(listener)
            await listener.close()

    def _endpoint(self, ctx: Context, client: Client) -> Endpoint:
        peer = ChannelPeer(client, ctx.session._request_outbound)
        place = partial(self._switchboard.for_call, _target(ctx).caller)
        return Endpoint(_directory(ctx, client), place, peer, self._parking)


@asynccontextmanager
async def open_mcp_front(switchboard: Switchboard) -> AsyncIterator[McpFront]:
    async with anyio.create_task_group() as tasks:
        front = McpFront(switchboard, tasks)
        async with front.http.run():
            yield front
        tasks.cancel_scope.cancel()


def _connection(ctx: Context) -> Connection:
    return ctx.session._connection


def _target(ctx: Context) -> _Target:
    assert ctx.request is not None
    target: _Target = ctx.request.scope["revise_proxy.target"]
    return target


def _directory(ctx: Context, client: Client) -> Directory:
    target = _target(ctx)
    return Directory(target.session, target.server, client.dialect)


def _validated(ctx: Context) -> JsonObject:
    try:
        validate_client_request(ctx.method, ctx.protocol_version, ctx.params)
    except KeyError:
        raise RpcError(METHOD_NOT_FOUND, "Method not found", ctx.method) from None
    return dict(ctx.params or {})


async def _check_argument_headers(ctx: Context, directory: Directory, params: JsonObject) -> None:
    """The SDK would, but its hook is not told which endpoint the call is for."""
    assert ctx.request is not None
    headers = ctx.request.headers
    over_stdio = headers.get("content-type") == tunnel.MEDIA_TYPE
    if ctx.method != "tools/call" or over_stdio or params["name"] in own_tools.NAMES:
        return
    try:
        upstream, name = await directory.find("tools/list", params["name"])
    except UpstreamError:
        return  # the call itself will say so
    schema = upstream.named("tools/list")[name].get("inputSchema")
    if rejection := validate_mcp_param_headers(schema, params.get("arguments") or {}, headers):
        raise RpcError(rejection.code, rejection.message, rejection.data)
