"""`Workflow`: a DAG of Python functions that can be revised while it runs."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from functools import partial
from inspect import iscoroutinefunction
from typing import Any, Literal, TypeVar

from revise_proxy.core.certificate import Mode
from revise_proxy.core.selectors import Use
from revise_proxy.workflow.observations import Observation
from revise_proxy.workflow.run import Recovery, Run
from revise_proxy.workflow.scheduler import SKIPPED, GraphRun, Node, NodeWork
from revise_proxy.workflow.tracking import Tracker, plain
from revise_proxy.workflow.values import snapshot
from revise_proxy.workflow.work import call, stage

Function = TypeVar("Function", bound=Callable[..., Any])
Provenance = Literal["complete", "coarse", "unknown"]

_TRACKED_LEVELS = {Mode.COMPLETE: float("inf"), Mode.COARSE: 1, Mode.UNKNOWN: 0}


@dataclass(frozen=True, slots=True)
class Context:
    """What a node's function is given."""

    state: Mapping[str, Any]  # the inputs as they were when the node began; read-only
    results: Mapping[str, Any]  # of the nodes in its `after`, except those that were skipped

    stage = staticmethod(stage)


@dataclass(frozen=True, slots=True)
class _Definition:
    function: Callable[[Context], Any]
    after: tuple[str, ...]
    mode: Mode
    routes: bool


class Workflow:
    """A graph of functions. After a revision, a run repeats only the nodes that it affects."""

    def __init__(self) -> None:
        self._definitions: dict[str, _Definition] = {}

    def node(
        self,
        name: str | None = None,
        *,
        after: Iterable[str] = (),
        provenance: Provenance = "complete",
    ) -> Callable[[Function], Function]:
        """Add a function of a `Context`, async or not. It runs once those in `after` have ended.

        With `coarse` provenance it gets plain copies, each a read of a whole top-level key. With
        `unknown` it may read anything, inside the state or not, and runs again at each revision.
        """
        return self._adder(name, after, provenance, routes=False)

    def router(
        self,
        name: str | None = None,
        *,
        after: Iterable[str] = (),
        provenance: Provenance = "complete",
    ) -> Callable[[Function], Function]:
        """Add a node that returns which of its children run: a name, a list of them, or None."""
        return self._adder(name, after, provenance, routes=True)

    def start(
        self, inputs: Mapping[str, Any], recovery: Recovery = "selective"
    ) -> AbstractAsyncContextManager[Run]:
        return _WorkflowRun(_in_order(self._definitions), dict(inputs), recovery).started()

    def _adder(
        self, name: str | None, after: Iterable[str], provenance: Provenance, routes: bool
    ) -> Callable[[Function], Function]:
        if callable(name):
            raise TypeError("call the decorator: write @flow.node(), with the brackets")
        if provenance not in list(Mode):
            raise ValueError(f"provenance is one of {', '.join(Mode)}, and not {provenance!r}")
        parents = (after,) if isinstance(after, str) else tuple(dict.fromkeys(after))

        def add(function: Function) -> Function:
            if (own := name or function.__name__) in self._definitions:
                raise ValueError(f"there is already a node {own!r}; give this one a name")
            self._definitions[own] = _Definition(function, parents, Mode(provenance), routes)
            return function

        return add


class _WorkflowRun(GraphRun):
    def __init__(self, graph: dict[str, _Definition], inputs: Any, recovery: Recovery) -> None:
        super().__init__(inputs, recovery)
        self._graph = graph
        self._scheduled = [
            Node(name, name, each.after, name, partial(self._given, name), self._body, each.mode)
            for name, each in graph.items()
        ]

    def _nodes(self) -> Iterator[Node]:
        return iter(self._scheduled)

    def _outcome(self) -> dict[str, Any]:
        if (failure := self._failure()) is not None:
            raise failure
        return {work.node: work.value for work in self._kept()}

    def _given(self, name: str, values: list[Any]) -> Any:
        after = self._graph[name].after
        results = {p: value for p, value in zip(after, values, strict=True) if value is not SKIPPED}
        routes = [_as_names(results.get(p)) for p in after if self._graph[p].routes]
        passed_by = (after and not results) or any(name not in chosen for chosen in routes)
        return SKIPPED if passed_by else results

    async def _body(self, work: NodeWork) -> Any:
        definition = self._graph[work.node]
        use = Use.CONTROL if definition.routes else Use.DATA

        def record(observation: Observation) -> None:
            if observation not in work.observations and definition.mode is not Mode.UNKNOWN:
                work.observations.add(observation)
                work.reads.append(observation.selector(use))

        def run() -> Any:  # so that nothing of ours keeps the context once the node has ended
            state = tracker.view(work.inputs, _TRACKED_LEVELS[definition.mode])
            return definition.function(Context(state, snapshot(work.given)))

        tracker, is_async = Tracker(record), iscoroutinefunction(definition.function)
        try:
            value = snapshot(plain(await (run() if is_async else call(run))))
        finally:
            tracker.close()
        if definition.routes:
            children = [name for name, each in self._graph.items() if work.node in each.after]
            if strays := [name for name in _as_names(value) if name not in children]:
                raise ValueError(f"{work.node} chose {strays[0]!r}, but leads only to {children}")
        return value


def _as_names(route: Any) -> list[Any]:
    if route is None:
        return []
    return list(route) if isinstance(route, list | tuple | set) else [route]


def _in_order(definitions: dict[str, _Definition]) -> dict[str, _Definition]:
    """As they were declared, except that parents come first."""
    ordered: dict[str, _Definition] = {}
    for name, definition in definitions.items():
        if strays := [parent for parent in definition.after if parent not in definitions]:
            raise ValueError(f"{name} comes after {strays[0]!r}, which is not a node")
    while waiting := [name for name in definitions if name not in ordered]:
        for name in waiting:
            if all(parent in ordered for parent in definitions[name].after):
                ordered[name] = definitions[name]
        if not any(name in ordered for name in waiting):
            raise ValueError(f"a workflow has no cycles, but there is one among {waiting}")
    return ordered
