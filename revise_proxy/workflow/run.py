"""A run of any kind of workflow: its revisions, its attempts in the ledger, and its commit."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Iterable
from contextlib import asynccontextmanager
from contextvars import Context, copy_context
from typing import Any, Literal, Self

import anyio

from revise_proxy.core.certificate import Certificate, Mode
from revise_proxy.core.commands import Accept, Cancel
from revise_proxy.core.effects import Decider, Kind, State
from revise_proxy.core.errors import Cause, Refused
from revise_proxy.core.events import Declared, Finished, Judged, Read, Revised, Started
from revise_proxy.core.ledger import Ledger
from revise_proxy.core.plan import Scope
from revise_proxy.core.revisions import Op, Revision
from revise_proxy.core.selectors import Selector, Use
from revise_proxy.core.values import JsonObject
from revise_proxy.runtime.backlog import Backlog
from revise_proxy.runtime.commit import commit
from revise_proxy.runtime.ports import NoLog
from revise_proxy.runtime.runtime import Recorder, Runtime
from revise_proxy.workflow import reports
from revise_proxy.workflow.memory import Entry, Memory
from revise_proxy.workflow.observations import delta_of
from revise_proxy.workflow.outbox import Outbox
from revise_proxy.workflow.patches import fields_of, patched
from revise_proxy.workflow.values import snapshot
from revise_proxy.workflow.work import Caller, Work, current_caller

Recovery = Literal["selective", "suffix", "restart", "wait"]

_SCOPES = {scope.value: scope for scope in Scope} | {"wait": Scope.RESTART}
# Every attempt reads this, and `cancel` changes it.
_WANTED = Selector("#run", use=Use.CONTROL)


class RunCancelled(Exception):
    """The run's latest revision cancelled it."""


class CommitFailed(Exception):
    """A staged call raised, which is this error's cause. The calls after it were not made."""


def check_op(op: str, changes_something: bool) -> Op:
    if op not in list(Op) or changes_something == (op == Op.CANCEL):
        raise ValueError(f"op is one of {', '.join(Op)}, and all but cancel take a patch")
    return Op(op)


def with_patch(inputs: Any, patch: Any, op: Op) -> Any:
    has_keys = isinstance(inputs, dict) or fields_of(inputs) is not None
    if has_keys and not isinstance(patch, dict):
        raise TypeError(f"a patch is a dict of the inputs to change, and not {patch!r}")
    return patched(inputs, patch, op is Op.APPEND)


