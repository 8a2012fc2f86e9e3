"""The transport to a server that is a child process.

It does without the SDK, whose streams and models cost more than all the rest of a call.
"""

import asyncio
import itertools
import logging
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import anyio
from anyio.abc import TaskGroup
from mcp_types import INTERNAL_ERROR, ErrorData

from revise_proxy.config.redaction import redacted
from revise_proxy.config.server import ServerConfig
from revise_proxy.core.values import Json, JsonObject
from revise_proxy.tools import transport
from revise_proxy.tools.environment import with_all_its_variables
from revise_proxy.tools.errors import Lost, NotSent, RpcError, UpstreamError
from revise_proxy.tools.lines import LineSplitter, LineTooLong, encode_line, parse_line
from revise_proxy.tools.process import Child, spawn
from revise_proxy.tools.protocol import CANCELLED, error_response, notification
from revise_proxy.tools.transport import Handlers, RequestOptions

logger = logging.getLogger(__name__)

_MOST_UNREAD_BYTES = 64 * 2**20


class StdioTransport:
    def __init__(self, name: str, config: ServerConfig, handlers: Handlers) -> None:
        self.closed = anyio.Event()
        self.ending = "closed the connection"
        self._name = name
        self._limit = config.max_message
        self._handlers = handlers
        self._loop = asyncio.get_running_loop()
        self._lines = LineSplitter(self._limit)
        self._too_long = False
        self._ids = itertools.count(1)
        # Both by the id as text, since some servers send a number back as a string.
        self._awaited: dict[str, asyncio.Future[JsonObject | UpstreamError]] = {}
        self._answering: dict[str, anyio.CancelScope] = {}
        self._inbox: deque[JsonObject] = deque()  # for `run`, as handlers need a task
        self._stirred = asyncio.Event()
        self.child = Child(name, config, self._take, self._stirred.set)
        self.secrets = self.child.secrets

    async def request(self, method: str, params: JsonObject, options: RequestOptions) -> JsonObject:
        await anyio.lowlevel.checkpoint_if_cancelled()
        if self.child.unread_bytes > _MOST_UNREAD_BYTES:
            raise NotSent(f"the server `{self._name}` has stopped reading its input")
        its_id, timer = next(self._ids), None
        self._write(notification(method, params or None) | {"id": its_id})
        answer: asyncio.Future[JsonObject | UpstreamError] = self._loop.create_future()
        self._awaited[str(its_id)] = answer
        if options.seconds is not None:
            timer = self._loop.call_later(options.seconds, self._time_out, its_id, options)
        try:
            outcome = await answer
        finally:
            if timer is not None:
                timer.cancel()
            self._give_up(its_id, options)
        if isinstance(outcome, UpstreamError):
            raise outcome
        return outcome

    async def notify(self, method: str, options: RequestOptions) -> None:
        self._write(notification(method, None))

    async def run(self, tasks: TaskGroup) -> None:
        while self._inbox or not (self.child.is_over or self._too_long):
            if self._inbox:
                self._handle(self._inbox.popleft(), tasks)
            else:
                self._stirred.clear()
                await self._stirred.wait()
        too_much = transport.sent_too_much(self._limit)
        self.ending = too_much if self._too_long else await self.child.obituary()
        self.close()

    def close(self) -> None:
        self.closed.set()
        for its_id in list(self._awaited):
            self._settle(its_id, Lost(f"the server `{self._name}` {self.ending}"))

    def _take(self, chunk: bytes) -> None:
        try:
            for line in () if self._too_long else self._lines.feed(chunk):
                self._take_line(line)
        except LineTooLong:
            self._too_long = True
            self._stirred.set()

    def _take_line(self, line: bytes) -> None:
        if not _is_json_rpc(message := parse_line(line)):
            said = redacted(line[:4096].decode(errors="replace"), self.child.secrets)
            logger.warning("%s wrote a line that is not JSON-RPC: %.200r", self._name, said)
        elif "method" in message or self._inbox:
            self._inbox.append(message)
            self._stirred.set()
        else:
            self._take_answer(message)

    def _take_answer(self, message: JsonObject) -> None:
        self._settle(str(message["id"]), self._outcome_of(message))

    def _outcome_of(self, answer: JsonObject) -> JsonObject | UpstreamError:
        # An error counts even beside a result, which some servers leave in, empty.
        if answer.get("error") is None and isinstance(result := answer.get("result"), dict):
            return result
        try:
            error = ErrorData.model_validate(answer.get("error"))
        except ValueError:
            return transport.unusable(self._name, "it is neither a result nor an error")
        return transport.error_answer(self._name, error, self.child.secrets)

    def _handle(self, message: JsonObject, tasks: TaskGroup) -> None:
        params = message.get("params") if isinstance(message.get("params"), dict) else None
        match message:
            case {"method": str(method), "id": int(its_id) | str(its_id)}:
                self._answering[str(its_id)] = scope = anyio.CancelScope()
                tasks.start_soon(self._answer, its_id, method, params, scope)
            case {"method": str(method), "params": {"requestId": its_id}} if method == CANCELLED:
                if str(its_id) in self._answering:
                    self._answering[str(its_id)].cancel()
            case {"method": str(method)}:
                try:
                    self._handlers.on_notification(method, params or {})
                except Exception:
                    logger.exception("passing on %s from %s raised", method, self._name)
            case _:
                self._take_answer(message)

    async def _answer(
        self, its_id: int | str, method: str, params: JsonObject | None, scope: anyio.CancelScope
    ) -> None:
        try:
            with scope:
                result = await self._handlers.on_request(method, params)
                self._write({"jsonrpc": "2.0", "id": its_id, "result": result})
        except RpcError as error:
            self._write(error_response(its_id, error.code, str(error), error.data))
        except Exception:
            logger.exception("answering %s for %s raised", method, self._name)
            self._write(error_response(its_id, INTERNAL_ERROR, "Internal server error"))
        finally:
            self._answering.pop(str(its_id), None)

    def _settle(self, its_id: str, outcome: JsonObject | UpstreamError) -> None:
        with suppress(KeyError, asyncio.InvalidStateError):  # its caller has given up
            self._awaited.pop(its_id).set_result(outcome)

    def _time_out(self, its_id: int, options: RequestOptions) -> None:
        if answer := self._awaited.get(str(its_id)):
            with suppress(asyncio.InvalidStateError):
                answer.set_result(transport.timed_out(self._name, options))

    def _give_up(self, its_id: int, options: RequestOptions) -> None:
        """Tell the server, unless it has answered."""
        if self._awaited.pop(str(its_id), None) and options.cancellable:
            self._write(notification(CANCELLED, {"requestId": its_id}))

    def _write(self, message: JsonObject) -> None:
        self.child.write(encode_line(message))


def _is_json_rpc(value: Json) -> bool:
    match value:
        case {"jsonrpc": "2.0", "method": method}:
            return isinstance(method, str)
        case {"jsonrpc": "2.0", "id": _}:
            return "result" in value or "error" in value
    return False


@asynccontextmanager
async def open_stdio(
    name: str, config: ServerConfig, folder: Path, handlers: Handlers
) -> AsyncIterator[StdioTransport]:
    config = with_all_its_variables(config, folder)
    stdio = StdioTransport(name, config, handlers)
    async with spawn(stdio.child, config, folder), anyio.create_task_group() as tasks:
        tasks.start_soon(stdio.run, tasks)
        try:
            yield stdio
        finally:
            stdio.close()
        tasks.cancel_scope.cancel()
