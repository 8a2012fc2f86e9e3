"""Ways back to a client, on top of the SDK's channels."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import anyio
from mcp.shared.dispatcher import CallOptions, Outbound
from mcp.shared.exceptions import MCPError

from revise_proxy.core.values import Json, JsonObject
from revise_proxy.tools.errors import RpcError
from revise_proxy.tools.protocol import NEEDS, Dialect
from revise_proxy.wire.json_bytes import replace_lone_surrogates


@dataclass(slots=True, eq=False)
class ClientState:
    """A client's capabilities and settings.

    They last for a handshake client's connection, or for one request of a stateless client.
    """

    dialect: Dialect
    log_level: str | None
    ready: Callable[[], bool] = lambda: True  # false until the handshake has ended
    subscribed: set[str] = field(default_factory=set)

    def is_capable_of(self, method: str) -> bool:
        return method not in NEEDS or NEEDS[method] in self.dialect.capabilities


@dataclass(slots=True)
class Question:
    """A server's request to a client, waiting for the client's answer."""

    request: JsonObject
    answered: anyio.Event = field(default_factory=anyio.Event)
    answer: JsonObject = field(default_factory=dict)

    def settle(self, answer: JsonObject) -> None:
        self.answer = answer
        self.answered.set()


@dataclass(frozen=True, slots=True)
class SdkChannel:
    """One of the SDK's channels to a client, guarded against values that it cannot encode."""

    channel: Outbound

    async def send_raw_request(
        self, method: str, params: Mapping[str, Json] | None, opts: CallOptions | None = None
    ) -> JsonObject:
        return await self.channel.send_raw_request(method, replace_lone_surrogates(params), opts)

    async def notify(
        self, method: str, params: Mapping[str, Json] | None, opts: CallOptions | None = None
    ) -> None:
        await self.channel.notify(method, replace_lone_surrogates(params), opts)


@dataclass(frozen=True, slots=True)
class ChannelPeer:
    """A `Peer` that reaches its client through one outbound channel."""

    client: ClientState
    channel: Outbound

    @property
    def dialect(self) -> Dialect:
        return self.client.dialect

    @property
    def log_level(self) -> str | None:
        return self.client.log_level

    def can_answer(self, method: str) -> bool:
        return (
            not self.dialect.stateless and self.client.ready() and self.client.is_capable_of(method)
        )

    async def ask(self, method: str, params: JsonObject | None) -> JsonObject:
        try:
            return await self.channel.send_raw_request(method, params)
        except MCPError as error:
            raise RpcError(error.error.code, error.error.message, error.error.data) from None

    async def notify(self, method: str, params: JsonObject | None) -> None:
        await self.channel.notify(method, params)
