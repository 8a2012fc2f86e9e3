"""One connection to a server, speaking whichever generation the server does."""

from typing import Any

from mcp_types import (
    CLIENT_CAPABILITIES_META_KEY,
    CLIENT_INFO_META_KEY,
    PROTOCOL_VERSION_META_KEY,
    SERVER_INFO_META_KEY,
)
from mcp_types.version import LATEST_HANDSHAKE_VERSION, LATEST_MODERN_VERSION

from revise_proxy.core.values import Json, JsonObject
from revise_proxy.tools.errors import Lost, NotSent, RpcError
from revise_proxy.tools.protocol import PROXY_INFO, Dialect, bare_result
from revise_proxy.tools.wire import Terms, Wire

_PROBE_SECONDS = 10  # some old servers never answer a method that they do not know


class Link:
    def __init__(self, name: str, wire: Wire, dialect: Dialect) -> None:
        self.new = False
        self.version = LATEST_HANDSHAKE_VERSION
        self.info: JsonObject = {}
        self.capabilities: JsonObject = {}
        self.instructions: str | None = None
        self.closed = wire.closed
        self._name = name
        self._wire = wire
        self._dialect = dialect

    @property
    def ending(self) -> str:
        return f"the server `{self._name}` {self._wire.ending}"

    def offers(self, capability: str, feature: str | None = None) -> bool:
        details = self.capabilities.get(capability)
        return isinstance(details, dict) and (feature is None or bool(details.get(feature)))

    async def greet(self, new_first: bool) -> None:
        """Agree on a generation: the client's own if the server has it, so nothing is lost."""
        if new_first and await self._discover():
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
        terms = Terms(self.version, self.new, seconds, input_schema)
        return bare_result(await self._send(method, params, terms))

    async def notify(self, method: str) -> None:
        await self._wire.notify(method, Terms(self.version, self.new))

    async def _discover(self) -> bool:
        self.version = LATEST_MODERN_VERSION
        terms = Terms(self.version, new=True, seconds=_PROBE_SECONDS, cancellable=False)
        try:
            found = await self._send("server/discover", {}, terms)
        except (RpcError, Lost):
            found = {}
        self.new = self.version in _part(found, "supportedVersions", list)
        self._adopt(found, _part(_part(found, "_meta", dict), SERVER_INFO_META_KEY, dict))
        return self.new

    async def _initialize(self) -> None:
        hello = {
            "protocolVersion": LATEST_HANDSHAKE_VERSION,
            "capabilities": self._dialect.capabilities,
            "clientInfo": PROXY_INFO,
        }
        answer = await self._send("initialize", hello, Terms(None, new=False, cancellable=False))
        self.version = _part(answer, "protocolVersion", str) or LATEST_HANDSHAKE_VERSION
        self._adopt(answer, _part(answer, "serverInfo", dict))
        await self.notify("notifications/initialized")

    def _adopt(self, greeting: JsonObject, info: JsonObject) -> None:
        self.info = info
        self.capabilities = _part(greeting, "capabilities", dict)
        self.instructions = _part(greeting, "instructions", str) or None

    async def _send(self, method: str, params: JsonObject, terms: Terms) -> JsonObject:
        if self.closed.is_set():
            raise NotSent(self.ending)
        if terms.new:
            envelope = {
                PROTOCOL_VERSION_META_KEY: terms.version,
                CLIENT_INFO_META_KEY: PROXY_INFO,
                CLIENT_CAPABILITIES_META_KEY: {},  # unless a client waits for this request
            }
            params = params | {"_meta": envelope | params.get("_meta", {})}
        return await self._wire.request(method, params, terms)


def _part(message: JsonObject, key: str, kind: type) -> Any:
    """A field of the type expected, or else an empty one."""
    return message[key] if isinstance(message.get(key), kind) else kind()
