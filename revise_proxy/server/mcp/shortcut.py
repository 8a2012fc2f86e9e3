"""A tool call over HTTP. It is answered in plain JSON, unless something has to be sent before."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import anyio
from mcp.server.streamable_http import REQUEST_CANCELLED, check_accept_headers
from mcp.shared.inbound import ERROR_CODE_HTTP_STATUS
from mcp_types import INTERNAL_ERROR, INVALID_PARAMS, INVALID_REQUEST, PARSE_ERROR
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import Send

from revise_proxy.core.values import Json, JsonObject
from revise_proxy.server.http.responses import cancel_side_tasks, disconnected
from revise_proxy.server.mcp.active_calls import ActiveCalls, as_call
from revise_proxy.server.mcp.dispatcher import (
    InitializedClient,
    McpRequest,
    ProtocolDispatcher,
    Target,
)
from revise_proxy.tools.lines import encode_line, parse_line
from revise_proxy.tools.protocol import error_response
from revise_proxy.wire.sse import KEEP_ALIVE, SseEvent

KEEP_ALIVE_SECONDS = 15.0

_QUICK_SECONDS = 0.05  # a call that ends sooner needs no keep-alive or disconnect task
# The SDK forgets a client that it has not heard from, so a call goes through it this often.
_SIGN_OF_LIFE_SECONDS = 3600
# With 400, these would blame the envelope, which has been checked.
_SERVERS_OWN_ERRORS = (PARSE_ERROR, INVALID_REQUEST, INVALID_PARAMS)
_CUT_OFF = "revise-proxy is stopping, so this may or may not have run; `revise_status` will say"
_STREAM_HEADERS = [
    (b"content-type", b"text/event-stream"),
    (b"cache-control", b"no-cache, no-transform"),
    (b"x-accel-buffering", b"no"),
]


@dataclass(slots=True)
class _ClientEntry:
    """What the shortcut keeps for one handshake client."""

    initialized: InitializedClient
    calls: ActiveCalls
    seen_by_sdk_at: float = field(default_factory=anyio.current_time)


class Shortcut:
    """Answers well-formed tool calls over HTTP itself, and leaves other messages to the SDK."""

    def __init__(self, dispatcher: ProtocolDispatcher) -> None:
        self._dispatcher = dispatcher
        self._known: dict[str, _ClientEntry] = {}  # by `Mcp-Session-Id`

    @contextmanager
    def serving(self, its_id: str, initialized: InitializedClient) -> Iterator[None]:
        calls = ActiveCalls(self._dispatcher)
        if earlier := self._known.get(its_id):  # the client sent `initialize` twice
            calls = earlier.calls
        self._known[its_id] = _ClientEntry(initialized, calls)
        try:
            yield
        finally:
            self._known.pop(its_id, None)
            calls.close()

    async def takes(self, target: Target, request: Request, body: bytes, send: Send) -> bool:
        headers = request.headers
        is_json = headers.get("content-type", "").partition(";")[0] == "application/json"
        if request.method != "POST" or not is_json or not all(check_accept_headers(request)):
            return False
        message = parse_line(body, replace_bad_bytes=False)
        if (known := self._known.get(headers.get("mcp-session-id", ""))) is not None:
            return await self._takes_from_handshake_client(known, message, target, request, send)
        if (rpc := as_call(message, target, None)) is not None:
            await _answer(rpc, ActiveCalls(self._dispatcher), request, send)
        return rpc is not None

    async def _takes_from_handshake_client(
        self, known: _ClientEntry, message: Json, target: Target, request: Request, send: Send
    ) -> bool:
        if known.calls.take(message):
            await Response(status_code=202)(request.scope, request.receive, send)
            return True
        version, now = known.initialized.version, anyio.current_time()
        rpc = as_call(message, target, known.initialized)
        if rpc is None or request.headers.get("mcp-protocol-version", version) != version:
            return False
        if now - known.seen_by_sdk_at >= _SIGN_OF_LIFE_SECONDS:
            known.seen_by_sdk_at = now
            return False
        await _answer(rpc, known.calls, request, send)
        return True


async def _answer(rpc: McpRequest, calls: ActiveCalls, request: Request, send: Send) -> None:
    reply, scope, loop = _Reply(send), calls.begin(rpc), asyncio.get_running_loop()
    side_tasks: list[asyncio.Task[None]] = []

    async def cancel_when_the_client_goes() -> None:
        await disconnected(request.receive)
        scope.cancel()

    def start_side_tasks() -> None:
        side_tasks.append(loop.create_task(reply.keep_alive()))
        # A handshake client cancels by a notification. If it disconnects, it may still come back.
        if rpc.initialized is None:
            side_tasks.append(loop.create_task(cancel_when_the_client_goes()))

    timer = loop.call_later(_QUICK_SECONDS, start_side_tasks)
    response = None
    try:
        response = await calls.run(rpc, scope, reply.write)
        response = response or error_response(rpc.id, REQUEST_CANCELLED, "Request cancelled")
    finally:
        timer.cancel()
        cancel_side_tasks(side_tasks)
        response = response or error_response(rpc.id, INTERNAL_ERROR, _CUT_OFF)
        # This never waits, so a cancellation cannot interrupt it.
        await reply.end(response, _status(rpc, response))


def _status(rpc: McpRequest, response: JsonObject) -> int:
    code = response.get("error", {}).get("code")
    if rpc.initialized is not None or code in _SERVERS_OWN_ERRORS:
        return 200
    return ERROR_CODE_HTTP_STATUS.get(code, 200)


class _Reply:
    """An HTTP response in plain JSON. It becomes a stream if a message precedes the result."""

    def __init__(self, send: Send) -> None:
        self._send = send
        self._streams = self._ended = False

    async def write(self, message: JsonObject) -> None:
        await self._stream(_event(message))

    async def keep_alive(self) -> None:
        while True:
            await anyio.sleep(KEEP_ALIVE_SECONDS)
            await self._stream(KEEP_ALIVE)

    async def end(self, response: JsonObject, status: int) -> None:
        self._ended = True
        body = _event(response) if self._streams else encode_line(response)
        if not self._streams:
            headers = [
                (b"content-type", b"application/json"),
                (b"content-length", b"%d" % len(body)),
            ]
            await self._send({"type": "http.response.start", "status": status, "headers": headers})
        await self._send({"type": "http.response.body", "body": body})

    async def _stream(self, data: bytes) -> None:
        if self._ended:
            return
        if not self._streams:
            self._streams = True
            await self._send(
                {"type": "http.response.start", "status": 200, "headers": _STREAM_HEADERS}
            )
        await self._send({"type": "http.response.body", "body": data, "more_body": True})


def _event(message: JsonObject) -> bytes:
    return SseEvent.strict(message, "message").encode()