class Run(ABC):
    """A started workflow, which can be revised until its result is committed."""

    def __init__(self, inputs: Any, recovery: Recovery) -> None:
        if recovery not in _SCOPES:
            raise ValueError(f"recovery is one of {', '.join(_SCOPES)}, and not {recovery!r}")
        self._inputs = snapshot(inputs)  # never changed: a revision makes a new one
        self._recovery = recovery
        self._ledger = Ledger(_SCOPES[recovery])
        self._outbox = Outbox()
        self._memory = Memory(self._wants, self._may_ask_again, recalls=recovery == "selective")
        self._queued: list[tuple[Any, Op]] = []  # under `wait`
        self._cancelled = False
        self._closed = False
        self._commit: asyncio.Task[Any] | None = None
        self._executed: list[Work] = []
        self._running: dict[str, Work] = {}
        self._tasks: set[asyncio.Task[Any]] = set()
        self._context = copy_context()  # for every node, whoever's revision starts it
        self._changed = asyncio.Event()
        self._began, self._ended = time.monotonic(), float("inf")

    @abstractmethod
    def _advance(self, recorder: Recorder) -> None:
        """Start whatever can start. Called at first, and after each revision and each end."""

    @abstractmethod
    def _is_settled(self) -> bool:
        """Whether there is an outcome for the inputs as they now are."""

    @abstractmethod
    def _outcome(self) -> Any:
        """The result, or else this raises what a node raised."""

    @abstractmethod
    def _kept(self) -> list[Work]:
        """The work that the outcome is made of, in the order in which its calls are to be sent."""

    @abstractmethod
    def _wants(self, caller: Caller) -> bool:
        """Whether the node is part of the current pass. It is asked from any thread."""

    @abstractmethod
    def _may_ask_again(self, entry: Entry) -> bool:
        """Whether the current pass may yet claim this call, whose node was cancelled."""

    async def _publish(self) -> None:  # noqa: B027 - most runs have nothing but staged calls
        """Called once those have been sent."""

    @asynccontextmanager
    async def started(self) -> AsyncIterator[Self]:
        failure = None
        async with anyio.create_task_group() as tasks:
            backlog = Backlog("run", NoLog(), tasks)  # its staged calls are Python objects
            self._memory.open()
            self._runtime = Runtime(self._ledger, backlog, tasks, self._outbox)
            try:
                async with self._runtime.locked() as recorder:
                    self._progress(recorder)
                yield self
            except Exception as error:  # a task group would wrap it
                failure = error
            finally:
                await self._close()
            tasks.cancel_scope.cancel()
        if failure is not None:
            raise failure

    async def revise(self, patch: Any = None, op: str = "replace") -> JsonObject:
        """Merge `patch` into the inputs, as RFC 7386 does. Returns the receipt.

        With `op="append"` its lists extend the inputs' lists. `"control"` is a patch to what
        routers read. `"cancel"` takes no patch, and stops the run until the next revision.
        """
        if check_op(op, patch is not None) is Op.CANCEL:
            return await self._revise(lambda old: old, Op.CANCEL)
        patch = snapshot(patch)
        return await self._revise(lambda old: with_patch(old, patch, Op(op)), Op(op))

    async def result(self) -> Any:
        """Wait for the outcome, and commit. A node's exception is raised, and commits nothing."""
        while self._commit is None:
            changed = self._changed
            if self._closed:
                raise Refused(Cause.WRONG_STATE, "the run has ended: await its result inside it")
            async with self._runtime.locked() as recorder:
                if self._cancelled:
                    raise RunCancelled("the run was cancelled; revise it to go on")
                if self._commit is None and self._is_settled():
                    self._begin_commit(recorder, self._outcome())
            if self._commit is None:
                await changed.wait()
        return await asyncio.shield(self._commit)

    def report(self) -> JsonObject:
        seconds = min(self._ended, time.monotonic()) - self._began
        return reports.report(self._ledger, self._executed, self._kept(), self._memory, seconds)

    async def _revise(self, change: Callable[[Any], Any], op: Op) -> JsonObject:
        async with self._runtime.locked() as recorder:
            if self._commit is not None or self._closed:
                raise Refused(Cause.WRONG_STATE, "it is too late: the run has committed, or ended")
            inputs = change(self._queued[-1][0] if self._queued else self._inputs)
            if self._recovery == "wait" and not (self._cancelled or self._is_settled()):
                self._queued.append((inputs, op))
                return reports.queued(self._ledger.version + len(self._queued), op)
            revision = self._apply(recorder, inputs, op)
            receipt = self._receipt(revision)
            self._progress(recorder)
            return receipt

    def _receipt(self, revision: Revision) -> JsonObject:
        """Called before the next pass begins."""
        return reports.receipt(self._ledger, revision)

    def _delta(self, inputs: Any) -> tuple[Selector, ...]:
        return delta_of(self._inputs, inputs)

    def _invalidate(self, work: Work, revision: Revision) -> None:
        """The revision affects this running work."""
        work.cancel()

    def _apply(self, recorder: Recorder, inputs: Any, op: Op) -> Revision:
        for work in self._running.values():
            self._note_reads(recorder, work)
        self._memory.end_pass()
        self._cancelled, version = op is Op.CANCEL, self._ledger.version + 1
        delta = (_WANTED,) if self._cancelled else self._delta(inputs)
        revision, self._inputs = Revision(f"r{version}", version, op, "inputs", delta), inputs
        for command in recorder.note(Revised(revision)):
            if isinstance(command, Cancel):
                self._invalidate(self._running[command.attempt], revision)
        # Work that is only suspected is done again too, so its calls need no verdict.
        if held := self._ledger.gate.held():
            recorder.note(
                Judged(Decider.EVIDENCE, version, drop=tuple(effect.id for effect in held))
            )
        return revision

    def _progress(self, recorder: Recorder) -> None:
        if not self._closed:
            self._advance(recorder)
        if self._queued and not self._closed and self._is_settled():
            queued, self._queued = self._queued, []
            for inputs, op in queued:
                self._apply(recorder, inputs, op)
            self._advance(recorder)
        self._memory.sweep(at_once=self._cancelled)
        self._stir()

    def _stir(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()

    def _is_valid(self, attempt: str) -> bool:
        return attempt in self._ledger.attempts.live

    def _declare(self, recorder: Recorder, node: str, parents: Iterable[str]) -> str:
        attempt = f"a{len(self._ledger.attempts.by_id) + 1}"
        recorder.note(Declared(attempt, tuple(parents), {"node": node}))
        return attempt

    def _execute(
        self,
        recorder: Recorder,
        attempt: str,
        work: Work,
        body: Callable[[], Awaitable[Any]],
        mode: Mode,
    ) -> None:
        self._start(recorder, attempt, work, mode)
        work.version = self._ledger.version
        self._executed.append(work)
        self._running[attempt] = work
        self._spawn(self._perform(work, body), work.context)

    def _take_up(self, recorder: Recorder, attempt: str, work: Work, mode: Mode) -> None:
        """Let finished work stand for a new attempt, since all that it read is equal."""
        self._start(recorder, attempt, work, mode)
        self._finish(recorder, work)

    def _spawn(
        self, coroutine: Coroutine[Any, Any, Any], context: Context | None = None
    ) -> "asyncio.Task[Any]":
        # Plain tasks, so that a node is cancelled once and can still await its own clean-up.
        context = self._context.copy() if context is None else context
        self._tasks.add(task := asyncio.create_task(coroutine, context=context))
        task.add_done_callback(self._tasks.discard)
        return task

    def _start(self, recorder: Recorder, attempt: str, work: Work, mode: Mode) -> None:
        work.attempt, parents = attempt, self._ledger.attempts[attempt].certificate.parents
        recorder.note(
            Started(attempt, Certificate(self._ledger.version, (_WANTED,), parents, mode))
        )

    async def _perform(self, work: Work, body: Callable[[], Awaitable[Any]]) -> None:
        current_caller.set(work)
        began, task = time.monotonic(), asyncio.current_task()
        assert task is not None
        try:
            if not work.cancelled:
                work.on_cancel.append(task.cancel)
                work.value = await body()
        except asyncio.CancelledError as error:
            work.error = RuntimeError(f"the node {work.node} was cancelled from outside the run")
            work.error.__cause__ = error
        except BaseException as error:
            work.error = error
        work.on_cancel.clear()
        work.seconds = time.monotonic() - began
        async with self._runtime.locked() as recorder:
            work.ended_at = self._ledger.version
            work.ended.set()
            del self._running[work.attempt]
            self._finish(recorder, work)
            self._progress(recorder)

    def _finish(self, recorder: Recorder, work: Work) -> None:
        # An exception is an outcome like any other: it stands only if what led to it still does.
        self._note_reads(recorder, work)
        commands = recorder.note(
            Finished(work.attempt, "it was cancelled" if work.cancelled else None)
        )
        if Accept(work.attempt) in commands and work.error is None:
            self._outbox.propose(recorder, work)

    def _note_reads(self, recorder: Recorder, work: Work) -> None:
        known = set(self._ledger.attempts[work.attempt].certificate.reads)
        if new := tuple(read for read in dict.fromkeys(work.reads[:]) if read not in known):
            recorder.note(Read(work.attempt, new))

    def _begin_commit(self, recorder: Recorder, outcome: Any) -> None:
        wanted = [effect for work in self._kept() for effect in work.effects]
        if unreached := {effect.id for effect in self._ledger.effects.staged} - set(wanted):
            recorder.note(
                Judged(Decider.AGENT, self._ledger.version, drop=tuple(sorted(unreached)))
            )
        self._commit = asyncio.create_task(self._send(wanted, outcome))

    async def _send(self, wanted: list[str], outcome: Any) -> Any:
        sent = await commit(self._runtime, map(self._ledger.effects.find, wanted))
        if sent.failure:
            undoable = tuple(e.id for e in sent.sent if e.write.kind is Kind.UNDOABLE)
            await self._runtime.note(Judged(Decider.USER, self._ledger.version, drop=undoable))
            await self._runtime.undone()
            standing = "".join(f"; {e} stands" for e in sent.sent if e.state is not State.UNDONE)
            raise CommitFailed(sent.failure + standing) from self._outbox.error
        await self._publish()
        self._ended = time.monotonic()
        return outcome

    async def _close(self) -> None:
        self._closed, self._ended = True, min(self._ended, time.monotonic())
        self._stir()
        for work in self._running.values():
            work.cancel()
        with anyio.CancelScope(shield=True):  # a commit that has begun is finished
            await self._memory.close()
            await asyncio.gather(
                *self._tasks, *filter(None, [self._commit]), return_exceptions=True
            )
