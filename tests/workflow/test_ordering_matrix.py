"""The paper's orderings, each inside many random workflows, against a plain evaluator.

The evaluator runs the nodes one by one on the latest inputs, and shares no code with the runtime.
"""

import asyncio
import random
from copy import deepcopy
from dataclasses import dataclass, field
from zlib import crc32

import pytest

from revise_proxy import Workflow
from revise_proxy.core.attempts import Attempts
from revise_proxy.core.errors import Refused
from tests.support.gates import Gates, quiet

SEEDS = range(45)
INPUTS = {"plan": {"a": 0, "b": 0, "c": 0}, "items": {"x": 1}, "tags": ["t"], "route": 0}
READS = {
    "a": lambda state: state["plan"]["a"],
    "b": lambda state: state["plan"]["b"],
    "c": lambda state: state["plan"].get("c"),
    "plan": lambda state: dict(state["plan"]),
    "members": lambda state: sorted(state["items"]),
    "has y": lambda state: "y" in state["items"],
    "last tag": lambda state: state["tags"][-1],
    "route": lambda state: state["route"],
}


@dataclass
class Spec:
    name: str
    after: list
    early: list = field(default_factory=list)  # read before its gate
    late: list = field(default_factory=list)
    provenance: str = "complete"
    routes: bool = False


class Execution:
    def __init__(self, seed, **subject):
        self.random = rng = random.Random(seed)
        self.specs = []
        for _ in range(rng.randint(0, 2)):
            self._add_any(may_route=False)
        self.specs.append(Spec("subject", self._some_parents(), **subject))
        self.specs += [Spec(name, ["subject"], ["c"]) for name in ("left", "right")]
        for _ in range(rng.randint(1, 5)):
            self._add_any(may_route=True)
        self.inputs, self.outside = deepcopy(INPUTS), 0
        self.gates, self.sent = Gates(), []

    def _some_parents(self):
        count = self.random.randint(0, min(2, len(self.specs)))
        return [spec.name for spec in self.random.sample(self.specs, count)]

    def _add_any(self, may_route):
        rng = self.random
        early, late = (rng.sample(list(READS), rng.randint(0, 2)) for _ in range(2))
        provenance = rng.choice(["complete"] * 4 + ["coarse", "unknown"])
        routes = may_route and rng.random() < 0.25
        name = f"n{len(self.specs)}"
        self.specs.append(Spec(name, self._some_parents(), early, late, provenance, routes))

    def _first_half(self, spec, state):
        outside = self.outside if spec.provenance == "unknown" else None
        return [outside, *(READS[read](state) for read in spec.early)]

    def _second_half(self, spec, state, early, results):
        seen = repr([spec.name, early, [READS[read](state) for read in spec.late], results])
        if not spec.routes:
            return seen
        children = [each.name for each in self.specs if spec.name in each.after]
        return children[crc32(seen.encode()) % len(children)] if children else None

    def oracle(self):
        results, routers = {}, {spec.name for spec in self.specs if spec.routes}
        for spec in self.specs:
            given = {parent: results[parent] for parent in spec.after if parent in results}
            chosen = all(given.get(parent) == spec.name for parent in routers & set(spec.after))
            if chosen and (given or not spec.after):
                early = self._first_half(spec, self.inputs)
                results[spec.name] = self._second_half(spec, self.inputs, early, given)
        return results

    def workflow(self):
        flow = Workflow()
        for spec in self.specs:

            async def node(ctx, spec=spec):
                early = self._first_half(spec, ctx.state)
                await self.gates.wait(spec.name)
                value = self._second_half(spec, ctx.state, early, ctx.results)
                ctx.stage(self.send, spec.name, value)
                return value

            add = flow.router if spec.routes else flow.node
            add(spec.name, after=spec.after, provenance=spec.provenance)(node)
        return flow

    async def send(self, name, value):
        self.sent.append((name, value))

    async def let_through(self, name):
        self.gates.let_through(name)
        await quiet()

    async def others_go_on(self, steps):
        for _ in range(steps):
            if others := [name for name in self.gates.waiting if name != "subject"]:
                await self.let_through(self.random.choice(others))

    async def subject_is_running(self):
        await quiet()
        while "subject" not in self.gates.waiting:
            await self.others_go_on(1)
        await self.others_go_on(self.random.randint(0, 3))

    async def revise(self, section, key, value):
        await self.run.revise({section: {key: value}})
        self.inputs[section][key] = value
        if value is None:
            del self.inputs[section][key]
        self.outside += 1


