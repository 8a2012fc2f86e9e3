"""One connection to a server, speaking whichever generation the server does."""

import re
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager
from typing import Any

import anyio
import httpx2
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
from mcp_types import (
    CLIENT_CAPABILITIES_META_KEY,
    CLIENT_INFO_META_KEY,
    CONNECTION_CLOSED,
    PARSE_ERROR,
    PROTOCOL_VERSION_META_KEY,
    SERVER_INFO_META_KEY,
)
from mcp_types.version import LATEST_HANDSHAKE_VERSION, LATEST_MODERN_VERSION

from revise_proxy.config.redaction import bare_urls, redacted
from revise_proxy.core.values import Json, JsonObject
from revise_proxy.tools.errors import Lost, NotSent, RpcError, UpstreamError
from revise_proxy.tools.protocol import PROXY_INFO, Dialect, bare_result
from revise_proxy.tools.transport import Transport, sent_too_much

OnRequest = Callable[[str, JsonObject | None], Awaitable[JsonObject]]
OnNotification = Callable[[str, JsonObject], None]

_PROBE_SECONDS = 10  # some old servers never answer a method that they do not know
# The SDK reports these as errors from the server, though no answer of the server's was read.
_NO_ANSWER = ("Server returned an error response", "SSE stream failed", "Unexpected content type")
_TOO_LARGE = re.compile(r"exceeded the (\d{1,18}) byte limit")
_SHUTTING_DOWN = (CONNECTION_CLOSED, "Connection closed")


class SessionExpired(NotSent):
    """The server has forgotten the handshake, and did not look at the request."""


