"""A tool call over HTTP. It is answered in plain JSON, unless something has to be sent before."""

import asyncio
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import anyio
from mcp.server.streamable_http import REQUEST_CANCELLED, check_accept_headers
from mcp.shared.inbound import ERROR_CODE_HTTP_STATUS
from mcp_types import INVALID_PARAMS, INVALID_REQUEST, PARSE_ERROR
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import Send

from revise_proxy.core.values import Json, JsonObject
from revise_proxy.models.sse import SseEvent
from revise_proxy.server.http import disconnected, json_response
from revise_proxy.server.mcp.exchanges import Exchanges, as_call
from revise_proxy.server.mcp.generations import Asked, Generations, Greeted, Target
from revise_proxy.tools.lines import parse_line

KEEP_ALIVE_SECONDS = 15.0

_QUICK_SECONDS = 0.05  # a call that ends sooner needs no task to attend it
# The SDK forgets a client that it has not heard from, so a call goes through it this often.
_SIGN_OF_LIFE_SECONDS = 3600
# With 400, these would blame the envelope, which has been checked.
_SERVERS_OWN_ERRORS = (PARSE_ERROR, INVALID_REQUEST, INVALID_PARAMS)
_STREAM_HEADERS = [
    (b"content-type", b"text/event-stream"),
    (b"cache-control", b"no-cache, no-transform"),
    (b"x-accel-buffering", b"no"),
]


@dataclass(slots=True)
class _Known:
    greeted: Greeted
    exchanges: Exchanges
    shown_at: float = field(default_factory=anyio.current_time)  # to the SDK


class Shortcut:
    def __init__(self, generations: Generations) -> None:
        self._generations = generations
        self._known: dict[str, _Known] = {}  # by `Mcp-Session-Id`

    @contextmanager
    def serving(self, its_id: str, greeted: Greeted) -> Iterator[None]:
        exchanges = Exchanges(self._generations)
        if earlier := self._known.get(its_id):  # it has greeted twice
            exchanges = earlier.exchanges
        self._known[its_id] = _Known(greeted, exchanges)
        try:
            yield
        finally:
            self._known.pop(its_id, None)
            exchanges.close()

    async def takes(self, target: Target, request: Request, body: bytes, send: Send) -> bool:
        headers = request.headers
        is_json = headers.get("content-type", "").partition(";")[0] == "application/json"
        if request.method != "POST" or not is_json or not all(check_accept_headers(request)):
            return False
        message = parse_line(body)
        if (known := self._known.get(headers.get("mcp-session-id", ""))) is not None:
            return await self._takes_of_old(known, message, target, request, send)
        if (asked := as_call(message, target, None)) is not None:
            await _answer(asked, Exchanges(self._generations), request, send)
        return asked is not None

    async def _takes_of_old(
        self, known: _Known, message: Json, target: Target, request: Request, send: Send
    ) -> bool:
        if known.exchanges.take(message):
            await Response(status_code=202)(request.scope, request.receive, send)
            return True
        version, now = known.greeted.version, anyio.current_time()
        asked = as_call(message, target, known.greeted)
        as_agreed = request.headers.get("mcp-protocol-version", version) == version
        if asked is None or not as_agreed or now - known.shown_at >= _SIGN_OF_LIFE_SECONDS:
            known.shown_at = now if asked and as_agreed else known.shown_at
            return False
        await _answer(asked, known.exchanges, request, send)
        return True


async def _answer(asked: Asked, exchanges: Exchanges, request: Request, send: Send) -> None:
    stream, scope, loop = _Stream(send), exchanges.begin(asked), asyncio.get_running_loop()
    attendants: list[asyncio.Task[None]] = []

    async def cancel_when_the_client_goes() -> None:
        await disconnected(request.receive)
        scope.cancel()

    def attend() -> None:
        attendants.append(loop.create_task(stream.keep_alive()))
        if asked.greeted is None:  # an old client says so instead, and may only have lost touch
            attendants.append(loop.create_task(cancel_when_the_client_goes()))

    timer = loop.call_later(_QUICK_SECONDS, attend)
    try:
        response = await exchanges.run(asked, scope, stream.write)
    finally:
        timer.cancel()
        for attendant in attendants:
            attendant.cancel()

    cancelled = {"code": REQUEST_CANCELLED, "message": "Request cancelled"}
    response = response or {"jsonrpc": "2.0", "id": asked.id, "error": cancelled}
    if stream.started:
        await stream.write(response, last=True)
    else:
        await json_response(response, _status(asked, response))(
            request.scope, request.receive, send
        )


def _status(asked: Asked, response: JsonObject) -> int:
    code = response.get("error", {}).get("code")
    if asked.greeted is not None or code in _SERVERS_OWN_ERRORS:
        return 200
    return ERROR_CODE_HTTP_STATUS.get(code, 200)


class _Stream:
    def __init__(self, send: Send) -> None:
        self.started = False
        self._send = send

    async def write(self, message: JsonObject, last: bool = False) -> None:
        await self._write(SseEvent(json.dumps(message).encode(), b"message").encode(), last)

    async def keep_alive(self) -> None:
        while True:
            await anyio.sleep(KEEP_ALIVE_SECONDS)
            await self._write(b": keep-alive\n\n")

    async def _write(self, data: bytes, last: bool = False) -> None:
        if not self.started:
            self.started = True
            await self._send(
                {"type": "http.response.start", "status": 200, "headers": _STREAM_HEADERS}
            )
        await self._send({"type": "http.response.body", "body": data, "more_body": not last})
