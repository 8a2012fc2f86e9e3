"""A revisable run of a graph: a pass for each version of the inputs, over one set of calls."""

import asyncio
from collections import defaultdict, deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from functools import partial
from typing import Any

from langchain_core.runnables import RunnableConfig
from langgraph.checkpoint.base import BaseCheckpointSaver
from langgraph.types import Command

from revise_adapters.langgraph import internals
from revise_adapters.langgraph.cache import HeldCache
from revise_adapters.langgraph.calls import Call, reading_for
from revise_adapters.langgraph.checkpoints import HeldSaver
from revise_adapters.langgraph.internals import Invocation
from revise_adapters.langgraph.messages import with_ids
from revise_adapters.langgraph.reading import Reading
from revise_adapters.langgraph.replay import Chunk, Replay
from revise_adapters.langgraph.store import HeldStore
from revise_proxy.core.certificate import Mode
from revise_proxy.runtime.runtime import Recorder
from revise_proxy.workflow.run import Recovery, Run
from revise_proxy.workflow.values import snapshot
from revise_proxy.workflow.work import Work, current_work

_OWN_MODES = ("tasks", "values", "updates")
_current_replay: ContextVar[Replay] = ContextVar("revise_adapters.replay")


@dataclass(frozen=True, slots=True)
class Retraction:
    """All that was streamed before this is void. Valid updates and custom events come again."""

    version: int


