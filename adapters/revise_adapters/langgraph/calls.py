"""One call of a node: what it read, all that it gave, and whether that can stand for another."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from langgraph.errors import GraphBubbleUp, GraphInterrupt

from revise_adapters.langgraph import tools
from revise_adapters.langgraph.briefs import Position
from revise_adapters.langgraph.bytecode import Pattern
from revise_adapters.langgraph.copies import copied, copy_memo, parts_of
from revise_adapters.langgraph.histories import MessageLog
from revise_adapters.langgraph.internals import Event, Hooks, Invocation
from revise_adapters.langgraph.messages import with_ids
from revise_adapters.langgraph.reading import Reading, Seen, reading_of
from revise_adapters.langgraph.store import HeldStore
from revise_proxy.workflow.memory import Entry
from revise_proxy.workflow.values import Uncopyable, exact_copy, snapshot
from revise_proxy.workflow.work import Work, current_caller


class _Fetched(NamedTuple):
    """The state, as a tool got it beside the node's input."""

    request: tuple[str, tuple[Any, ...], dict[str, Any]]
    patterns: frozenset[Pattern]
    live: Reading
    seen: Seen


def reading_for(invocation: Invocation) -> Reading:
    return reading_of(invocation.patterns()[0], invocation.state)


@dataclass(eq=False, kw_only=True)
class Call(Work):
    """The node gets the real state, as it would without us, and a fingerprint of that is kept."""

    invocation: Invocation  # the latest that it answers
    position: Position
    seen: Seen
    log: MessageLog
    trail: tools.Trail
    # It ended with a pause, or a jump to the parent graph. What it did until then stands.
    signal: GraphBubbleUp | None = None
    _fetched: list[_Fetched] = field(default_factory=list)
    _sent: list[list[tuple[str, Any]]] = field(default_factory=list)
    _events: list[Event] = field(default_factory=list)
    _store: HeldStore | None = None
    # A copy of its value, which shares these objects with the state, as the value itself does.
    _copy: Any = None
    _state_parts: list[Any] = field(default_factory=list)

    @property
    def is_spoilt(self) -> bool:
        return self.tied or not self.seen.is_intact

    @property
    def has_streamed(self) -> bool:
        return bool(self._events)

    @property
    def has_read_the_store(self) -> bool:
        return self._store is not None and self._store.was_read

    async def perform(self) -> Any:
        invocation = self.invocation
        tools.current_trail.set(self.trail)
        self._store = invocation.store and HeldStore(invocation.store, _tie_the_inner_call)
        hooks = Hooks(
            sent=self._note_writes,
            read=partial(self._note_fetch, invocation.patterns()[1]),
            streamed=self.emit,
            tied=self._tie_all,
            side_channel=_tie_the_inner_call,
            task=tools.remembered_task,
            store=self._store,
        )
        try:
            value = with_ids(invocation.graph, await invocation.run(hooks), [])
        except GraphBubbleUp as signal:
            self.signal, self.tied = signal, True
            if isinstance(signal, GraphInterrupt):  # so that no call is sent on both sides of it
                paused = partial(invocation.is_paused_by, signal)
                self.staged = [each for each in self.staged if not paused(each.context)]
            return None
        reading = reading_for(invocation)
        same = all(each.seen.is_still(Seen(each.live, None, self.log)) for each in self._fetched)
        if not (same and self.seen.is_still(Seen(reading, invocation.context, self.log))):
            self.tie()
        else:
            self._keep(value, reading)
        return value

    def may_answer(self, invocation: Invocation, seen: Seen, trail: tools.Trail) -> bool:
        if self.tied or self.cancelled or self.error is not None:
            return False
        # Any helper can get the step and the config from LangGraph, so every node may read them.
        if (self.invocation.step, self.trail.settings) != (invocation.step, trail.settings):
            return False
        same_tools = self.trail.earlier() == trail.earlier() or not self._may_use_tools()
        return same_tools and self.seen.equals(seen)

    async def holds_for(self, invocation: Invocation) -> bool:
        """Once it has ended, since a tool or a store may be read late."""
        if self.is_spoilt or not self.succeeded:
            return False
        for request, patterns, _, seen in self._fetched:
            reading = reading_of(patterns, invocation.fetch(*request))
            if not seen.equals(Seen(reading, None, self.log)):
                return False
        return self._store is None or await self._store.reads_the_same_over(invocation.store)

    def stream_to(self, invocation: Invocation) -> None:
        """What it has streamed so far, and from now on whatever it streams."""
        with self.memory.lock:
            self.invocation = invocation
            for event in self._events:
                invocation.stream(event)

    def repeat_for(self, invocation: Invocation, reading: Reading) -> Any:
        """Make its writes again. Returns a copy of its value."""
        for writes in self._sent:
            invocation.send(copied(writes))
        parts = parts_of(list(reading.values()))[1:]
        return copied(self._copy, dict(zip(map(id, self._state_parts), parts, strict=False)))

    async def write_to(self, invocation: Invocation) -> None:
        if self._store is not None and (puts := self._store.puts):
            await invocation.store.abatch(puts)

    def emit(self, event: Event) -> None:
        if isinstance(caller := current_caller.get(), Entry):
            caller.echoes.append(partial(_emit_again, event))
        with self.memory.lock:
            self._events.append(event._replace(data=snapshot(event.data)))
            self.invocation.stream(event)

    def _may_use_tools(self) -> bool:
        return self.is_running or bool(self.trail.begun)

    def _keep(self, value: Any, reading: Reading) -> None:
        self._state_parts = parts_of(list(reading.values()))[1:]
        own = {id(part): part for part in parts_of(value)}
        shared = {key: own[key] for key in own.keys() & map(id, self._state_parts)}
        try:
            self._copy = exact_copy(value, copy_memo(value, shared))
        except Uncopyable:  # a generator, say, which the next node will use up
            self.tie()

    def _tie_all(self) -> None:
        self.tie()
        _tie_the_inner_call()

    def _note_fetch(self, patterns: frozenset[Pattern], *request: Any) -> None:
        reader, args, kwargs, state = request
        live = reading_of(patterns, state)
        seen = Seen(live, None, self.log)
        self._fetched.append(_Fetched((reader, args, kwargs), patterns, live, seen))
        self.reads += [observation.selector() for observation in live]

    def _note_writes(self, writes: list[tuple[str, Any]]) -> None:
        self._sent.append(copied(writes))


def _tie_the_inner_call() -> None:
    """A tool or a task has used something of its pass, which no later pass can replay."""
    if isinstance(caller := current_caller.get(), Entry):
        caller.tie()


def _emit_again(event: Event) -> None:
    caller = current_caller.get()
    while isinstance(caller, Entry):
        caller = caller.holder
    if isinstance(caller, Call):
        caller.emit(event)
