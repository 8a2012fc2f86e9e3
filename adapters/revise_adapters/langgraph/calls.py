"""One call of a node: what it read, all that it gave, and whether that can stand for another."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from langgraph.errors import GraphBubbleUp, GraphInterrupt
from langgraph.types import Command

from revise_adapters.langgraph.bytecode import Pattern
from revise_adapters.langgraph.internals import Hooks, Invocation
from revise_adapters.langgraph.messages import with_ids
from revise_adapters.langgraph.reading import Reading, counterparts, reading_of
from revise_adapters.langgraph.store import HeldStore
from revise_proxy.workflow.values import equal, snapshot
from revise_proxy.workflow.work import Work


class _Fetched(NamedTuple):
    """The state, as a tool got it beside the node's input."""

    request: tuple[str, tuple[Any, ...], dict[str, Any]]
    patterns: frozenset[Pattern]
    live: Reading
    saved: Reading


def reading_for(invocation: Invocation) -> Reading:
    return reading_of(invocation.patterns()[0], invocation.state)


@dataclass(eq=False, kw_only=True)
class Call(Work):
    """The node gets the real state, as it would without us. So copies are kept to compare with."""

    invocation: Invocation  # the latest that it answers
    root_step: int
    saved: Reading
    # It is good only for the pass that made it: it changed the state in place, say.
    tied: bool = False
    # It ended with a pause, or a jump to the parent graph. What it did until then stands.
    signal: GraphBubbleUp | None = None
    _fetched: list[_Fetched] = field(default_factory=list)
    _sent: list[list[tuple[str, Any]]] = field(default_factory=list)
    _streamed: list[Any] = field(default_factory=list)
    _store: HeldStore | None = None
    _outcome: tuple[Reading, Any] = field(default_factory=lambda: ({}, None))

    async def perform(self) -> Any:
        invocation = self.invocation
        self._store = invocation.store and HeldStore(invocation.store)
        fetched = partial(self._note_fetch, invocation.patterns()[1])
        hooks = Hooks(self._send, fetched, self._stream, self.tie, self._store)
        try:
            value = with_ids(invocation.graph, await invocation.run(hooks), [])
        except GraphBubbleUp as signal:
            self.signal, self.tied = signal, True
            if isinstance(signal, GraphInterrupt):  # so that no call is sent on both sides of it
                paused = partial(invocation.is_paused_by, signal)
                self.staged = [each for each in self.staged if not paused(each.context)]
            return None
        reading = reading_for(invocation)
        if not equal(reading, self.saved) or any(not equal(f.live, f.saved) for f in self._fetched):
            self.tie()
        self._outcome = snapshot((reading, value))  # together, so that what they share stays so
        return value

    def tie(self) -> None:
        self.tied = True

    def may_answer(self, invocation: Invocation, reading: Reading) -> bool:
        spoilt = self.tied or self.cancelled or self.error is not None
        same_step = not invocation.reads_its_step or invocation.step == self.invocation.step
        return not spoilt and same_step and equal(self.saved, reading)

    async def holds_for(self, invocation: Invocation) -> bool:
        """Once it has ended, since a tool or a store may be read late."""
        if self.tied or not self.succeeded:
            return False
        for request, patterns, _, saved in self._fetched:
            if not equal(saved, reading_of(patterns, invocation.fetch(*request))):
                return False
        return self._store is None or await self._store.reads_the_same_over(invocation.store)

    def repeat_for(self, invocation: Invocation) -> Any:
        """Do again what it did to the pass that made it. Returns a copy of its value."""
        for writes in self._sent:
            invocation.send(snapshot(writes))
        for chunk in self._streamed:
            invocation.stream(chunk)
        reading, value = self._outcome
        return snapshot(value, dict(counterparts(reading, reading_for(invocation))))

    async def write_to(self, invocation: Invocation) -> None:
        if self._store is not None and (puts := self._store.puts):
            await invocation.store.abatch(puts)

    def _note_fetch(self, patterns: frozenset[Pattern], *request: Any) -> None:
        reader, args, kwargs, state = request
        live = reading_of(patterns, state)
        self._fetched.append(_Fetched((reader, args, kwargs), patterns, live, snapshot(live)))
        self.reads += [observation.selector() for observation in live]

    def _send(self, writes: list[tuple[str, Any]]) -> None:
        self._sent.append(snapshot(writes))
        self.invocation.send(writes)

    def _stream(self, chunk: Any) -> None:
        self._streamed.append(chunk)
        self.invocation.stream(chunk)


def channels_in(update: Any) -> set[str]:
    if isinstance(update, Command):
        return channels_in(update.update)
    if isinstance(update, list | tuple):
        return {channel for item in update for channel in channels_in(item)}
    return set(update if isinstance(update, dict) else getattr(update, "__dict__", ()))
