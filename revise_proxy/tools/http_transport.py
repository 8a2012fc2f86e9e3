"""The transport to a server with a URL, on the SDK's transports."""

import logging
import re
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from typing import Any

import anyio
import httpx2
from anyio.abc import TaskStatus
from mcp.client.oauth import OAuthError
from mcp.client.sse import sse_client
from mcp.client.streamable_http import streamable_http_client
from mcp.shared import inbound
from mcp.shared.dispatcher import CallOptions
from mcp.shared.exceptions import (
    ConnectionClosedError,
    MCPError,
    RequestTimeoutError,
)
from mcp.shared.jsonrpc_dispatcher import JSONRPCDispatcher
from mcp.shared.transport_context import TransportContext
from mcp_types import PARSE_ERROR

from revise_proxy.config.redaction import redacted, strip_urls_from_record, with_names_for
from revise_proxy.config.server import ServerConfig
from revise_proxy.core.values import JsonObject
from revise_proxy.tools import transport
from revise_proxy.tools.errors import (
    Lost,
    NotSent,
    RpcError,
    UpstreamError,
    root_cause,
)
from revise_proxy.tools.http_client import TOKEN_NAMES, RequestFailed, ServerClient
from revise_proxy.tools.oauth import Login
from revise_proxy.tools.surroundings import Surroundings
from revise_proxy.tools.transport import Handlers, RequestOptions
from revise_proxy.wire.json_bytes import replace_lone_surrogates

for _library in ("httpx2", "mcp.client.oauth", "mcp.client.sse", "mcp.client.streamable_http"):
    logging.getLogger(_library).addFilter(strip_urls_from_record)

# The SDK reports these as errors from the server, though no answer of the server's was read.
_NO_ANSWER = ("Server returned an error response", "SSE stream failed", "Unexpected content type")
_GREETING = "greeting"
_TOO_LARGE = re.compile(r"exceeded the (\d{1,18}) byte limit")


class HttpTransport:
    """JSON-RPC over either HTTP transport. Each failure says whether the call may have run."""

    def __init__(
        self, name: str, secrets: dict[str, str], login: Login | None, streams: tuple[Any, Any]
    ) -> None:
        self.closed = anyio.Event()
        self.ending = "closed the connection"
        self.secrets = secrets
        self._name = name
        self._login = login
        self._dispatcher = JSONRPCDispatcher[TransportContext](*streams)

    async def request(self, method: str, params: JsonObject, options: RequestOptions) -> JsonObject:
        params = replace_lone_surrogates(params)
        sdk_options: CallOptions = {
            "headers": _headers(method, params, options),
            "cancel_on_abandon": options.cancellable,
        }
        if options.seconds is not None:
            sdk_options["timeout"] = options.seconds
        try:
            result = await self._dispatcher.send_raw_request(method, params, sdk_options)
        except RequestFailed as failure:
            raise failure.error from None
        except OAuthError as error:
            assert self._login is not None
            raise self._login.explain(error, _kind_of(method, params)) from None
        except MCPError as error:
            raise self._explain(error, options) from None
        if self._login is None:
            return result
        self._login.answered(_kind_of(method, params))
        return self._without_tokens(result)

    async def notify(self, method: str, options: RequestOptions) -> None:
        await self._dispatcher.notify(method, None, {"headers": _headers(method, {}, options)})

    async def run(self, handlers: Handlers, *, task_status: TaskStatus[None]) -> None:
        async def answer(_: object, method: str, params: Mapping[str, Any] | None) -> JsonObject:
            try:
                result = await handlers.on_request(method, None if params is None else dict(params))
            except RpcError as error:
                raise transport.as_sdk_error(error.code, str(error), error.data) from None
            return dict(replace_lone_surrogates(result))

        def intercept(method: str, params: Mapping[str, Any] | None) -> bool:
            # An intercept runs in the order of arrival, so no result overtakes its progress.
            handlers.on_notification(method, dict(params or {}))
            return True

        try:
            await self._dispatcher.run(answer, _ignore, intercept, task_status=task_status)
        finally:
            self.closed.set()

    def _without_tokens(self, result: JsonObject) -> JsonObject:
        """A result is journalled, and even a success may quote the headers that were sent."""
        tokens = {name: self.secrets[name] for name in TOKEN_NAMES if name in self.secrets}
        return dict(with_names_for(result, tokens)) if tokens else result

    def _explain(self, error: MCPError, options: RequestOptions) -> UpstreamError:
        server, cause = f"the server `{self._name}`", error.__cause__
        if isinstance(error, RequestTimeoutError):
            return transport.timed_out(self._name, options)
        if isinstance(cause, httpx2.ConnectError | httpx2.ConnectTimeout):
            return NotSent(f"{server} cannot be reached ({cause or 'timed out'}); check its `url:`")
        if isinstance(error, ConnectionClosedError):
            return Lost(f"{server} {self.ending}")
        message = redacted(error.error.message, self.secrets)
        unread = error.error.code == PARSE_ERROR and message.startswith("Failed to parse")
        if not (unread or message.startswith(_NO_ANSWER)):
            return transport.error_answer(self._name, error.error, self.secrets)
        if limit := _TOO_LARGE.search(message):
            return Lost(f"{server} {transport.sent_too_much(int(limit[1]))}")
        return transport.unusable(self._name, message)


@asynccontextmanager
async def open_http(
    name: str, config: ServerConfig, surroundings: Surroundings, handlers: Handlers
) -> AsyncIterator[HttpTransport]:
    login = Login(name, config, surroundings) if config.may_log_in else None
    client = ServerClient(name, config, surroundings.network, login)
    try:
        async with _streams(config, client) as streams, anyio.create_task_group() as tasks:
            http = HttpTransport(name, client.secrets, login, streams)
            await tasks.start(http.run, handlers)
            yield http
            tasks.cancel_scope.cancel()
    except Exception as error:
        # The old transport's first request is made as it opens.
        if login is not None and isinstance(cause := root_cause(error), OAuthError):
            raise login.explain(cause, _GREETING) from None
        raise


@asynccontextmanager
async def _streams(config: ServerConfig, client: ServerClient) -> AsyncIterator[tuple[Any, Any]]:
    assert config.url is not None
    limit = config.max_message
    if config.type == "sse":
        async with sse_client(
            config.url, httpx_client_factory=lambda *_, **__: client, max_sse_event_size=limit
        ) as streams:
            yield streams
        return
    async with (
        client,
        streamable_http_client(
            config.url,
            http_client=client,
            max_sse_event_size=limit,
            keep_open_on_network_error=True,
        ) as streams,
    ):
        yield streams


def _kind_of(method: str, params: JsonObject) -> str:
    """A server may want a login for some requests only, such as the calls of one tool."""
    if method in ("initialize", "server/discover"):
        return _GREETING
    return f"{method} {params.get('name', '')}".rstrip()


def _headers(method: str, params: JsonObject, options: RequestOptions) -> dict[str, str]:
    headers = {inbound.MCP_PROTOCOL_VERSION_HEADER: options.version} if options.version else {}
    if options.stateless:
        headers[inbound.MCP_METHOD_HEADER] = method
        if isinstance(name := params.get(inbound.NAME_BEARING_METHODS.get(method, "")), str):
            headers[inbound.MCP_NAME_HEADER] = inbound.encode_header_value(name)
        if options.input_schema is not None:
            marked = inbound.x_mcp_header_map(options.input_schema)
            headers |= inbound.mcp_param_headers(marked, params.get("arguments") or {})
    return headers


async def _ignore(*_: object) -> None:
    pass
