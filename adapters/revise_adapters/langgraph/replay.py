"""One pass of LangGraph over the graph, on one version of the inputs."""

import asyncio
from collections import Counter, defaultdict
from collections.abc import Container, Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any

from revise_adapters.langgraph import internals
from revise_adapters.langgraph.amendments import Amendments, written_by
from revise_adapters.langgraph.briefs import OUTPUTS, SETTINGS, Brief, Position, Progress, Write
from revise_adapters.langgraph.cache import HeldCache
from revise_adapters.langgraph.calls import Call
from revise_adapters.langgraph.checkpoints import HeldSaver
from revise_adapters.langgraph.internals import Invocation
from revise_adapters.langgraph.store import HeldStore
from revise_proxy.core.selectors import Selector
from revise_proxy.workflow.observations import Observation
from revise_proxy.workflow.values import equal
from revise_proxy.workflow.work import Caller, Work

_INTERRUPT = "__interrupt__"


@dataclass(frozen=True, slots=True)
class Chunk:
    """What `astream` would have given."""

    mode: str
    data: Any
    namespace: tuple[str, ...] = ()  # of the subgraph that it comes from


@dataclass(eq=False)
class Replay:
    """The state of a pass: how far LangGraph has got, and which calls have answered its nodes."""

    version: int
    brief: Brief
    settings: Hashable  # the fingerprint of its config
    amendments: Amendments
    routers: Caller  # they run between nodes, and are all one caller
    expected: set[Call]  # running calls that are proved to continue
    graph: internals.Graph
    saver: HeldSaver | None
    store: HeldStore | None
    cache: HeldCache | None
    lent: dict[int, Any] = field(default_factory=dict)  # the memo that `Loans.lend` gave
    task: "asyncio.Task[None] | None" = None
    abandoned: bool = False
    ended: bool = False
    error: BaseException | None = None

    claimed: set[Call] = field(default_factory=set)  # each answers once, so twins stay apart
    standing: set[Call] = field(default_factory=set)  # those, less the ones that did not hold
    # The root graph's superstep, and its tasks that have yet to ask for their nodes.
    step: int = 0
    awaited: set[str] = field(default_factory=set)
    is_paused: bool = False
    values: Any = None  # of all the channels
    _open: dict[str, str] = field(default_factory=dict)  # the step's unfinished tasks, and names
    _sent: set[str] = field(default_factory=set)  # the tasks that a `Send` began
    _order: dict[str, int] = field(default_factory=dict)
    _first_of_the_step: int = 0  # in that order
    _starting: bool = False
    _kept: list[tuple[int, Work]] = field(default_factory=list)
    _writers: defaultdict[str, list[Call]] = field(default_factory=lambda: defaultdict(list))
    _writes: list[dict[str, tuple[Write, Any]]] = field(default_factory=list)
    _with_tools: list[Call] = field(default_factory=list)
    _interrupts: list[Any] = field(default_factory=list)

    @property
    def kept(self) -> list[Work]:
        """In the order in which LangGraph lists its tasks, whichever ended first."""
        return [work for _, work in sorted(self._kept, key=lambda pair: pair[0])]

    def result(self, output_keys: Any) -> Any:
        """As `ainvoke` returns it. `astream` gives private channels too."""
        state = self.values
        if isinstance(state, dict) and not isinstance(self.graph.stream_channels_asis, str):
            if output_keys is None and isinstance(self.graph.output_channels, str):
                state = state.get(self.graph.output_channels)
            elif output_keys is None:
                keys = self.graph.output_channels
                state = {key: state[key] for key in keys if key in state} or None
        if not self._interrupts:
            return state
        return (state if isinstance(state, dict) else {}) | {_INTERRUPT: self._interrupts}

    @property
    def progress(self) -> Progress:
        running = [call.position for call in self.standing if call.is_running or call.error]
        upcoming = Position(self.step) if self._open else Position(self.step + 1)
        if inner := [c.position for c in self.standing if c.position.root_step == upcoming[0]]:
            upcoming = Position(self.step, max(inner).inner_step + 1)
        writes, latest = defaultdict[str, list[Write]](list), dict[str, Any]()
        for of_a_node in self._writes:
            for key, (write, value) in of_a_node.items():
                # A node that returns the whole state only passes most of it on.
                if internals.is_overwritten(self.graph, key):
                    is_passed_on = key in latest and equal(latest[key], value)
                else:
                    is_passed_on = type(value) in (list, dict) and not value
                if not is_passed_on:
                    writes[key].append(write)
                latest[key] = value
        return Progress(min(running, default=upcoming), dict(writes), self.is_paused)

    def position_of(self, invocation: Invocation) -> Position:
        return Position(self.step, invocation.step if invocation.is_nested else 0)

    def place_of(self, invocation: Invocation) -> Hashable:
        """The same in each pass, for the same branch."""
        branch = self._order.get(invocation.root_task, 0) - self._first_of_the_step
        return self.position_of(invocation), branch, invocation.path

    def is_in_a_send(self, invocation: Invocation) -> bool:
        return invocation.root_task in self._sent

    def observe(self, chunk: Chunk) -> None:
        if chunk.namespace:
            return
        data = chunk.data
        starts = chunk.mode == "tasks" and "input" in data and data["name"] in self.graph.nodes
        if starts and not self._starting:
            self.step, self.awaited, self._open = self.step + 1, set(), {}
            self._first_of_the_step = len(self._order)
        self._starting = starts
        if starts:
            self._order[data["id"]] = len(self._order)
            self._open[data["id"]] = data["name"]
            if internals.is_a_send(data["triggers"]):
                self._sent.add(data["id"])
            if internals.is_wrapped(self.graph, data["name"]):
                self.awaited.add(data["id"])
        elif chunk.mode == "tasks":
            self._open.pop(data["id"], None)
        elif chunk.mode == "values":
            self.values = data
        elif chunk.mode == "updates" and isinstance(data, dict) and _INTERRUPT in data:
            self.is_paused = True
            self._interrupts += data[_INTERRUPT]

    def claim(self, call: Call, invocation: Invocation) -> None:
        call.position, call.place = self.position_of(invocation), self.place_of(invocation)
        self.claimed.add(call)
        self.standing.add(call)
        self.awaited.discard(invocation.root_task)

    def reject(self, call: Call) -> None:
        self.standing.discard(call)
        self.expected.discard(call)

    def has_passed(self, call: Call) -> bool:
        """Whether the place where an earlier pass made this call has gone by without it."""
        if call in self.claimed or call.position.root_step > self.step:
            return False
        may_yet_come = self.awaited or self._subgraphs_around(call)
        return call.position.root_step < self.step or not may_yet_come

    def may_reach(self, call: Call) -> bool:
        """Whether a node may yet begin in the place of this one."""
        if call.position.root_step != self.step:
            return call.position.root_step > self.step
        successors = (c for c in self.standing if c.position >= call.position)
        there = {c.invocation.root_task for c in successors if c.invocation.is_nested}
        return bool(self.awaited or self._subgraphs_around(call) - there)

    def _subgraphs_around(self, call: Call) -> set[str]:
        outermost, inner, _ = call.node.partition("/")
        return {task for task, name in self._open.items() if inner and name == outermost}

    def keep(self, work: Work, root_task: str = "") -> None:
        self._kept.append((self._order.get(root_task, len(self._order)), work))

    def note_output(
        self, call: Call, parents: Container[str], writes: dict[str, tuple[Write, Any]]
    ) -> None:
        self._writes.append(writes)
        for channel in written_by(call.value):
            # Its parents are reached through it, so a loop's node does not list every lap.
            others = (each for each in self._writers[channel] if each.attempt not in parents)
            self._writers[channel] = [*others, call]
        if call.trail.outermost:
            self._with_tools.append(call)

    def tools_before(self, invocation: Invocation | None) -> Hashable:
        """The tool calls on the way to a node; or all so far."""
        calls = self._with_tools
        if invocation is not None:
            calls = [call for call in calls if self.may_precede(call, invocation, self.step)]
        steps = defaultdict[Position, Counter[Hashable]](Counter)  # only steps have an order
        for call in calls:
            steps[call.position].update(each.mark for each in call.trail.outermost)
        return tuple(frozenset(steps[position].items()) for position in sorted(steps))

    def may_precede(self, call: Call, later: Invocation, root_step: int) -> bool:
        if call.position.root_step != root_step:
            return call.position.root_step < root_step
        if call.invocation.place[:-1] == later.place[:-1]:
            return call.invocation.step < later.step
        return call.invocation.root_task == later.root_task and call.ended.is_set()

    def provenance(
        self, invocation: Invocation, observations: Iterable[Observation]
    ) -> tuple[list[Selector], list[str]]:
        """The inputs that a node reads, and the attempts whose writes it reads.

        This lets the ledger cancel it the moment that a revision comes. Whether it is reused is
        decided by value, so nothing that is missing here can make a result wrong.
        """
        reads = [SETTINGS]
        parents: list[Call] = []
        for observation in () if invocation.is_sent else observations:
            channels = observation.path[:1] or tuple(self._writers)
            reads += map(OUTPUTS.child, observation.path[:1] or [""])
            for channel in channels:
                writers = [w for w in self._writers[channel] if self._precedes(w, invocation)]
                if writers and internals.is_overwritten(invocation.graph, channel):
                    parents.append(writers[-1])
                    if observation.path:
                        break
                else:
                    parents += writers
            else:
                if observation.path and internals.reducer_of(invocation.graph, observation.path[0]):
                    observation = Observation(observation.path[:1])  # it may move any part
                reads.append(observation.selector())
        return reads, list(dict.fromkeys(parent.attempt for parent in parents))

    def _precedes(self, writer: Call, reader: Invocation) -> bool:
        same_graph = writer.invocation.place[:-1] == reader.place[:-1]
        if same_graph:
            return writer.invocation.step < reader.step
        return writer.position.root_step < self.step