class Link:
    def __init__(
        self, name: str, transport: Transport, dialect: Dialect, secrets: Mapping[str, str]
    ) -> None:
        self.new = False
        self.version = LATEST_HANDSHAKE_VERSION
        self.info: JsonObject = {}
        self.capabilities: JsonObject = {}
        self.instructions: str | None = None
        self.closed = anyio.Event()
        self._name = name
        self._transport = transport
        self._dialect = dialect
        self._secrets = secrets
        self._dispatcher = JSONRPCDispatcher[TransportContext](transport.read, transport.write)

    @property
    def ending(self) -> str:
        return self._transport.ending

    def offers(self, capability: str, feature: str | None = None) -> bool:
        details = self.capabilities.get(capability)
        return isinstance(details, dict) and (feature is None or bool(details.get(feature)))

    @asynccontextmanager
    async def running(
        self, on_request: OnRequest, on_notification: OnNotification
    ) -> AsyncIterator[None]:
        async def answer(_: object, method: str, params: Mapping[str, Any] | None) -> JsonObject:
            try:
                return await on_request(method, None if params is None else dict(params))
            except RpcError as error:
                raise MCPError(error.code, str(error), error.data) from None

        def intercept(method: str, params: Mapping[str, Any] | None) -> bool:
            # An intercept runs in the order of the wire, so no result overtakes its progress.
            on_notification(method, dict(params or {}))
            return True

        async def run(*, task_status: anyio.abc.TaskStatus[None]) -> None:
            try:
                await self._dispatcher.run(answer, _ignore, intercept, task_status=task_status)
            finally:
                self.closed.set()

        async with anyio.create_task_group() as tasks:
            await tasks.start(run)
            yield
            tasks.cancel_scope.cancel()

    async def greet(self, new_first: bool) -> None:
        """Agree on a generation: the client's own if the server has it, so nothing is lost."""
        if new_first and await self._discover(_PROBE_SECONDS):
            return
        try:
            await self._initialize()
        except RpcError:
            if not await self._discover(_PROBE_SECONDS):
                raise

    async def request(
        self,
        method: str,
        params: JsonObject,
        seconds: float | None = None,
        input_schema: Json = None,
    ) -> JsonObject:
        if self.closed.is_set():
            raise NotSent(f"the server `{self._name}` {self.ending}")
        options: CallOptions = {"headers": self._headers(method, params, input_schema)}
        if seconds is not None:
            options["timeout"] = seconds
        return bare_result(await self._send(method, self._enveloped(params), options))

    async def notify(self, method: str) -> None:
        await self._dispatcher.notify(method, None, {"headers": self._headers(method, {})})

    async def _discover(self, seconds: float) -> bool:
        self.new, self.version = True, LATEST_MODERN_VERSION
        options: CallOptions = {
            "headers": self._headers("server/discover", {}),
            "timeout": seconds,
            "cancel_on_abandon": False,
        }
        try:
            found = await self._send("server/discover", self._enveloped({}), options)
        except (RpcError, Lost):
            found = {}
        self.new = self.version in _part(found, "supportedVersions", list)
        self._adopt(found, _part(_part(found, "_meta", dict), SERVER_INFO_META_KEY, dict))
        return self.new

    async def _initialize(self) -> None:
        self.new = False
        hello = {
            "protocolVersion": LATEST_HANDSHAKE_VERSION,
            "capabilities": self._dialect.capabilities,
            "clientInfo": PROXY_INFO,
        }
        answer = await self._send("initialize", hello, {"cancel_on_abandon": False})
        self.version = _part(answer, "protocolVersion", str) or LATEST_HANDSHAKE_VERSION
        self._adopt(answer, _part(answer, "serverInfo", dict))
        await self.notify("notifications/initialized")

    def _adopt(self, greeting: JsonObject, info: JsonObject) -> None:
        self.info = info
        self.capabilities = _part(greeting, "capabilities", dict)
        self.instructions = _part(greeting, "instructions", str) or None

    def _enveloped(self, params: JsonObject) -> JsonObject:
        if not self.new:
            return params
        envelope = {
            PROTOCOL_VERSION_META_KEY: self.version,
            CLIENT_INFO_META_KEY: PROXY_INFO,
            CLIENT_CAPABILITIES_META_KEY: {},  # unless a client waits for this request
        }
        return params | {"_meta": envelope | params.get("_meta", {})}

    def _headers(
        self, method: str, params: JsonObject, input_schema: Json = None
    ) -> dict[str, str]:
        headers = {inbound.MCP_PROTOCOL_VERSION_HEADER: self.version}
        if self.new:
            headers[inbound.MCP_METHOD_HEADER] = method
            if isinstance(name := params.get(inbound.NAME_BEARING_METHODS.get(method, "")), str):
                headers[inbound.MCP_NAME_HEADER] = inbound.encode_header_value(name)
            if input_schema is not None:
                marked = inbound.x_mcp_header_map(input_schema)
                headers |= inbound.mcp_param_headers(marked, params.get("arguments") or {})
        return headers

    async def _send(self, method: str, params: JsonObject, options: CallOptions) -> JsonObject:
        try:
            return await self._dispatcher.send_raw_request(method, params, options)
        except MCPError as error:
            raise self._explain(error, options.get("timeout")) from None

    def _explain(self, error: MCPError, seconds: float | None) -> UpstreamError:
        server, cause = f"the server `{self._name}`", error.__cause__
        if isinstance(error, SessionNotFoundError):
            return SessionExpired(f"{server} has forgotten its session")
        if isinstance(error, RequestTimeoutError):
            return Lost(f"{server} did not answer within its `timeout:` of {seconds:g} s")
        if isinstance(cause, httpx2.ConnectError | httpx2.ConnectTimeout):
            return NotSent(f"{server} cannot be reached ({cause or 'timed out'}); check its `url:`")
        if isinstance(error, ConnectionClosedError):
            return Lost(f"{server} {self.ending}")
        code, message = error.error.code, redacted(error.error.message, self._secrets)
        unread = code == PARSE_ERROR and message.startswith("Failed to parse")
        if unread or message.startswith(_NO_ANSWER) or (code, message) == _SHUTTING_DOWN:
            if limit := _TOO_LARGE.search(message):
                return Lost(f"{server} {sent_too_much(int(limit[1]))}")
            return Lost(f"{server} gave no usable answer ({bare_urls(message):.200})")
        return RpcError(code, message, error.error.data)


def _part(message: JsonObject, key: str, kind: type) -> Any:
    """A field of the type expected, or else an empty one."""
    return message[key] if isinstance(message.get(key), kind) else kind()


async def _ignore(*_: object) -> None:
    pass
