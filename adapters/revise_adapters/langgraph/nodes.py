"""Answering LangGraph when it asks for a node: by an earlier call of that node, or a new one."""

import asyncio
from abc import abstractmethod
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from contextvars import ContextVar, copy_context
from typing import Any

from revise_adapters.langgraph.calls import Call, reading_for
from revise_adapters.langgraph.histories import log_of
from revise_adapters.langgraph.internals import Invocation
from revise_adapters.langgraph.reading import Reading, Seen
from revise_adapters.langgraph.replay import Replay
from revise_adapters.langgraph.tools import Trail
from revise_proxy.core.certificate import Mode
from revise_proxy.core.revisions import Revision
from revise_proxy.runtime.runtime import Recorder
from revise_proxy.workflow.memory import Entry
from revise_proxy.workflow.run import Recovery, Run
from revise_proxy.workflow.work import Caller, Work

current_replay: ContextVar[Replay] = ContextVar("revise_adapters.replay")


class NodeRun(Run):
    """The part of a graph's run that keeps its nodes' calls from pass to pass."""

    def __init__(self, recovery: Recovery) -> None:
        super().__init__(None, recovery)
        self._replay: Replay | None = None
        self._calls: defaultdict[str, list[Call]] = defaultdict(list)
        self._log = log_of(self._memory)

    @abstractmethod
    def _continued_in_vain(self, recorder: Recorder, replay: Replay, call: Call) -> None:
        """A call went on into this pass, and was found at its end not to hold."""

    def _invalidate(self, work: Work, revision: Revision) -> None:
        """A node whose parent is to run again goes on, since the parent may come out equal."""
        is_direct = work.attempt in self._ledger.plans[revision.id].direct
        if is_direct or self._recovery != "selective":
            work.cancel()

    def _wants(self, caller: Caller) -> bool:
        if (replay := self._replay) is None or replay.version != self._ledger.version:
            return False
        if caller is replay.routers or caller in replay.standing:
            return True
        if isinstance(caller, Call) and self._recovery == "selective":
            return caller in replay.expected and caller.is_running and not caller.tied
        return isinstance(caller, Work) and self._is_valid(caller.attempt)

    def _may_ask_again(self, entry: Entry) -> bool:
        if (replay := self._replay) is None or replay.ended:
            return False
        holder = entry.holder
        while isinstance(holder, Entry):
            holder = holder.holder
        if not isinstance(holder, Call):
            return entry.may_be_next_for(replay.routers)
        successors = (call for call in replay.standing if call.node == holder.node)
        return replay.may_reach(holder) or any(map(entry.may_be_next_for, successors))

    async def _answer(self, invocation: Invocation) -> Any:
        """Called by LangGraph in place of a node."""
        replay = current_replay.get()
        if not replay.is_in_a_send(invocation):
            replay.amendments.add_to(invocation, replay.position_of(invocation))
        reading = reading_for(invocation)
        call, is_earlier = await self._call_for(replay, invocation, reading)
        async with self._locked_for(replay) as recorder:
            if call.error is None:
                value = call.repeat_for(invocation, reading) if is_earlier else call.value
                if not self._is_valid(call.attempt):
                    call.reads, parents = replay.provenance(invocation, reading)
                    attempt = self._declare(recorder, call.node, parents)
                    self._take_up(recorder, attempt, call, Mode.COMPLETE)
                value, writes = replay.amendments.replaced(invocation, reading, value)
                replay.keep(call, invocation.root_task)
                certificate = self._ledger.attempts[call.attempt].certificate
                replay.note_output(call, certificate.parents, writes)
        await call.write_to(invocation)
        if call.signal is not None:
            replay.amendments.put_back(invocation)
        if (raised := call.error or call.signal) is not None:
            raise raised
        replay.amendments.write_for(invocation, value)
        return value

    async def _call_for(
        self, replay: Replay, invocation: Invocation, reading: Reading
    ) -> tuple[Call, bool]:
        """An ended call that answers the node, and whether an earlier pass made it."""
        seen = Seen(reading, invocation.context, self._log)
        earlier_tools = replay.tools_before(invocation)
        trail = Trail(replay.settings, lambda: earlier_tools)
        while True:
            async with self._locked_for(replay) as recorder:
                with self._memory.lock:
                    earlier = self._earlier_call(replay, invocation, seen, trail)
                    call = earlier or self._new_call(
                        recorder, replay, invocation, reading, seen, trail
                    )
                    replay.claim(call, invocation)
                for other in self._running.values():
                    if isinstance(other, Call) and replay.has_passed(other):
                        other.cancel()
                self._memory.sweep()
            if earlier is None:
                await self._wait_for(replay, call)
                return call, False
            if continues := call.is_running:
                call.stream_to(invocation)
            await self._wait_for(replay, call)
            if await call.holds_for(invocation):
                if not continues:
                    call.stream_to(invocation)
                return call, True
            async with self._locked_for(replay) as recorder:
                replay.reject(call)
                if continues:
                    self._continued_in_vain(recorder, replay, call)

    def _earlier_call(
        self, replay: Replay, invocation: Invocation, seen: Seen, trail: Trail
    ) -> Call | None:
        selective, place = self._recovery == "selective", replay.place_of(invocation)
        free = (call for call in self._calls[invocation.node] if call not in replay.claimed)
        usable = (call for call in free if selective or self._is_valid(call.attempt))
        fitting = [call for call in usable if call.may_answer(invocation, seen, trail)]
        # Of equal calls, each should go back to the place that it had.
        fitting.sort(key=lambda call: (call.place != place, not self._is_valid(call.attempt)))
        return next(filter(self._memory.reclaim, fitting), None)

    def _new_call(
        self,
        recorder: Recorder,
        replay: Replay,
        invocation: Invocation,
        reading: Reading,
        seen: Seen,
        trail: Trail,
    ) -> Call:
        reads, parents = replay.provenance(invocation, reading)
        call = Call(
            node=invocation.node,
            memory=self._memory,
            context=copy_context(),
            reads=reads,
            invocation=invocation,
            position=replay.position_of(invocation),
            seen=seen,
            log=self._log,
            trail=trail,
        )
        self._calls[call.node].append(call)
        attempt = self._declare(recorder, call.node, parents)
        self._execute(recorder, attempt, call, call.perform, Mode.COMPLETE)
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
