"""A revisable run of a graph: a pass for each version of its brief, over one set of calls."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator
from contextlib import nullcontext
from contextvars import copy_context
from dataclasses import dataclass
from functools import partial
from typing import Any

from langchain_core.runnables import RunnableConfig
from langgraph.checkpoint.base import BaseCheckpointSaver
from langgraph.types import Command

from revise_adapters.langgraph import briefs, internals, receipts
from revise_adapters.langgraph.amendments import Amendments
from revise_adapters.langgraph.briefs import At, Brief, Position, Progress
from revise_adapters.langgraph.cache import HeldCache
from revise_adapters.langgraph.calls import Call
from revise_adapters.langgraph.checkpoints import HeldSaver
from revise_adapters.langgraph.loans import Loans
from revise_adapters.langgraph.messages import with_ids
from revise_adapters.langgraph.nodes import NodeRun, current_replay
from revise_adapters.langgraph.replay import Chunk, Replay
from revise_adapters.langgraph.store import HeldStore
from revise_adapters.langgraph.threads import async_or_in_a_thread, own_threads
from revise_adapters.langgraph.tools import Trail, current_trail
from revise_proxy.core.certificate import Mode
from revise_proxy.core.revisions import Revision
from revise_proxy.core.selectors import Selector
from revise_proxy.core.values import JsonObject
from revise_proxy.runtime.runtime import Recorder
from revise_proxy.workflow.fingerprints import fingerprint
from revise_proxy.workflow.run import Recovery, check_op
from revise_proxy.workflow.work import Caller, Work, current_caller

_OWN_MODES = ("tasks", "values", "updates")


@dataclass(frozen=True, slots=True)
class Retraction:
    """All that was streamed before this is void. Whatever is still valid comes again."""

    version: int


class LangGraphRun(NodeRun):
    """A started graph. Its `_inputs` are a `Brief`."""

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
        super().__init__(recovery)
        self._loans = Loans()
        self._options = dict(options)
        inputs, context = self._loans.take((inputs, self._options.pop("context", None)))
        self._inputs: Brief = Brief(inputs, config, context)
        self._graph = graph if opaque else internals.wrapped(graph, self._answer)
        self._opaque = opaque
        self._modes = modes
        self._last_progress = Progress(Position(), {}, is_paused=False)
        self._proved: set[Call] = set()
        self._failure_was_raised = False
        self._has_cut_a_pass = False  # so its threads may still be running
        self._input_ids: list[tuple[Any, str]] = []
        self._events = deque[Chunk | Retraction]()

    async def revise(
        self,
        patch: Any = None,
        op: str = "replace",
        *,
        config: RunnableConfig | None = None,
        context: Any = None,
        at: At | None = None,
    ) -> JsonObject:
        """Merge `patch` into the inputs, and `config` and `context` into the run's own.

        A key that is no input, and that a node has written, takes the place of that output.
        `at` says which is meant: the `"inputs"`, an `"output"`, or the state as it is `"now"`.
        """
        operation = check_op(op, any(each is not None for each in (patch, config, context)))
        if self._opaque and at not in (None, "inputs"):
            raise ValueError(f"at={at!r} does not work on this LangGraph: upgrade revise-proxy")
        patch, context = self._loans.take((patch, context))
        notes: list[str] = []

        def change(brief: Brief) -> Brief:
            brief = brief.with_settings(self._graph, config, context, operation)
            if patch is None:
                return brief
            progress = self._progress_so_far()
            where: At | None = "inputs" if self._opaque else at
            revised = brief.with_patch(self._graph, progress, patch, operation, where)
            notes.extend(receipts.overwritten(self._graph, brief, revised, progress))
            return revised.with_ids(self._graph, since=brief)

        return await self._revise(change, operation) | {"notes": notes}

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

    def _delta(self, inputs: Brief) -> tuple[Selector, ...]:
        return self._inputs.delta_to(inputs)

    def _receipt(self, revision: Revision) -> JsonObject:
        receipt = super()._receipt(revision)
        calls = [call for of_a_node in self._calls.values() for call in of_a_node]
        self._proved = receipts.correct(receipt, self._replay, self._inputs, calls)
        return receipt

    def _advance(self, recorder: Recorder) -> None:
        if self._replay and self._replay.version != self._ledger.version:
            self._retract()
        if self._replay is None and not self._cancelled:
            self._replay = replay = self._new_replay()
            replay.task = self._spawn(self._drive(replay))

    def _is_settled(self) -> bool:
        return self._replay is not None and self._replay.ended

    def _outcome(self) -> Any:
        assert self._replay is not None
        if self._replay.error is not None:
            self._failure_was_raised = True
            raise self._replay.error
        return self._replay.result(self._options.get("output_keys"))

    def _kept(self) -> list[Work]:
        return self._replay.kept if self._replay else []

    async def _publish(self) -> None:
        replay = self._replay
        assert replay is not None
        self._loans.settle(replay.lent, plain_data_too=self._ledger.version == 0)
        if replay.store is not None and self._graph.store is not None:
            await async_or_in_a_thread(self._graph.store, "batch", replay.store.puts)
        for held in (replay.saver, replay.cache):
            if held is not None:
                await held.flush()

    async def _close(self) -> None:
        if self._replay is not None and not self._replay.ended:
            self._abandon()
        await super()._close()
        # A failed run can then be resumed, unless that would skip a node whose calls were not sent.
        if self._failure_was_raised and not any(work.staged for work in self._kept()):
            await asyncio.shield(self._publish())

    def _progress_so_far(self) -> Progress:
        """A pass that has only begun still stands where the one before it had got to."""
        if self._replay is None:
            return self._last_progress
        now, last = self._replay.progress, self._last_progress
        if self._replay.ended:
            return now
        position = now.position
        if not any(call.is_running for call in self._replay.standing):
            position = max(position, last.position)
        return Progress(position, {**last.writes, **now.writes}, now.is_paused)

    def _new_replay(self) -> Replay:
        brief, real, below = self._inputs, self._graph.checkpointer, self._graph.store
        store = None if below is None else HeldStore(below)
        # A cached node is not called, so its output could not be amended.
        is_amended = bool(brief.replacements or brief.additions)
        cache = None if self._graph.cache is None or is_amended else HeldCache(self._graph.cache)
        on_put = partial(_note_checkpoint, isinstance(brief.inputs, Command))
        saver = (
            HeldSaver(real, self._log, on_put) if isinstance(real, BaseCheckpointSaver) else None
        )
        expected, self._proved = {call for call in self._proved if call.is_running}, set()
        return Replay(
            version=self._ledger.version,
            brief=brief,
            settings=fingerprint({**(brief.config or {}), "callbacks": None}),
            amendments=Amendments(brief),
            routers=Caller(node="routers", scope=("routers",), memory=self._memory),
            expected=expected,
            graph=internals.with_storage(self._graph, saver or real, store, cache),
            saver=saver,
            store=store,
            cache=cache,
        )

    def _retract(self) -> None:
        self._last_progress, self._failure_was_raised = self._progress_so_far(), False
        self._abandon()
        self._events.append(Retraction(self._ledger.version))

    def _abandon(self) -> None:
        replay, self._replay = self._replay, None
        assert replay is not None
        assert replay.task is not None
        replay.abandoned = True
        self._has_cut_a_pass |= not replay.ended
        replay.routers.cancel()
        replay.task.cancel()
        for work in self._running.values():
            if self._cancelled or not isinstance(work, Call) or work.tied:
                work.cancel()

    def _continued_in_vain(self, recorder: Recorder, replay: Replay, call: Call) -> None:
        """The pass begins again if it may have seen some of what that call did."""
        was_shown = call.has_streamed and bool({"custom", "messages"} & {*self._modes})
        if not (was_shown or self._loans.has_lent(replay.lent)):
            return
        for work in self._running.values():
            work.cancel()  # so that the next pass cannot meet the same fate
        self._memory.end_pass()
        self._retract()
        self._progress(recorder)

    async def _drive(self, replay: Replay) -> None:
        current_replay.set(replay)
        current_caller.set(replay.routers)
        current_trail.set(Trail(replay.settings, partial(replay.tools_before, None)))
        internals.leave_the_enclosing_graph()
        try:
            with own_threads() if self._has_cut_a_pass else nullcontext():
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
        brief = replay.brief
        stamped = with_ids(self._graph, brief.inputs, self._input_ids)
        (inputs, context), replay.lent = self._loans.lend((stamped, brief.context))
        await self._run_turn(replay, inputs, brief.config, context)
        while replay.amendments.pending:
            if replay.is_paused:
                raise ValueError(briefs.PAUSED)
            is_saved = replay.saver is not None
            inputs = replay.amendments.next_turn(self._graph, replay.values, is_saved)
            await self._run_turn(replay, inputs, brief.config_at_the_threads_end, context)

    async def _run_turn(self, replay: Replay, inputs: Any, config: Any, context: Any) -> None:
        modes: Any = list(dict.fromkeys([*_OWN_MODES, *self._modes]))
        options = self._options | {"stream_mode": modes, "context": context}
        events: Any = replay.graph.astream(inputs, config, **options)
        async for *namespace, mode, data in events:
            replay.observe(chunk := Chunk(mode, data, *namespace))
            if mode in self._modes and not replay.abandoned:
                self._events.append(chunk)
                self._stir()

    async def _run_as_one(self, replay: Replay) -> None:
        work = Work(node="graph", memory=self._memory, context=copy_context())
        async with self._runtime.locked() as recorder:
            attempt = self._declare(recorder, work.node, ())
            self._execute(recorder, attempt, work, partial(self._run_graph, replay), Mode.UNKNOWN)
        await work.ended.wait()
        replay.keep(work)
        replay.error = work.error


def _note_checkpoint(is_resumed: bool, namespace: str) -> None:
    """A node cannot be reused if a subgraph that it calls keeps state, or may have been resumed."""
    caller = current_caller.get()
    if caller is not None and (is_resumed or ":" not in namespace.rpartition("|")[2]):
        caller.tie()
