"""One connection to a server, in whichever protocol the server speaks."""

from typing import Any

from mcp_types import (
    CLIENT_CAPABILITIES_META_KEY,
    CLIENT_INFO_META_KEY,
    PROTOCOL_VERSION_META_KEY,
    SERVER_INFO_META_KEY,
)
from mcp_types.version import LATEST_HANDSHAKE_VERSION, LATEST_MODERN_VERSION

from revise_proxy.config.redaction import redacted_content
from revise_proxy.core.values import Json, JsonObject
from revise_proxy.tools.errors import Lost, NeedsLogin, NotSent, Rejected, RpcError, TurnedAway
from revise_proxy.tools.protocol import PROXY_INFO, Dialect, bare_result
from revise_proxy.tools.transport import RequestOptions, Transport

_PROBE_SECONDS = 10  # some handshake servers never answer a method that they do not know


class ServerConnection:
    """A transport, with the protocol version and the capabilities that the server announced."""

    def __init__(self, name: str, transport: Transport, dialect: Dialect) -> None:
        self.stateless = False
        self.version = LATEST_HANDSHAKE_VERSION
        self.info: JsonObject = {}
        self.capabilities: JsonObject = {}
        self.instructions: str | None = None
        self.closed = transport.closed
        self._name = name
        self._transport = transport
        self._dialect = dialect

    @property
    def ending(self) -> str:
        return f"the server `{self._name}` {self._transport.ending}"

    def offers(self, capability: str, feature: str | None = None) -> bool:
        details = self.capabilities.get(capability)
        return isinstance(details, dict) and (feature is None or bool(details.get(feature)))

    async def greet(self, stateless_first: bool) -> None:
        """Agree on a protocol. The client's own is tried first, as it needs no translation."""
        if stateless_first and await self._discover():
            return
        try:
            await self._initialize()
        except RpcError:
            if not await self._discover():
                raise

    async def request(
        self,
        method: str,
        params: JsonObject,
        seconds: float | None = None,
        input_schema: Json = None,
    ) -> JsonObject:
        options = RequestOptions(self.version, self.stateless, seconds, input_schema)
        result = bare_result(await self._send(method, params, options))
        if result.get("isError"):
            return dict(redacted_content(result, self._transport.secrets))
        return result

    async def notify(self, method: str) -> None:
        await self._transport.notify(method, RequestOptions(self.version, self.stateless))

    async def _discover(self) -> bool:
        self.version = LATEST_MODERN_VERSION
        options = RequestOptions(
            self.version, stateless=True, seconds=_PROBE_SECONDS, cancellable=False
        )
        try:
            found = await self._send("server/discover", {}, options)
        except NeedsLogin:
            raise
        except (RpcError, Lost, Rejected, TurnedAway):  # any may be how it takes an unknown method
            found = {}
        self.stateless = self.version in _part(found, "supportedVersions", list)
        self._adopt(found, _part(_part(found, "_meta", dict), SERVER_INFO_META_KEY, dict))
        return self.stateless

    async def _initialize(self) -> None:
        hello = {
            "protocolVersion": LATEST_HANDSHAKE_VERSION,
            "capabilities": self._dialect.capabilities,
            "clientInfo": PROXY_INFO,
        }
        answer = await self._send(
            "initialize", hello, RequestOptions(None, stateless=False, cancellable=False)
        )
        self.version = _part(answer, "protocolVersion", str) or LATEST_HANDSHAKE_VERSION
        self._adopt(answer, _part(answer, "serverInfo", dict))
        await self.notify("notifications/initialized")

    def _adopt(self, greeting: JsonObject, info: JsonObject) -> None:
        self.info = info
        self.capabilities = _part(greeting, "capabilities", dict)
        self.instructions = _part(greeting, "instructions", str) or None

    async def _send(self, method: str, params: JsonObject, options: RequestOptions) -> JsonObject:
        if self.closed.is_set():
            raise NotSent(self.ending)
        if options.stateless:
            envelope = {
                PROTOCOL_VERSION_META_KEY: options.version,
                CLIENT_INFO_META_KEY: PROXY_INFO,
                CLIENT_CAPABILITIES_META_KEY: {},  # unless a client waits for this request
            }
            params = params | {"_meta": envelope | params.get("_meta", {})}
        return await self._transport.request(method, params, options)


def _part(message: JsonObject, key: str, kind: type) -> Any:
    """A field of the type expected, or else an empty one."""
    return message[key] if isinstance(message.get(key), kind) else kind()
