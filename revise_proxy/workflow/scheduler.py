"""A run of a DAG: each node starts when its parents have ended, or is taken up from earlier."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Awaitable, Callable, Hashable, Iterator
from dataclasses import dataclass, field
from enum import Enum
from functools import partial
from typing import Any

from revise_proxy.core.certificate import Mode
from revise_proxy.core.events import Read
from revise_proxy.core.selectors import Selector
from revise_proxy.runtime.runtime import Recorder
from revise_proxy.workflow.memory import Entry
from revise_proxy.workflow.observations import Observation
from revise_proxy.workflow.run import Recovery, Run
from revise_proxy.workflow.values import equal
from revise_proxy.workflow.work import Caller, Work


class Skipped(Enum):
    SKIPPED = "skipped"


SKIPPED = Skipped.SKIPPED  # the value of a node that no route led to


@dataclass(eq=False, kw_only=True)
class NodeWork(Work):
    """One execution of a node, with what it was given and what it read."""

    inputs: Any  # the run's, as they were when it began
    given: Any  # all else that it was given
    observations: set[Observation] = field(default_factory=set)


@dataclass(frozen=True, slots=True)
class Node:
    """A node as the scheduler sees it."""

    key: Hashable  # the same in each version of the graph that has this node
    name: str
    parents: tuple[Hashable, ...]
    kind: Hashable  # work of one kind, given equal things, can stand for this node
    # From its parents' values to all that it is given besides the inputs, or to SKIPPED.
    prepare: Callable[[list[Any]], Any]
    body: Callable[[NodeWork], Awaitable[Any]]
    mode: Mode = Mode.COMPLETE
    reads: tuple[Selector, ...] = ()  # all of them, if they are known before it runs


@dataclass(slots=True)
class _Slot:
    attempt: str
    scope: Hashable
    work: NodeWork | None = None


class GraphRun(Run):
    def __init__(self, inputs: Any, recovery: Recovery) -> None:
        super().__init__(inputs, recovery)
        self._slots: dict[Hashable, _Slot] = {}
        self._earlier: defaultdict[Hashable, list[NodeWork]] = defaultdict(list)

    @abstractmethod
    def _nodes(self) -> Iterator[Node]:
        """The graph, with parents first. It may look at the nodes that it has already given."""

    def _work_of(self, key: Hashable) -> NodeWork | None:
        """The node's work, if that has succeeded and is valid."""
        work = self._slots[key].work
        return work if work is not None and work.succeeded else None

    def _advance(self, recorder: Recorder) -> None:
        before, self._slots = self._slots, {}
        for node in () if self._cancelled else self._nodes():
            slot = before.get(node.key)
            if slot is None or not self._is_valid(slot.attempt):
                parents = (self._slots[parent].attempt for parent in node.parents)
                slot = _Slot(self._declare(recorder, node.name, parents), self._scope_of(node))
                recorder.note(Read(slot.attempt, node.reads))
            self._slots[node.key] = slot
            ended = [work.value for key in node.parents if (work := self._work_of(key))]
            if slot.work is None and len(ended) == len(node.parents):
                slot.work = self._begin(recorder, node, slot.attempt, ended)
            if slot.work is not None:
                slot.work.node = node.name

    def _begin(self, recorder: Recorder, node: Node, attempt: str, parents: list[Any]) -> NodeWork:
        work = NodeWork(
            node=node.name,
            memory=self._memory,
            scope=self._scope_of(node),
            inputs=self._inputs,
            given=None,
        )
        try:
            work.given = node.prepare(parents)
        except Exception as error:
            work.error = error
        if work.given is SKIPPED or work.error:
            work.value = SKIPPED
            work.ended.set()
        elif earlier := self._equal_work(node, work.given):
            work = earlier
        work.reads = list(node.reads) or work.reads
        if work.ended.is_set():
            self._take_up(recorder, attempt, work, node.mode)
        else:
            self._earlier[node.kind].append(work)
            self._execute(recorder, attempt, work, partial(node.body, work), node.mode)
        return work

    def _equal_work(self, node: Node, given: Any) -> NodeWork | None:
        if self._recovery != "selective" or node.mode is Mode.UNKNOWN:
            return None
        for work in reversed(self._earlier[node.kind]):
            if work.succeeded and not self._is_valid(work.attempt) and equal(work.given, given):
                seen = work.observations
                same = all(equal(read.of(work.inputs), read.of(self._inputs)) for read in seen)
                if same and self._memory.reclaim(work):
                    return work
        return None

    def _scope_of(self, node: Node) -> Hashable:
        """Nodes of one scope share their remembered calls."""
        return node.kind

    def _wants(self, caller: Caller) -> bool:
        return isinstance(caller, Work) and self._is_valid(caller.attempt)

    def _may_ask_again(self, entry: Entry) -> bool:
        slots = (slot for slot in self._slots.values() if slot.scope == entry.scope)
        return any(slot.work is None or entry.may_be_next_for(slot.work) for slot in slots)

    def _works(self) -> list[NodeWork]:
        return [slot.work for slot in self._slots.values() if slot.work is not None]

    def _failure(self) -> BaseException | None:
        return next((w.error for w in self._works() if w.ended.is_set() and w.error), None)

    def _is_settled(self) -> bool:
        return self._failure() is not None or all(map(self._work_of, self._slots))

    def _kept(self) -> list[Work]:
        return [work for work in self._works() if work.value is not SKIPPED]
