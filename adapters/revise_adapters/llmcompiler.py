"""Run an LLMCompiler plan so that it can be revised: `revisable(tasks)`.

Tasks are the library's own, and nothing of it is imported. A task is known by its tool, its
arguments and those of the tasks before it, and not by its number, which a new plan may change.
"""

import sys
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import AbstractAsyncContextManager
from copy import copy
from dataclasses import dataclass
from hashlib import sha256
from types import SimpleNamespace
from typing import Any, TypeAlias

from revise_proxy.core.revisions import Op
from revise_proxy.core.values import JsonObject
from revise_proxy.workflow.observations import Observation
from revise_proxy.workflow.run import Recovery
from revise_proxy.workflow.scheduler import GraphRun, Node, NodeWork
from revise_proxy.workflow.values import snapshot
from revise_proxy.workflow.work import call

Task: TypeAlias = Any  # with idx, name, args, dependencies, is_join, observation and __call__
Tasks: TypeAlias = Mapping[int, Task] | Iterable[Task]
Joiner: TypeAlias = Callable[[Any, list[list[Task]]], Any]

_UNCHANGED: Any = object()


@dataclass(frozen=True, slots=True)
class Replan:
    """What a joiner returns to have another round of tasks run."""

    tasks: Tasks


@dataclass(frozen=True, slots=True)
class RevisablePlan:
    tasks: Tasks
    joiner: Joiner | None

    def start(
        self, question: Any = None, recovery: Recovery = "selective"
    ) -> AbstractAsyncContextManager["PlanRun"]:
        return PlanRun(_Round(self.tasks), self.joiner, question, recovery).started()


def revisable(tasks: Tasks, joiner: Joiner | None = None) -> RevisablePlan:
    """`joiner(question, rounds)` gets each round's finished tasks, and returns the answer or a
    `Replan`."""
    return RevisablePlan(tasks if isinstance(tasks, Mapping) else list(tasks), joiner)


class _Round:
    """One plan, with the key of each of its tasks."""

    def __init__(self, tasks: Tasks) -> None:
        listed: Iterable[Task] = tasks.values() if isinstance(tasks, Mapping) else tasks
        self.tasks = {task.idx: copy(task) for task in sorted(listed, key=lambda task: task.idx)}
        self.keys: dict[int, str] = {}
        twins = Counter[str]()
        for idx, task in self.tasks.items():
            if strays := [parent for parent in task.dependencies if parent not in self.keys]:
                raise ValueError(f"task {idx} depends on {strays[0]}, which is no earlier task")
            parents = {parent: f"<{self.keys[parent]}>" for parent in task.dependencies}
            shape = task.name, _substituted(task.args, parents), sorted(parents.values())
            digest = sha256(repr(shape).encode()).hexdigest()[:12]
            twins[digest] += 1
            self.keys[idx] = f"{digest}-{twins[digest]}"

    @property
    def work(self) -> dict[int, Task]:
        return {idx: task for idx, task in self.tasks.items() if not task.is_join}


