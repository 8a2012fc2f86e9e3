"""The transport to a server with a URL, on the SDK's transports."""

import logging
import re
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from functools import cache, partial
from ssl import SSLContext
from typing import Any
from urllib.parse import urlsplit

import anyio
import httpx2
from anyio.abc import TaskStatus
from mcp.client.sse import sse_client
from mcp.client.streamable_http import streamable_http_client
from mcp.shared import inbound
from mcp.shared.dispatcher import CallOptions
from mcp.shared.exceptions import (
    ConnectionClosedError,
    MCPError,
    RequestTimeoutError,
    SessionNotFoundError,
)
from mcp.shared.jsonrpc_dispatcher import JSONRPCDispatcher
from mcp.shared.transport_context import TransportContext
from mcp_types import PARSE_ERROR

from revise_proxy.config.network import is_loopback
from revise_proxy.config.redaction import redacted, secrets_of, strip_urls_from_record
from revise_proxy.config.server import ServerConfig
from revise_proxy.core.values import JsonObject
from revise_proxy.tools import transport
from revise_proxy.tools.errors import Lost, NotSent, RpcError, SessionExpired, UpstreamError
from revise_proxy.tools.transport import Handlers, RequestOptions
from revise_proxy.wire.json_bytes import replace_lone_surrogates

for _library in ("httpx2", "mcp.client.sse", "mcp.client.streamable_http"):
    logging.getLogger(_library).addFilter(strip_urls_from_record)

# The SDK reports these as errors from the server, though no answer of the server's was read.
_NO_ANSWER = ("Server returned an error response", "SSE stream failed", "Unexpected content type")
_TOO_LARGE = re.compile(r"exceeded the (\d{1,18}) byte limit")


class HttpTransport:
    def __init__(self, name: str, secrets: Mapping[str, str], streams: tuple[Any, Any]) -> None:
        self.closed = anyio.Event()
        self.ending = "closed the connection"
        self._name = name
        self._secrets = secrets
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
            return await self._dispatcher.send_raw_request(method, params, sdk_options)
        except MCPError as error:
            raise self._explain(error, options) from None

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

    def _explain(self, error: MCPError, options: RequestOptions) -> UpstreamError:
        server, cause = f"the server `{self._name}`", error.__cause__
        if isinstance(error, SessionNotFoundError):
            return SessionExpired(f"{server} has forgotten its session")
        if isinstance(error, RequestTimeoutError):
            return transport.timed_out(self._name, options)
        if isinstance(cause, httpx2.ConnectError | httpx2.ConnectTimeout):
            return NotSent(f"{server} cannot be reached ({cause or 'timed out'}); check its `url:`")
        if isinstance(error, ConnectionClosedError):
            return Lost(f"{server} {self.ending}")
        message = redacted(error.error.message, self._secrets)
        unread = error.error.code == PARSE_ERROR and message.startswith("Failed to parse")
        if not (unread or message.startswith(_NO_ANSWER)):
            return transport.error_answer(self._name, error.error, self._secrets)
        if limit := _TOO_LARGE.search(message):
            return Lost(f"{server} {transport.sent_too_much(int(limit[1]))}")
        return transport.unusable(self._name, message)


@asynccontextmanager
async def open_http(
    name: str, config: ServerConfig, handlers: Handlers
) -> AsyncIterator[HttpTransport]:
    async with _streams(config) as streams, anyio.create_task_group() as tasks:
        http = HttpTransport(name, secrets_of(config), streams)
        await tasks.start(http.run, handlers)
        yield http
        tasks.cancel_scope.cancel()


@asynccontextmanager
async def _streams(config: ServerConfig) -> AsyncIterator[tuple[Any, Any]]:
    assert config.url is not None
    headers = {name: value.get_secret_value() for name, value in config.headers.items()}
    if config.type == "sse":
        async with sse_client(config.url, headers, sse_read_timeout=24 * 3600) as streams:
            yield streams
        return
    remote = not is_loopback(urlsplit(config.url).hostname or "")
    client = httpx2.AsyncClient(
        headers=headers,
        timeout=httpx2.Timeout(None, connect=10),  # each call has its own time limit
        limits=httpx2.Limits(max_connections=None, keepalive_expiry=3),
        trust_env=remote,
        verify=_trusted_roots(trust_env=remote),
        event_hooks={"response": [partial(_limit_whole_body, config.max_message)]},
    )
    async with (
        client,
        streamable_http_client(
            config.url,
            http_client=client,
            max_sse_event_size=config.max_message,
            keep_open_on_network_error=True,
        ) as streams,
    ):
        yield streams


@cache
def _trusted_roots(trust_env: bool) -> SSLContext:
    """Once for all connections, since loading them holds the loop up for some 50 ms."""
    return httpx2.create_ssl_context(trust_env=trust_env)


async def _limit_whole_body(limit: int, response: httpx2.Response) -> None:
    """The SDK limits each event of a stream, but reads any other answer to its end."""
    decoded = response.aiter_bytes

    async def counted(chunk_size: int | None = None) -> AsyncIterator[bytes]:
        size = 0
        async for chunk in decoded(chunk_size):
            if (size := size + len(chunk)) > limit:
                raise httpx2.StreamError(f"it exceeded the {limit} byte limit")  # as for an event
            yield chunk

    if not response.headers.get("content-type", "").lower().startswith("text/event-stream"):
        response.aiter_bytes = counted  # type: ignore[method-assign,assignment]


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
