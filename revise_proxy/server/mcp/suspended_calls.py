"""A handshake server's questions, put to a stateless client.

The server asks in the middle of a call, but such a client can be asked only by ending its
request with `input_required`. So the call is suspended, still running, under a token that the
client brings back with its answers.
"""

import itertools
import secrets
from collections.abc import Awaitable, Callable

import anyio
from anyio.abc import TaskGroup
from mcp_types import INVALID_PARAMS

from revise_proxy.core.values import JsonObject
from revise_proxy.server.mcp.peers import ChannelPeer, Question
from revise_proxy.tools.errors import RpcError
from revise_proxy.tools.protocol import NEEDS, Dialect, Peer

Operation = Callable[[Peer], Awaitable[JsonObject]]
Subject = tuple[object, ...]  # what a request is about, which its repeat must be about too

_TOKEN_PREFIX = "revise-suspended-"
_UNCLAIMED_SECONDS = 600


class _SuspendedCall:
    """The `Peer` of one call. It stands in for the client across the client's several requests."""

    def __init__(self, subject: Subject, peer: ChannelPeer) -> None:
        self.subject = subject
        self.peer = peer
        self.scope = anyio.CancelScope()
        self.questions: dict[str, Question] = {}
        self.outcome: JsonObject | Exception | None = None
        self.stirred = anyio.Event()
        self._keys = (f"input-{number}" for number in itertools.count(1))

    @property
    def client(self) -> object:
        return self

    @property
    def dialect(self) -> Dialect:
        return self.peer.dialect

    @property
    def log_level(self) -> str | None:
        return self.peer.log_level

    def can_answer(self, method: str) -> bool:
        return method in NEEDS and self.peer.client.is_capable_of(method)

    async def ask(self, method: str, params: JsonObject | None) -> JsonObject:
        key = next(self._keys)
        self.questions[key] = question = Question({"method": method, "params": params or {}})
        self.stirred.set()
        try:
            await question.answered.wait()
        finally:
            self.questions.pop(key, None)
        return question.answer

    async def notify(self, method: str, params: JsonObject | None) -> None:
        await self.peer.notify(method, params)

    def take(self, responses: JsonObject) -> None:
        for key in responses.keys() & self.questions.keys():
            self.questions.pop(key).settle(responses[key])


class SuspendedCalls:
    """Running calls that may need a stateless client's input, by their `requestState` token."""

    def __init__(self, tasks: TaskGroup) -> None:
        self._tasks = tasks
        self._calls: dict[str, _SuspendedCall] = {}

    @staticmethod
    def resumes(params: JsonObject) -> bool:
        return str(params.get("requestState")).startswith(_TOKEN_PREFIX)

    async def start(self, subject: Subject, peer: ChannelPeer, operation: Operation) -> JsonObject:
        token = _TOKEN_PREFIX + secrets.token_hex(16)
        self._calls[token] = call = _SuspendedCall(subject, peer)
        self._tasks.start_soon(self._run, token, call, operation)
        return await self._next_result(token, call)

    async def resume(self, subject: Subject, peer: ChannelPeer, params: JsonObject) -> JsonObject:
        token = params["requestState"]
        call = self._calls.get(token)
        if call is None or call.subject != subject:
            raise RpcError(INVALID_PARAMS, "this requestState has expired, or is for another call")
        call.peer = peer
        call.take(params.get("inputResponses") or {})
        return await self._next_result(token, call)

    async def _next_result(self, token: str, call: _SuspendedCall) -> JsonObject:
        try:
            while call.outcome is None and not call.questions:
                if call.stirred.is_set():
                    call.stirred = anyio.Event()
                await call.stirred.wait()
        except BaseException:
            call.scope.cancel()
            raise
        if call.outcome is None:
            requests = {key: question.request for key, question in call.questions.items()}
            return {
                "resultType": "input_required",
                "inputRequests": requests,
                "requestState": token,
            }
        call.scope.cancel()
        if isinstance(call.outcome, Exception):
            raise call.outcome
        return call.outcome

    async def _run(self, token: str, call: _SuspendedCall, operation: Operation) -> None:
        with call.scope:
            try:
                call.outcome = await operation(call)
            except Exception as error:
                call.outcome = error
            call.stirred.set()
            await anyio.sleep(_UNCLAIMED_SECONDS)
        del self._calls[token]
