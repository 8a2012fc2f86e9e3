"""Size and time limits on a client's connection, which uvicorn does not set."""

import asyncio
import logging
from collections.abc import Callable
from itertools import chain
from typing import Any

from starlette.types import Message, Receive, Scope, Send
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from revise_proxy.config.limits import LimitsConfig
from revise_proxy.core.errors import Cause
from revise_proxy.server.http.bodies import ARRIVED, LIMITS
from revise_proxy.server.http.responses import HttpError

logger = logging.getLogger(__name__)


class LimitedConnection(HttpToolsProtocol):
    """Limits a request's head and the reading of a response. `bodies.py` limits the body."""

    def __init__(self, limits: Callable[[], LimitsConfig], **arguments: Any) -> None:
        super().__init__(**arguments)
        self._limits = limits
        self._app, self.app = self.app, self._serve
        self._head_bytes: int | None = None  # None unless a head is on its way
        self._sender_timer: asyncio.TimerHandle | None = None
        self._reader_timer: asyncio.TimerHandle | None = None
        self._writable = asyncio.Event()
        self._writable.set()

    async def _serve(self, scope: Scope, receive: Receive, send: Send) -> None:
        # Uvicorn waits first and writes then. A correction cancels such a wait, and the
        # stream would go on without bytes that its codec counts as sent.
        async def write_then_wait(message: Message) -> None:
            await send(message)
            if message.get("more_body"):
                await self._writable.wait()

        scope[LIMITS] = limits = self._limits()
        app = self._app
        head = chain([scope["raw_path"], scope["query_string"]], *scope["headers"])
        if sum(map(len, head)) > limits.headers:
            app = HttpError(431, self._head_too_large(), Cause.LIMIT).response()
        await self._writable.wait()
        await app(scope, receive, write_then_wait)

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._time_the_sender()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._stop_timing_the_sender()
        self.resume_writing()

    def data_received(self, data: bytes) -> None:
        within_a_head = self._head_bytes is not None
        super().data_received(data)
        if within_a_head and self._head_bytes is not None:
            self._head_bytes += len(data)  # the parser keeps an unfinished header to itself
            if self._head_bytes > self._limits().headers:
                self._refuse("431 Request Header Fields Too Large", self._head_too_large())
        if self.cycle is None or self.cycle.response_complete:
            self._time_the_sender()  # of a head, or of the rest of a body that was refused

    def on_message_begin(self) -> None:
        super().on_message_begin()
        self._head_bytes = 0

    def on_headers_complete(self) -> None:
        self._head_bytes = None
        self._stop_timing_the_sender()
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        super().on_message_complete()
        self.scope[ARRIVED] = True  # type: ignore[literal-required]

    def pause_writing(self) -> None:
        self._writable.clear()
        self._time_the_reader()

    def resume_writing(self) -> None:
        self._writable.set()
        if self._reader_timer is not None:
            self._reader_timer.cancel()

    def _head_too_large(self) -> str:
        return f"the request's headers are larger than {self._limits().named('headers')}"

    def _time_the_sender(self) -> None:
        if self._sender_timer is None:
            self._sender_timer = self.loop.call_later(self._limits().slow_sender, self._too_slow)

    def _stop_timing_the_sender(self) -> None:
        if self._sender_timer is not None:
            self._sender_timer.cancel()
            self._sender_timer = None

    def _too_slow(self) -> None:
        if self._head_bytes is None:
            self.transport.close()
        else:
            limit = self._limits().named("slow_sender")
            self._refuse("408 Request Timeout", f"the request did not arrive within {limit}")

    def _refuse(self, status: str, message: str) -> None:
        head = f"HTTP/1.1 {status}\r\ncontent-type: text/plain\r\nconnection: close\r\n"
        if not self.transport.is_closing() and (self.cycle is None or self.cycle.response_complete):
            self.transport.write(f"{head}content-length: {len(message)}\r\n\r\n{message}".encode())
        self.transport.close()

    def _time_the_reader(self) -> None:
        unread = self.transport.get_write_buffer_size()
        self._reader_timer = self.loop.call_later(self._limits().slow_reader, self._check, unread)

    def _check(self, unread_before: int) -> None:
        if self.transport.get_write_buffer_size() < unread_before:
            self._time_the_reader()
        else:
            limit = self._limits().named("slow_reader")
            logger.warning("a client was cut off, as it read nothing for %s", limit)
            self.transport.abort()  # `close` would wait for it to read the rest