class PlanRun(GraphRun):
    def __init__(
        self, plan: _Round, joiner: Joiner | None, question: Any, recovery: Recovery
    ) -> None:
        super().__init__(_as_inputs(plan, question, 0), recovery)
        self._joiner = joiner
        self._plans = {self._inputs["plan"]: plan}
        self._last: list[Task] = []
        self._answer: Any = None

    async def revise(
        self, tasks: Tasks | None = None, question: Any = _UNCHANGED, untracked: bool = False
    ) -> JsonObject:
        """Put these tasks in place of the first plan. With no argument at all, cancel the run.

        `untracked` says that something has changed which the tasks do not show, so all run again.
        """
        if tasks is None and question is _UNCHANGED and not untracked:
            return await super().revise(op=Op.CANCEL)
        given = None if tasks is None else _Round(tasks)

        def revised(old: JsonObject) -> JsonObject:
            plan = given or self._plans[old["plan"]]
            asked = old["question"] if question is _UNCHANGED else snapshot(question)
            inputs = _as_inputs(plan, asked, old["world"] + untracked)
            self._plans[inputs["plan"]] = plan
            return inputs

        return await self._revise(revised, Op.REPLACE)

    def _nodes(self) -> Iterator[Node]:
        plan = self._plans[self._inputs["plan"]]
        rounds: list[list[Task]] = []
        opener: tuple[Hashable, ...] = ()  # the joiner that asked for this round
        while True:
            number = len(rounds)
            keys = {idx: (number, plan.keys[idx]) for idx in plan.work}
            for idx, task in plan.work.items():
                yield self._task_node(task, keys, opener, plan.keys[idx] if not number else None)
            if not all(map(self._work_of, keys.values())):
                return
            rounds.append([self._finished(task, keys) for task in plan.tasks.values()])
            self._last, self._answer = rounds[-1], None
            if self._joiner is None:
                return
            yield (joiner := self._joiner_node([*rounds], (*opener, *keys.values())))
            if (joined := self._work_of(joiner.key)) is None:
                return
            if not isinstance(joined.value, _Round):
                self._answer = joined.value
                return
            plan, opener = joined.value, (joiner.key,)

    def _scope_of(self, node: Node) -> Hashable:
        return node.kind, self._inputs["world"]  # after an untracked change, nothing is remembered

    def _task_node(
        self,
        task: Task,
        keys: Mapping[int, Hashable],
        opener: tuple[Hashable, ...],
        listed_as: str | None,
    ) -> Node:
        needed = [idx for idx in task.dependencies if idx in keys]
        world = self._inputs["world"]

        def prepare(values: list[Any]) -> Any:
            observed = dict(zip(needed, values[len(opener) :], strict=True))
            # A dependency that its arguments do not name must still come out the same.
            return _resolved(task, observed), list(observed.values()), world

        async def body(work: NodeWork) -> Any:
            ready = copy(task)
            ready.args = snapshot(work.given[0])
            return await ready()

        paths = [("world",), ("tasks", listed_as)] if listed_as else [("world",)]
        reads = tuple(Observation(path).selector() for path in paths)
        parents = (*opener, *(keys[idx] for idx in needed))
        name = f"{task.idx}. {task.name}"
        return Node(keys[task.idx], name, parents, task.name, prepare, body, reads=reads)

    def _joiner_node(self, rounds: list[list[Task]], parents: tuple[Hashable, ...]) -> Node:
        joiner, question, world = self._joiner, self._inputs["question"], self._inputs["world"]
        assert joiner is not None

        def prepare(_: list[Any]) -> Any:
            return question, world, [[(*_described(t), t.observation) for t in r] for r in rounds]

        async def body(_: NodeWork) -> Any:
            answer = await call(joiner, snapshot(question), [[*map(copy, r)] for r in rounds])
            return _Round(answer.tasks) if isinstance(answer, Replan) else answer

        reads = tuple(Observation((key,)).selector() for key in ("world", "question", "plan"))
        return Node(("joiner", len(rounds)), "joiner", parents, None, prepare, body, reads=reads)

    def _finished(self, task: Task, keys: Mapping[int, Hashable]) -> Task:
        done = copy(task)
        if task.idx in keys and (work := self._work_of(keys[task.idx])):
            done.args, done.observation = work.given[0], work.value
        return done

    def _outcome(self) -> dict[int, Any]:
        if (failure := self._failure()) is not None:
            raise failure
        observed = {t.idx: self._answer if t.is_join else t.observation for t in self._last}
        if self._joiner is not None and not any(task.is_join for task in self._last):
            observed[max(observed, default=0) + 1] = self._answer
        return observed


def _as_inputs(plan: _Round, question: Any, world: int) -> JsonObject:
    whole = sha256(repr([_described(task) for task in plan.tasks.values()]).encode()).hexdigest()
    tasks = dict.fromkeys(plan.keys.values(), True)
    return {"tasks": tasks, "plan": whole, "question": question, "world": world}


def _described(task: Task) -> tuple[Any, ...]:
    return task.idx, task.name, task.args, sorted(task.dependencies), getattr(task, "thought", None)


def _resolved(task: Task, observed: dict[int, Any]) -> Any:
    """By the library's own rule if it is loaded, since its ports differ: one parses them again."""
    own = type(task).__module__
    modules = (
        sys.modules.get(name) for name in (own, f"{own.rpartition('.')[0]}.task_fetching_unit")
    )
    for module in modules:
        if replace := getattr(module, "_replace_arg_mask_with_real_value", None):
            tasks = {idx: SimpleNamespace(observation=value) for idx, value in observed.items()}
            return replace(task.args, list(observed), tasks)
    return _substituted(task.args, observed)


def _substituted(args: Any, observed: dict[int, Any]) -> Any:
    if isinstance(args, list | tuple):
        return type(args)(_substituted(item, observed) for item in args)
    for idx in sorted(observed, reverse=True) if isinstance(args, str) else ():  # $12 before $1
        if observed[idx] is not None:
            args = args.replace(f"${{{idx}}}", f"${idx}").replace(f"${idx}", str(observed[idx]))
    return args
