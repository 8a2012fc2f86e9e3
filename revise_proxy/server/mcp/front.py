"""The SDK's server, with middleware that answers in plain dicts.

The SDK does the transports, the handshake and the checks on each envelope. Its typed
handlers would drop fields that it does not know, so none is used. Middleware has no public
way to a client's raw channels, which is why `mcp` is pinned to a minor version.
"""

from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager
from typing import Any

import anyio
from anyio.abc import TaskGroup
from mcp.server.connection import Connection
from mcp.server.context import CallNext, HandlerResult, ServerRequestContext
from mcp.server.lowlevel import Server
from mcp.server.streamable_http_manager import StreamableHTTPSessionManager
from mcp.shared.exceptions import MCPError
from mcp_types import METHOD_NOT_FOUND
from mcp_types.methods import validate_client_request
from mcp_types.version import MODERN_PROTOCOL_VERSIONS
from starlette.requests import Request
from starlette.types import Message, Send

from revise_proxy.core.errors import Cause
from revise_proxy.core.values import JsonObject
from revise_proxy.hosting.switchboard import Caller, Switchboard
from revise_proxy.server.http.bodies import read_within_limits, replaying
from revise_proxy.server.http.responses import HttpError
from revise_proxy.server.mcp import tunnel
from revise_proxy.server.mcp.active_calls import ActiveCalls
from revise_proxy.server.mcp.dispatcher import (
    InitializedClient,
    McpRequest,
    ProtocolDispatcher,
    Target,
    as_mcp_errors,
)
from revise_proxy.server.mcp.listeners import Listener, ListeningPeer
from revise_proxy.server.mcp.peers import ClientState, SdkChannel
from revise_proxy.server.mcp.shortcut import Shortcut
from revise_proxy.tools import protocol
from revise_proxy.tools.errors import RpcError
from revise_proxy.tools.lines import parse_line
from revise_proxy.tools.protocol import PROXY_INFO, Dialect
from revise_proxy.tools.transport import as_sdk_error
from revise_proxy.wire.json_bytes import dumps_ascii, replace_lone_surrogates

Context = ServerRequestContext[Any, Request]

_TARGET = "revise_proxy.target"  # in a request's scope
_CLIENT_IDLE_SECONDS = 24 * 3600


