"""One ledger, its lock, and the tasks that carry out its commands."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Self

import anyio
from anyio.abc import TaskGroup

from revise_proxy.core.commands import AskVerdict, Cancel, Command, Send, Undo
from revise_proxy.core.effects import IN_FLIGHT, Effect, Trigger
from revise_proxy.core.errors import Cause, Refused
from revise_proxy.core.events import Event, Proposed, Recovered, Sending, Settled
from revise_proxy.core.ledger import Ledger
from revise_proxy.runtime.backlog import Backlog
from revise_proxy.runtime.ports import Follower, Judge, Outcome, Sender

logger = logging.getLogger(__name__)


class Recorder:
    """The right to change the ledger, for as long as the lock is held.

    No cancellation can come between its parts: the wait for the lock is shielded, and so is
    the journal, which is all that may be awaited inside.
    """

    def __init__(self, runtime: "Runtime", lock: anyio.Lock) -> None:
        self._runtime = runtime
        self._lock = lock

    async def __aenter__(self) -> Self:
        try:
            self._lock.acquire_nowait()
        except anyio.WouldBlock:
            with anyio.CancelScope(shield=True):
                await self._lock.acquire()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._lock.release()

    async def record(self, event: object, *facts: object) -> list[Command]:
        """Check an event, put it on disk, and only then let it happen.

        `facts` are stored in the same write, so that no crash can part them from it.
        """
        runtime = self._runtime
        if isinstance(event, Event):
            runtime.ledger.check(event)
        if runtime.why_no_sends and _starts_a_write(event):
            raise Refused(Cause.JOURNAL, runtime.why_no_sends)
        at = runtime.clock()
        await runtime.backlog.write(*((at, each) for each in (event, *facts)))
        return runtime.dispatch([c for each in (event, *facts) for c in runtime.apply(each, at)])

    def note(self, event: object) -> list[Command]:
        """Take in a plain fact at once. It reaches the disk soon, and before the next record."""
        runtime = self._runtime
        at = runtime.clock()
        commands = runtime.apply(event, at)
        runtime.backlog.add(at, event)
        return runtime.dispatch(commands)


class Runtime:
    """Applies events to a ledger under one lock, journals them, and runs their commands."""

    def __init__(
        self,
        ledger: Ledger,
        backlog: Backlog,
        tasks: TaskGroup,
        sender: Sender,
        followers: Iterable[Follower] = (),
        clock: Callable[[], float] = time.time,
    ) -> None:
        self.ledger = ledger
        self.backlog = backlog
        self.clock = clock
        self.judge: Judge | None = None
        self.updated_at = clock()
        self.why_no_sends: str | None = None  # once an outcome could no longer be recorded
        self._tasks = tasks
        self._sender = sender
        self.followers = list(followers)
        self._lock = anyio.Lock(fast_acquire=True)
        self._undo_order = anyio.Lock(fast_acquire=True)
        self._changed: anyio.Event | None = None
        self._cancellable: dict[str, anyio.CancelScope] = {}

    def locked(self) -> Recorder:
        return Recorder(self, self._lock)

    async def record(self, event: object) -> list[Command]:
        async with self.locked() as recorder:
            return await recorder.record(event)

    async def note(self, event: object) -> list[Command]:
        async with self.locked() as recorder:
            return recorder.note(event)

    async def until(self, condition: Callable[[], object]) -> None:
        """Wait for a condition that only an event can bring about."""
        while not condition():
            self._changed = self._changed or anyio.Event()
            await self._changed.wait()

    async def settled(self, effect: Effect) -> None:
        await self.until(lambda: effect.state not in IN_FLIGHT)

    async def undone(self) -> None:
        """Wait until every undo that has been decided on has run."""
        effects = self.ledger.effects
        await self.until(
            lambda: not any(effect.unwanted and effect.busy for effect in effects.open)
        )

    async def drain(self) -> None:
        """Wait for writes that are under way, so that stopping leaves none in doubt."""
        effects = self.ledger.effects
        await self.until(lambda: not any(effect.busy for effect in effects.open))

    @contextmanager
    def cancellable(self, attempt: str) -> Iterator[anyio.CancelScope]:
        """A scope that ends when a revision cancels the attempt, even if one already has."""
        with anyio.CancelScope() as scope:
            if attempt not in self.ledger.attempts.live:
                scope.cancel()
            self._cancellable[attempt] = scope
            try:
                yield scope
            finally:
                del self._cancellable[attempt]

    def replay(self, events: list[tuple[float, object]]) -> None:
        """Rebuild the state from a journal. Nothing is sent, and nothing resumes."""
        for at, event in events:
            self.apply(event, at)
        self.backlog.written += len(events)

    async def recover(self) -> None:
        """After a replay, give up on whatever was under way."""
        if self.ledger.interrupted:
            updated_at = self.updated_at
            await self.note(Recovered())
            self.updated_at = updated_at

    def apply(self, event: object, at: float) -> list[Command]:
        commands = self.ledger.apply(event, at) if isinstance(event, Event) else []
        for follower in self.followers:
            follower.apply(event)
        self.updated_at = at
        if self._changed is not None:
            self._changed.set()
            self._changed = None
        return commands

    def dispatch(self, commands: list[Command]) -> list[Command]:
        # Sends run in tasks of their own, so that no caller's cancellation can cut one short.
        for command in commands:
            match command:
                case Cancel(attempt) if attempt in self._cancellable:
                    self._cancellable[attempt].cancel()
                case Send(effect, undo):
                    self._tasks.start_soon(self._send, self.ledger.effects[effect], undo)
                case Undo(effects):
                    self._tasks.start_soon(self._undo_in_order, effects)
                case AskVerdict() if self.judge is not None:
                    self.judge.ask(command)
        return commands

    async def _send(self, effect: Effect, undo: bool) -> None:
        try:
            outcome = await (self._sender.undo(effect) if undo else self._sender.send(effect))
        except Exception as error:
            logger.exception("sending %s raised", effect)
            outcome = Outcome(Trigger.LOSE, reason=f"sending it raised {error!r}")
        await self.settle(outcome.of(effect))

    async def settle(self, *outcomes: Settled) -> None:
        async with self.locked() as recorder:
            try:
                if outcomes:
                    await recorder.record(*outcomes)
            except Refused:
                for settled in outcomes:
                    recorder.note(settled)  # it has happened, whether or not the disk can say so

    async def _undo_in_order(self, effect_ids: tuple[str, ...]) -> None:
        async with self._undo_order:
            for effect_id in effect_ids:
                await self._undo(self.ledger.effects[effect_id])

    async def _undo(self, effect: Effect) -> None:
        dependants = self.ledger.effects.dependants
        await self.until(
            lambda: all(e.state not in IN_FLIGHT or e.handed_over for e, _ in dependants(effect))
        )
        async with self.locked() as recorder:
            try:
                await recorder.record(Sending(effect.id, undo=True))
            except Refused as refusal:
                if refusal.cause is not Cause.WRONG_STATE:  # else the drop was taken back
                    recorder.note(Settled(effect.id, Trigger.FAIL, reason=str(refusal)))
        await self.settled(effect)


def _starts_a_write(event: object) -> bool:
    if isinstance(event, Sending):
        return not event.undo
    return isinstance(event, Proposed) and event.send