class LangGraphRun(Run):
    def __init__(
        self,
        graph: internals.Graph,
        inputs: Any,
        config: RunnableConfig | None,
        recovery: Recovery,
        modes: list[str],
        options: dict[str, Any],
        opaque: bool,
    ) -> None:
        """With `opaque`, the graph is one attempt, so that each revision restarts it."""
        super().__init__(inputs, recovery)
        self._graph = graph if opaque else internals.wrapped(graph, self._answer)
        self._opaque = opaque
        self._config = config
        self._modes = modes
        self._options = options
        self._replay: Replay | None = None
        self._calls: defaultdict[str, list[Call]] = defaultdict(list)
        self._input_ids: list[tuple[Any, str]] = []
        self._events = deque[Chunk | Retraction]()

    async def stream(self) -> AsyncIterator[Chunk | Retraction]:
        """The chunks of `stream_mode`, until the run has an outcome. That is not yet committed."""
        while True:
            changed = self._changed
            if self._events:
                yield self._events.popleft()
            elif self._closed or self._cancelled or self._is_settled():
                return
            else:
                await changed.wait()

    def _advance(self, recorder: Recorder) -> None:
        if self._replay and self._replay.version != self._ledger.version:
            self._abandon()
            self._events.append(Retraction(self._ledger.version))
        if self._replay is None and not self._cancelled:
            self._replay = replay = self._new_replay()
            replay.task = self._spawn(self._drive(replay))

    def _is_settled(self) -> bool:
        return self._replay is not None and self._replay.ended

    def _outcome(self) -> Any:
        assert self._replay is not None
        if self._replay.error is not None:
            raise self._replay.error
        return self._replay.state

    def _kept(self) -> list[Work]:
        return self._replay.kept if self._replay else []

    async def _publish(self) -> None:
        assert self._replay is not None
        if self._replay.store is not None and self._graph.store is not None:
            await self._graph.store.abatch(self._replay.store.puts)
        for held in (self._replay.saver, self._replay.cache):
            if held is not None:
                await held.flush()

    async def _close(self) -> None:
        if self._replay is not None and not self._replay.ended:
            self._abandon()
        await super()._close()

    def _new_replay(self) -> Replay:
        real, below = self._graph.checkpointer, self._graph.store
        store = None if below is None else HeldStore(below)
        cache = None if self._graph.cache is None else HeldCache(self._graph.cache)
        on_put = partial(_note_checkpoint, isinstance(self._inputs, Command))
        saver = HeldSaver(real, on_put) if isinstance(real, BaseCheckpointSaver) else None
        graph = internals.with_storage(self._graph, saver or real, store, cache)
        return Replay(self._ledger.version, self._inputs, graph, saver, store, cache)

    def _abandon(self) -> None:
        replay, self._replay = self._replay, None
        assert replay is not None
        assert replay.task is not None
        replay.abandoned = True
        replay.task.cancel()
        for work in self._running.values():
            if not isinstance(work, Call) or work.tied:
                work.cancel()

    async def _drive(self, replay: Replay) -> None:
        _current_replay.set(replay)
        current_work.set(None)
        internals.leave_the_enclosing_graph()
        try:
            await (self._run_as_one(replay) if self._opaque else self._run_graph(replay))
        except Exception as error:
            replay.error = error
        async with self._runtime.locked() as recorder:
            if not replay.abandoned:
                replay.ended = True
                for work in self._running.values():
                    work.cancel()
                self._progress(recorder)

    async def _run_graph(self, replay: Replay) -> None:
        inputs = with_ids(self._graph, replay.inputs, self._input_ids)
        modes: Any = list(dict.fromkeys([*_OWN_MODES, *self._modes]))
        options: dict[str, Any] = self._options | {"stream_mode": modes, "subgraphs": True}
        events: Any = replay.graph.astream(snapshot(inputs), self._config, **options)
        async for namespace, mode, data in events:
            replay.observe(chunk := Chunk(mode, data, namespace))
            wanted = mode in self._modes and (not namespace or self._options.get("subgraphs"))
            if wanted and not replay.abandoned:
                self._events.append(chunk)
                self._stir()

    async def _run_as_one(self, replay: Replay) -> None:
        work = Work(node="graph", run=self, context=copy_context())
        async with self._runtime.locked() as recorder:
            attempt = self._declare(recorder, work.node, ())
            self._execute(recorder, attempt, work, partial(self._run_graph, replay), Mode.UNKNOWN)
        await work.ended.wait()
        replay.keep(work)
        replay.error = work.error

    async def _answer(self, invocation: Invocation) -> Any:
        """Called by LangGraph in place of a node."""
        replay, reading = _current_replay.get(), reading_for(invocation)
        while True:
            async with self._locked_for(replay) as recorder:
                earlier = self._earlier_call(replay, invocation, reading)
                call = earlier or self._new_call(recorder, replay, invocation, reading)
                replay.claimed.add(call)
                replay.awaited.discard(invocation.root_task)
                for other in self._running.values():
                    if isinstance(other, Call) and replay.has_passed(other):
                        other.cancel()
            await self._wait_for(replay, call)
            if earlier is None or await call.holds_for(invocation):
                break

        async with self._locked_for(replay) as recorder:
            if call.error is not None:
                raise call.error
            value = call.value if earlier is None else call.repeat_for(invocation)
            call.invocation, call.root_step = invocation, replay.step
            if not self._is_valid(call.attempt):
                call.reads, parents = replay.provenance(invocation, reading)
                self._take_up(
                    recorder, self._declare(recorder, call.node, parents), call, Mode.COMPLETE
                )
            replay.keep(call, invocation.root_task)
        await call.write_to(invocation)
        if call.signal is not None:
            raise call.signal
        return value

    def _earlier_call(
        self, replay: Replay, invocation: Invocation, reading: Reading
    ) -> Call | None:
        selective = self._recovery == "selective"
        free = (call for call in self._calls[invocation.node] if call not in replay.claimed)
        usable = (call for call in free if selective or self._is_valid(call.attempt))
        fitting = [call for call in usable if call.may_answer(invocation, reading)]
        # Of equal calls, as in a cycle, each should go back to the place that it had.
        return min(
            fitting,
            key=lambda call: (call.root_step != replay.step, not self._is_valid(call.attempt)),
            default=None,
        )

    def _new_call(
        self, recorder: Recorder, replay: Replay, invocation: Invocation, reading: Reading
    ) -> Call:
        reads, parents = replay.provenance(invocation, reading)
        call = Call(
            node=invocation.node,
            run=self,
            context=copy_context(),
            reads=reads,
            invocation=invocation,
            root_step=replay.step,
            saved=snapshot(reading),
        )
        self._calls[call.node].append(call)
        self._execute(
            recorder, self._declare(recorder, call.node, parents), call, call.perform, Mode.COMPLETE
        )
        return call

    async def _wait_for(self, replay: Replay, call: Call) -> None:
        try:
            await call.ended.wait()
        except asyncio.CancelledError:
            if not replay.abandoned:  # a sibling has failed, or the node's time is up
                call.cancel()
            raise

    @asynccontextmanager
    async def _locked_for(self, replay: Replay) -> AsyncIterator[Recorder]:
        """The lock, for a pass that is still wanted. Any other waits here to be cancelled."""
        async with self._runtime.locked() as recorder:
            if not replay.abandoned:
                yield recorder
                return
        await asyncio.Future()


def _note_checkpoint(is_resumed: bool, namespace: str) -> None:
    """A node cannot be reused if a subgraph that it calls keeps state, or may have been resumed."""
    call = current_work.get()
    if isinstance(call, Call) and (is_resumed or ":" not in namespace.rpartition("|")[2]):
        call.tie()