class McpFront:
    """The entry point for every `/mcp` request. It chooses the tunnel, the shortcut or the SDK."""

    def __init__(self, switchboard: Switchboard, tasks: TaskGroup) -> None:
        self._server = Server[Any](
            PROXY_INFO["name"], version=PROXY_INFO["version"], get_tool_input_schema=lambda _: None
        )
        self._server.middleware[:] = [_without_lone_surrogates, self._handle]
        self.http = StreamableHTTPSessionManager(
            self._server,
            session_idle_timeout=_CLIENT_IDLE_SECONDS,
            max_request_body_size=2**63,  # `read_within_limits` has checked it
        )
        self._switchboard = switchboard
        self._dispatcher = ProtocolDispatcher(switchboard, tasks)
        self._shortcut = Shortcut(self._dispatcher)

    async def serve(self, caller: Caller, server: str | None, request: Request, send: Send) -> None:
        session = await self._switchboard.home(caller)
        known = session.toolbox.servers
        if server is not None and server not in known:
            message = f"the config has no server {server!r} (it has: {', '.join(known) or 'none'})"
            raise HttpError(404, message, Cause.NOT_FOUND)
        session.toolbox.note_client(server)
        tunnelled = request.headers.get("content-type") == tunnel.MEDIA_TYPE
        target = Target(caller, session, server, None if tunnelled else request.headers)
        request.scope[_TARGET] = target

        async def send_until_the_end(message: Message) -> None:
            if message["type"] == "http.response.body" and not message.get("more_body"):
                attending.close()
            await send(message)

        with ExitStack() as attending:
            attending.enter_context(session.watched())
            await self._carry(target, request, send_until_the_end)

    def announce_changes(self) -> None:
        self._dispatcher.announce_changes()

    async def _carry(self, target: Target, request: Request, send: Send) -> None:
        if target.headers is None:
            calls = ActiveCalls(self._dispatcher)
            await tunnel.Tunnel(target, calls, request, send).serve(self._server)
            return
        body = await read_within_limits(request)
        if not await self._shortcut.takes(target, request, body, send):
            receive = replaying(_readable_by_sdk(body), request)
            await self.http.handle_request(request.scope, receive, send)

    async def _handle(self, ctx: Context, call_next: CallNext) -> HandlerResult:
        stateless = ctx.protocol_version in MODERN_PROTOCOL_VERSIONS
        initialized: InitializedClient | None = (
            None if stateless else _connection(ctx).state.get("initialized")
        )
        with as_mcp_errors(stateless):
            if ctx.request_id is None:
                if initialized and ctx.method == "notifications/roots/list_changed":
                    await _target(ctx).roots_changed(initialized.client)
                return await call_next(ctx)
            if not stateless and ctx.method == "initialize":
                return await self._initialize(ctx, call_next)
            if not stateless and (ctx.method == "ping" or initialized is None):
                return await call_next(ctx)
            rpc = McpRequest(ctx.request_id, ctx.method, _validated(ctx), _target(ctx), initialized)
        return await self._dispatcher.answer(rpc, SdkChannel(ctx.session._request_outbound))

    async def _initialize(self, ctx: Context, call_next: CallNext) -> HandlerResult:
        handshake = await call_next(ctx)
        assert isinstance(handshake, dict)
        connection, target, params = _connection(ctx), _target(ctx), dict(ctx.params or {})
        dialect = Dialect(False, protocol.without_tasks(params["capabilities"]))
        client = ClientState(dialect, protocol.LOG_LEVELS[0], connection.initialized.is_set)
        if "roots" in dialect.capabilities:
            await target.roots_changed(client)  # a running server has an earlier client's
        directory = target.directory(client)
        listener = Listener(directory, ListeningPeer(client, SdkChannel(connection)))
        await connection.exit_stack.enter_async_context(self._dispatcher.listening(listener))
        connection.state["initialized"] = initialized = InitializedClient(
            client, listener, handshake["protocolVersion"]
        )
        info, capabilities, instructions = await directory.greeting()
        target.initialized = initialized
        if connection.session_id is not None:
            connection.exit_stack.enter_context(
                self._shortcut.serving(connection.session_id, initialized)
            )
        greeting = handshake | {"serverInfo": info, "capabilities": capabilities}
        return greeting | {"instructions": instructions} if instructions else greeting


@asynccontextmanager
async def open_mcp_front(switchboard: Switchboard) -> AsyncIterator[McpFront]:
    async with anyio.create_task_group() as tasks:
        front = McpFront(switchboard, tasks)
        async with front.http.run():
            yield front
        tasks.cancel_scope.cancel()


def _readable_by_sdk(body: bytes) -> bytes:
    """The SDK takes a lone surrogate for a syntax error."""
    message = parse_line(body, replace_bad_bytes=False)
    replaced = replace_lone_surrogates(message)
    return body if replaced is message else dumps_ascii(replaced)


async def _without_lone_surrogates(ctx: Context, call_next: CallNext) -> HandlerResult:
    """The SDK cannot encode a lone surrogate, and would leave the request unanswered."""
    try:
        result: HandlerResult = replace_lone_surrogates(await call_next(ctx))
    except MCPError as error:
        raise as_sdk_error(error.error.code, error.error.message, error.error.data) from None
    return result


def _connection(ctx: Context) -> Connection:
    return ctx.session._connection


def _target(ctx: Context) -> Target:
    assert ctx.request is not None
    target: Target = ctx.request.scope[_TARGET]
    return target


def _validated(ctx: Context) -> JsonObject:
    try:
        validate_client_request(ctx.method, ctx.protocol_version, ctx.params)
    except KeyError:
        raise RpcError(METHOD_NOT_FOUND, "Method not found", ctx.method) from None
    return dict(ctx.params or {})
