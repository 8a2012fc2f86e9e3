"""One pass of LangGraph over the graph, on one version of the inputs."""

import asyncio
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from revise_adapters.langgraph import internals
from revise_adapters.langgraph.cache import HeldCache
from revise_adapters.langgraph.calls import Call, channels_in
from revise_adapters.langgraph.checkpoints import HeldSaver
from revise_adapters.langgraph.internals import Invocation
from revise_adapters.langgraph.store import HeldStore
from revise_proxy.core.selectors import Selector
from revise_proxy.workflow.observations import Observation
from revise_proxy.workflow.work import Work

_INTERRUPT = "__interrupt__"


@dataclass(frozen=True, slots=True)
class Chunk:
    """What `astream` would have given."""

    mode: str
    data: Any
    namespace: tuple[str, ...] = ()  # of the subgraph that it comes from


@dataclass(eq=False)
class Replay:
    version: int
    inputs: Any
    graph: internals.Graph
    saver: HeldSaver | None
    store: HeldStore | None
    cache: HeldCache | None
    task: "asyncio.Task[None] | None" = None
    abandoned: bool = False
    ended: bool = False
    error: BaseException | None = None

    claimed: set[Call] = field(default_factory=set)  # each answers once, so twins stay apart
    # The root graph's superstep, and its tasks that have yet to ask for their nodes.
    step: int = 0
    awaited: set[str] = field(default_factory=set)
    nodes: set[str] = field(default_factory=set)
    _order: dict[str, int] = field(default_factory=dict)
    _starting: bool = False
    _kept: list[tuple[int, Work]] = field(default_factory=list)
    _writers: defaultdict[str, list[Call]] = field(default_factory=lambda: defaultdict(list))
    _state: Any = None
    _interrupts: list[Any] = field(default_factory=list)

    @property
    def kept(self) -> list[Work]:
        """In the order in which LangGraph lists its tasks, whichever ended first."""
        return [work for _, work in sorted(self._kept, key=lambda pair: pair[0])]

    @property
    def state(self) -> Any:
        """As `ainvoke` returns it."""
        if not self._interrupts:
            return self._state
        values = self._state if isinstance(self._state, dict) else {}
        return values | {_INTERRUPT: self._interrupts}

    def observe(self, chunk: Chunk) -> None:
        if chunk.namespace:
            return
        data = chunk.data
        starts = chunk.mode == "tasks" and "input" in data and data["name"] in self.graph.nodes
        if starts and not self._starting:
            self.step, self.awaited, self.nodes = self.step + 1, set(), set()
        self._starting = starts
        if starts:
            self._order[data["id"]] = len(self._order)
            self.nodes.add(data["name"])
            if internals.is_wrapped(self.graph, data["name"]):
                self.awaited.add(data["id"])
        elif chunk.mode == "values":
            self._state = data
        elif chunk.mode == "updates" and isinstance(data, dict):
            self._interrupts += data.get(_INTERRUPT, ())

    def has_passed(self, call: Call) -> bool:
        """Whether the place where an earlier pass made this call has gone by without it."""
        if call in self.claimed or call.root_step > self.step:
            return False
        outermost, inner, _ = call.node.partition("/")
        may_yet_come = self.awaited or (inner and outermost in self.nodes)
        return call.root_step < self.step or not may_yet_come

    def keep(self, work: Work, root_task: str = "") -> None:
        self._kept.append((self._order.get(root_task, len(self._order)), work))
        if isinstance(work, Call):
            for channel in channels_in(work.value):
                self._writers[channel].append(work)

    def provenance(
        self, invocation: Invocation, observations: Iterable[Observation]
    ) -> tuple[list[Selector], list[str]]:
        """The inputs that a node reads, and the attempts whose writes it reads.

        This lets the ledger cancel it the moment that a revision comes. Whether it is reused is
        decided by value, so nothing that is missing here can make a result wrong.
        """
        reads: list[Selector] = []
        parents: list[Call] = []
        for observation in () if invocation.is_sent else observations:
            channels = observation.path[:1] or tuple(self._writers)
            for channel in channels:
                writers = [w for w in self._writers[channel] if self._precedes(w, invocation)]
                if writers and internals.is_overwritten(invocation.graph, channel):
                    parents.append(writers[-1])
                    if observation.path:
                        break
                else:
                    parents += writers
            else:
                reads.append(observation.selector())
        return reads, list(dict.fromkeys(parent.attempt for parent in parents))

    def _precedes(self, writer: Call, reader: Invocation) -> bool:
        same_graph = writer.invocation.place[:-1] == reader.place[:-1]
        return writer.invocation.step < reader.step if same_graph else writer.root_step < self.step
