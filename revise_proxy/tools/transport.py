"""JSON-RPC with one server, whatever carries it."""

from collections.abc import Awaitable, Callable, Mapping
from typing import NamedTuple, Protocol

import anyio
from mcp.shared.exceptions import MCPError
from mcp_types import CONNECTION_CLOSED, ErrorData

from revise_proxy.config.redaction import bare_urls, redacted, redacted_content
from revise_proxy.core.values import Json, JsonObject
from revise_proxy.tools.errors import Lost, RpcError, UpstreamError
from revise_proxy.wire.json_bytes import replace_lone_surrogates

_SHUTTING_DOWN = (CONNECTION_CLOSED, "Connection closed")


class Handlers(NamedTuple):
    """Callbacks for a server's own requests and notifications.

    Notifications arrive in order, and before any result that the server sent later.
    """

    on_request: Callable[[str, JsonObject | None], Awaitable[JsonObject]]
    on_notification: Callable[[str, JsonObject], None]


class RequestOptions(NamedTuple):
    """How one request is sent: its protocol, its time limit, and whether it can be cancelled."""

    version: str | None  # none until the handshake has ended
    stateless: bool
    seconds: float | None = None
    input_schema: Json = None  # over HTTP, it says which arguments are repeated as headers
    cancellable: bool = True  # false for `initialize` and `server/discover`


class Transport(Protocol):
    """Sends JSON-RPC requests to one server, and matches the answers to them."""

    closed: anyio.Event
    ending: str  # why it closed, as far as is known
    secrets: dict[str, str]  # what the server has been given, and so may quote

    async def request(self, method: str, params: JsonObject, options: RequestOptions) -> JsonObject:
        """Raises `UpstreamError`. The server is told of a request that is given up."""

    async def notify(self, method: str, options: RequestOptions) -> None: ...


def error_answer(server: str, error: ErrorData, secrets: Mapping[str, str]) -> UpstreamError:
    code, message = error.code, redacted(error.message, secrets)
    if (code, message) == _SHUTTING_DOWN:  # so it was cut off, and not refused
        return unusable(server, message)
    return RpcError(code, message, redacted_content(error.data, secrets))


def as_sdk_error(code: int, message: str, data: Json) -> MCPError:
    """An error that the SDK is able to send."""
    return MCPError(code, *replace_lone_surrogates([message, data]))


def unusable(server: str, detail: str) -> Lost:
    return Lost(f"the server `{server}` gave no usable answer ({bare_urls(detail):.200})")


def timed_out(server: str, options: RequestOptions) -> Lost:
    limit = f"its `timeout:` of {options.seconds:g} s"
    return Lost(f"the server `{server}` did not answer within {limit}")


def sent_too_much(limit: int) -> str:
    return f"sent a message of more than {limit} bytes; raise its `max_message:` to allow that"
