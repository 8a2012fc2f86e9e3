"""The clients that a server may speak to unasked, and which of them gets what."""

import itertools
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import anyio
from anyio.abc import TaskGroup
from mcp_types import METHOD_NOT_FOUND

from revise_proxy.core.values import Json, JsonObject
from revise_proxy.tools.errors import RpcError
from revise_proxy.tools.protocol import (
    CANCELLED,
    LOG_MESSAGE,
    PROGRESS_TOKEN,
    Peer,
    wants_log,
    without_hop_meta,
)

_QUEUED_NOTIFICATIONS = 1000  # a slow client loses the oldest
_ROOTS_TRIES = 20
_ROOTS_TRY_SECONDS = 0.5


@dataclass(slots=True, eq=False)
class Mailbox:
    """Notifications for one peer, delivered in order without holding up the server."""

    peer: Peer
    token: str  # the progress token that the server is given
    their_token: Json = None
    questions: int = 0
    _queue: deque[tuple[str, JsonObject]] = field(
        default_factory=lambda: deque(maxlen=_QUEUED_NOTIFICATIONS)
    )
    _delivering: anyio.Lock | None = None  # most calls never need one

    def post(self, method: str, params: JsonObject, tasks: TaskGroup) -> None:
        self._delivering = self._delivering or anyio.Lock(fast_acquire=True)
        self._queue.append((method, params))
        if len(self._queue) == 1:
            tasks.start_soon(self.deliver)

    async def deliver(self) -> None:
        if self._delivering is None:
            return
        async with self._delivering:
            while self._queue:
                method, params = self._queue.popleft()
                await self.peer.notify(method, params or None)


class Audience:
    """Routes one server's notifications and requests to the clients that should get them."""

    def __init__(self, tasks: TaskGroup, shared: bool) -> None:
        self._tasks = tasks
        self._shared = shared
        self._callers: list[Mailbox] = []
        self._listeners: list[Mailbox] = []
        self._tokens = (f"revise-{number}" for number in itertools.count(1))

    def __bool__(self) -> bool:
        return bool(self._callers or self._listeners)

    @contextmanager
    def calling(self, peer: Peer, progress_token: Json) -> Iterator[Mailbox]:
        yield from self._joined(self._callers, Mailbox(peer, next(self._tokens), progress_token))

    @contextmanager
    def listening(self, peer: Peer) -> Iterator[Mailbox]:
        yield from self._joined(self._listeners, Mailbox(peer, next(self._tokens)))

    def notify(self, method: str, params: JsonObject) -> None:
        params = without_hop_meta(params)
        if method == "notifications/progress":
            for caller in self._callers:
                if caller.token == params.get(PROGRESS_TOKEN) and caller.their_token is not None:
                    caller.post(method, params | {PROGRESS_TOKEN: caller.their_token}, self._tasks)
        elif method == LOG_MESSAGE:
            for mailbox in self._one_for_each_client():
                if wants_log(mailbox.peer, params.get("level")):
                    mailbox.post(method, params, self._tasks)
        elif method != CANCELLED:  # the transport has acted on it
            for listener in self._listeners:
                listener.post(method, params, self._tasks)

    async def ask(self, method: str, params: JsonObject | None) -> JsonObject:
        """Put a server's request to a client."""
        if method == "ping":
            return {}
        if method == "roots/list":
            # Servers ask as soon as they start, before the client has a stream to be asked on.
            for _ in range(_ROOTS_TRIES):
                with anyio.move_on_after(_ROOTS_TRY_SECONDS):
                    if self._able(method):
                        return await self._ask(method, params)
                    await anyio.sleep_forever()
        return await self._ask(method, params)

    async def _ask(self, method: str, params: JsonObject | None) -> JsonObject:
        able = self._able(method)
        if not able:
            raise RpcError(METHOD_NOT_FOUND, f"no client is there to answer {method}")
        mailbox = able[0]
        mailbox.questions += 1
        try:
            await mailbox.deliver()
            return await mailbox.peer.ask(method, params)
        finally:
            mailbox.questions -= 1

    def _able(self, method: str) -> list[Mailbox]:
        # Over stdio a request does not say which call it belongs to. All of these clients are
        # of one session, so a wrong guess still puts the question to the right user.
        newest_first = self._callers[::-1]
        callers = sorted(newest_first, key=lambda caller: caller.questions)
        everyone = [] if self._shared else [*callers, *reversed(self._listeners)]
        return [mailbox for mailbox in everyone if mailbox.peer.can_answer(method)]

    def _one_for_each_client(self) -> list[Mailbox]:
        if self._shared:  # a message could be about any session's call
            return self._callers if len(self._callers) == 1 else []
        return list({m.peer.client: m for m in [*self._listeners, *self._callers]}.values())

    def _joined(self, group: list[Mailbox], mailbox: Mailbox) -> Iterator[Mailbox]:
        group.append(mailbox)
        try:
            yield mailbox
        finally:
            group.remove(mailbox)