async def late_read(it):
    await it.subject_is_running()
    await it.revise("plan", "a", 1)


async def finish_before_revision(it):
    await it.subject_is_running()
    await it.let_through("subject")
    await it.others_go_on(it.random.randint(0, 6))
    await it.revise("plan", "a", 1)


async def finish_just_after_revision(it):
    await it.subject_is_running()
    it.gates.let_through("subject")
    await quiet(it.random.randint(0, 1))
    await it.revise("plan", "a", 1)


async def revision_against_the_commit(it):
    it.gates.open()
    committing = asyncio.create_task(it.run.result())
    await quiet(it.random.randint(0, 30))
    try:
        await it.revise("plan", "a", 1)
    except Refused:
        it.was_refused = True
    await committing


async def consecutive_revisions(it):
    await it.subject_is_running()
    for _ in range(it.random.randint(2, 4)):
        await it.revise("plan", it.random.choice("abc"), it.random.randint(0, 2))
        await it.others_go_on(it.random.randint(0, 2))
        if it.random.random() < 0.3:
            await it.let_through("subject")


async def unknown_provenance(it):
    await it.subject_is_running()
    if it.random.random() < 0.5:
        await it.let_through("subject")
    await it.revise("plan", "unread", 1)


async def membership(it):
    await it.subject_is_running()
    if it.random.random() < 0.5:
        await it.let_through("subject")
    await it.revise("items", *it.random.choice([("y", 1), ("x", None)]))
    await it.run.revise({"tags": ["u"]}, op="append")
    it.inputs["tags"].append("u")
    it.outside += 1


async def control_route(it):
    await it.subject_is_running()
    await it.let_through("subject")
    await it.others_go_on(it.random.randint(0, 4))
    it.inputs["route"] = it.random.randint(1, 9)
    await it.run.revise({"route": it.inputs["route"]}, op="control")
    it.outside += 1


ORDERINGS = {
    late_read: {"late": ["a"]},
    finish_before_revision: {"early": ["a"]},
    finish_just_after_revision: {"early": ["b"], "late": ["a"]},
    revision_against_the_commit: {"early": ["a"]},
    consecutive_revisions: {"early": ["a"], "late": ["b"]},
    unknown_provenance: {"provenance": "unknown"},
    membership: {"early": ["has y"], "late": ["members", "last tag"]},
    control_route: {"early": ["route"], "routes": True},
}


async def execute(ordering, seed, recovery="selective"):
    it = Execution(seed, **ORDERINGS[ordering])
    async with it.workflow().start(INPUTS, recovery) as it.run:
        await ordering(it)
        it.gates.open()
        it.results = await it.run.result()
    return it


def is_right(it):
    expected = it.oracle()
    return it.results == expected and sorted(it.sent) == sorted(expected.items())


@pytest.mark.parametrize("ordering", ORDERINGS)
async def test_outputs_and_effects_are_those_of_the_latest_version(ordering):
    assert [seed for seed in SEEDS if not is_right(await execute(ordering, seed))] == []


@pytest.mark.parametrize("recovery", ["suffix", "restart"])
@pytest.mark.parametrize("ordering", ORDERINGS)
async def test_the_baselines_are_right_too(ordering, recovery):
    assert [s for s in SEEDS[:5] if not is_right(await execute(ordering, s, recovery))] == []


async def test_the_seeds_reach_both_sides_of_the_commit():
    executions = [await execute(revision_against_the_commit, seed) for seed in SEEDS]
    assert {hasattr(it, "was_refused") for it in executions} == {True, False}


async def test_without_revalidation_late_reads_go_stale(monkeypatch):
    monkeypatch.setattr(Attempts, "revalidate", lambda *_: None)
    assert not all([is_right(await execute(late_read, seed)) for seed in SEEDS])
