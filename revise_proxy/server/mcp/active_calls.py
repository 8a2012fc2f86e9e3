"""Tool calls that go round the SDK's transports, which cost more than all the rest of a call.

Only a well-formed call comes this way. Any other message goes to the SDK, whose errors then apply.
"""

import logging
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from typing import Any
from uuid import uuid4

import anyio
from mcp.shared.exceptions import MCPError
from mcp.shared.inbound import (
    InboundModernRoute,
    classify_inbound_request,
    find_duplicated_routing_header,
)
from mcp_types import CONNECTION_CLOSED, INTERNAL_ERROR, PROTOCOL_VERSION_META_KEY
from mcp_types.methods import validate_client_request

from revise_proxy.core.values import Json, JsonObject
from revise_proxy.server.mcp.dispatcher import (
    InitializedClient,
    McpRequest,
    ProtocolDispatcher,
    Target,
)
from revise_proxy.server.mcp.peers import Question
from revise_proxy.tools.protocol import CANCELLED, notification

logger = logging.getLogger(__name__)

Write = Callable[[JsonObject], Awaitable[None]]


def as_call(
    message: Json, target: Target, initialized: InitializedClient | None
) -> McpRequest | None:
    match message:
        case {"jsonrpc": "2.0", "method": "tools/call", "id": request_id, "params": dict(params)}:
            version = initialized.version if initialized else _stateless_version(message, target)
            if (
                version
                and type(request_id) in (int, str)
                and _is_valid(params, version, initialized)
            ):
                return McpRequest(request_id, "tools/call", params, target, initialized)
    return None


def _stateless_version(message: JsonObject, target: Target) -> str | None:
    if target.headers is not None and find_duplicated_routing_header(target.headers.items()):
        return None
    route = classify_inbound_request(message, headers=target.headers)
    return route.protocol_version if isinstance(route, InboundModernRoute) else None


def _is_valid(params: JsonObject, version: str, initialized: InitializedClient | None) -> bool:
    try:
        validate_client_request("tools/call", version, params)
    except ValueError:
        return False
    return initialized is None or PROTOCOL_VERSION_META_KEY not in (params.get("_meta") or {})


class ActiveCalls:
    """One client's running tool calls, and the questions that servers have asked during them."""

    def __init__(self, dispatcher: ProtocolDispatcher) -> None:
        self._dispatcher = dispatcher
        self._calls: dict[anyio.CancelScope, str] = {}  # their ids, as text
        self._questions: dict[str, Question] = {}

    def begin(self, rpc: McpRequest) -> anyio.CancelScope:
        """At once, since the very next message may cancel it."""
        self._calls[scope := anyio.CancelScope()] = str(rpc.id)
        return scope

    async def run(
        self, rpc: McpRequest, scope: anyio.CancelScope, write: Write
    ) -> JsonObject | None:
        """The response, or None if it was cancelled. What comes before it goes to `write`."""
        channel = _Channel(self, write)
        outcome: JsonObject = {}
        try:
            with scope:
                await anyio.lowlevel.checkpoint_if_cancelled()
                outcome = {"result": await self._dispatcher.answer(rpc, channel)}
        except MCPError as error:
            outcome = {"error": error.error.model_dump(exclude_none=True)}
        except Exception:
            logger.exception("a call to %s raised", rpc.params["name"])
            outcome = {"error": {"code": INTERNAL_ERROR, "message": "Internal server error"}}
        finally:
            channel.open = False
            del self._calls[scope]
        return None if scope.cancel_called else {"jsonrpc": "2.0", "id": rpc.id, **outcome}

    def take(self, message: Json) -> bool:
        """Act on a message that cancels one of the calls or answers a question, and say if so."""
        match message:
            case {"method": "notifications/cancelled", "params": {"requestId": wanted}}:
                scopes = [scope for scope, its_id in self._calls.items() if its_id == str(wanted)]
                for scope in scopes:
                    scope.cancel()
                return bool(scopes)
            case {"id": str(its_id)} if its_id in self._questions and "method" not in message:
                self._questions[its_id].settle(message)
                return True
        return False

    def close(self) -> None:
        for scope in self._calls:
            scope.cancel()
        for question in self._questions.values():
            question.settle({})

    async def ask(self, request: JsonObject, write: Write) -> JsonObject:
        its_id = uuid4().hex  # so that a late answer from an earlier connection fits no question
        self._questions[its_id] = question = Question(request)
        try:
            await write(request | {"id": its_id})
            await question.answered.wait()
        finally:
            del self._questions[its_id]
            if not question.answered.is_set():
                with anyio.move_on_after(1, shield=True):
                    await write(notification(CANCELLED, {"requestId": its_id}))
        match question.answer:
            case {"result": dict(result)}:
                return result
            case {"error": {"code": int(code), "message": str(text)} as error}:
                raise MCPError(code, text, error.get("data"))
        raise MCPError(CONNECTION_CLOSED, "the client gave no usable answer")


@dataclass(slots=True)
class _Channel:
    """The way back to the client for as long as one call runs."""

    calls: ActiveCalls
    write: Write
    open: bool = True

    async def send_raw_request(
        self, method: str, params: Mapping[str, Any] | None, opts: object = None
    ) -> JsonObject:
        if not self.open:
            raise MCPError(CONNECTION_CLOSED, "the client's call has ended")
        return await self.calls.ask(notification(method, params), self.write)

    async def notify(
        self, method: str, params: Mapping[str, Any] | None, opts: object = None
    ) -> None:
        if self.open:
            await self.write(notification(method, params))
