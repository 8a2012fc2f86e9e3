"""Exactly what runs again."""

import json
from copy import deepcopy

import pytest

from revise_proxy import RunCancelled, Workflow, plain
from tests.support.gates import Gates, quiet

TRIP = {"plan": {"city": "Oslo", "budget": 100}, "guests": ["Ann"], "extras": {}}


def actions(receipt):
    return {each["node"]: each["action"] for each in receipt["actions"]}


def ran_again(run):
    return {node for node, calls in run.report()["calls"].items() if calls > 1}


def trip(gates):
    flow = Workflow()
    nodes = {
        "weather": ("city", []),
        "limit": ("budget", []),
        "sights": ("city", ["weather"]),
        "hotels": ("budget", ["weather"]),
        "book": ("city", ["hotels", "limit"]),
    }
    for name, (key, after) in nodes.items():

        async def node(ctx, name=name, key=key):
            value = ctx.state["plan"][key]
            await gates.wait(name)
            return [value, *ctx.results.values()]

        flow.node(name, after=after)(node)
    return flow


async def test_one_revision_takes_all_five_actions():
    gates = Gates()
    gates.open("weather", "limit")
    async with trip(gates).start(TRIP) as run:
        await gates.reached("sights", "hotels")
        receipt = await run.revise({"plan": {"budget": 80}})
        await gates.left_by_cancellation("hotels")
        gates.open()
        results = await run.result()
    assert receipt["delta"] == ["plan:budget"]
    assert actions(receipt) == {
        "weather": "reuse",
        "limit": "recompute",
        "sights": "continue",
        "hotels": "cancel",
        "book": "avoid",
    }
    assert results["book"] == ["Oslo", [80, ["Oslo"]], [80]]
    report = json.loads(json.dumps(run.report()))
    assert report["calls"] == {"weather": 1, "limit": 2, "sights": 1, "hotels": 2, "book": 1}
    assert report["cancelled"] == {"hotels": 1}
    assert actions(report) == {
        "weather": "reuse",
        "limit": "recompute",
        "sights": "continue",
        "hotels": "recompute",
        "book": "run",
    }


@pytest.mark.parametrize(
    ("recovery", "again"),
    [
        ("selective", {"limit", "hotels"}),
        ("suffix", {"limit", "sights", "hotels"}),
        ("restart", {"weather", "limit", "sights", "hotels"}),
        ("wait", {"weather", "limit", "sights", "hotels", "book"}),
    ],
)
async def test_each_baseline_repeats_more(recovery, again):
    gates = Gates()
    gates.open("weather", "limit")
    async with trip(gates).start(TRIP, recovery) as run:
        await gates.reached("sights", "hotels")
        await run.revise({"plan": {"budget": 80}})
        await quiet()
        gates.open()
        assert (await run.result())["book"] == ["Oslo", [80, ["Oslo"]], [80]]
    assert ran_again(run) == again
    assert bool(gates.cancelled) == (recovery != "wait")


async def revised(read, *patches, provenance="complete", op="replace"):
    """The final value of one node and its child, and which of the two ran again."""
    flow = Workflow()

    @flow.node(provenance=provenance)
    async def reader(ctx):
        return read(ctx.state)

    @flow.node(after=["reader"])
    async def child(ctx):
        return ctx.results["reader"]

    async with flow.start(TRIP) as run:
        for patch in patches:
            await quiet()
            await run.revise(patch, op)
        return (await run.result())["child"], run.report()["calls"]


BUDGET, CITY = {"plan": {"budget": 80}}, {"plan": {"city": "Rome"}}


@pytest.mark.parametrize(
    ("read", "harmless", "harmful", "expected"),
    [
        (lambda s: s["plan"]["city"], BUDGET, CITY, "Rome"),
        (lambda s: s["plan"].get("pet"), BUDGET, {"plan": {"pet": "cat"}}, "cat"),
        (lambda s: "pet" in s["plan"], BUDGET, {"plan": {"pet": "cat"}}, True),
        (lambda s: "budget" in s["plan"], BUDGET, {"plan": {"budget": None}}, False),
        (lambda s: list(s["plan"]), BUDGET, {"plan": {"city": None}}, ["budget"]),
        (lambda s: len(s["guests"]), {"guests": ["Bo"]}, {"guests": []}, 0),
        (lambda s: s["guests"][0], {"guests": ["Ann", "Bo"]}, {"guests": ["Bo"]}, "Bo"),
        (lambda s: s["guests"][-1], BUDGET, {"guests": ["Ann", "Bo"]}, "Bo"),
        (lambda s: bool(s["extras"]), BUDGET, {"extras": {"spa": 1}}, True),
        (lambda s: s["extras"], BUDGET, {"extras": {"spa": 1}}, {"spa": 1}),
        (lambda s: {**s["extras"]}, BUDGET, {"extras": {"spa": 1}}, {"spa": 1}),
        (lambda s: f"{s['guests']}", BUDGET, {"guests": []}, "[]"),
        (lambda s: s["guests"] == ["Ann"], BUDGET, {"guests": ["Bo"]}, False),
        (lambda s: len(deepcopy(s["guests"])), BUDGET, {"guests": []}, 0),
        (lambda s: json.dumps(plain(s["guests"])), BUDGET, {"guests": []}, "[]"),
        (lambda s: repr(s["plan"]["budget"]), CITY, {"plan": {"budget": 100.0}}, "100.0"),
    ],
)
async def test_reads_are_exact(read, harmless, harmful, expected):
    assert (await revised(read, harmless))[1] == {"reader": 1, "child": 1}
    assert await revised(read, harmful) == (expected, {"reader": 2, "child": 2})


@pytest.mark.parametrize(
    ("provenance", "patch", "calls"),
    [("coarse", {"guests": []}, 1), ("coarse", BUDGET, 2), ("unknown", {"guests": []}, 2)],
)
async def test_weaker_provenance_runs_more(provenance, patch, calls):
    _, made = await revised(lambda s: s["plan"]["city"], patch, provenance=provenance)
    assert made["reader"] == calls


async def test_an_equal_output_keeps_the_dependants():
    outcome = await revised(lambda s: s["plan"]["budget"] > 50, BUDGET)
    assert outcome == (True, {"reader": 2, "child": 1})


async def test_a_revision_that_is_taken_back_reuses_the_first_results():
    outcome = await revised(lambda s: s["plan"]["city"], CITY, {"plan": {"city": "Oslo"}})
    assert outcome == ("Oslo", {"reader": 2, "child": 2})


async def test_append_extends_lists():
    guests, _ = await revised(lambda s: s["guests"], {"guests": ["Bo"]}, op="append")
    assert guests == ["Ann", "Bo"]


async def test_a_new_route_drops_the_old_branch_and_the_join_goes_on():
    flow, gates, sent = Workflow(), Gates(), []

    @flow.router()
    async def mode(ctx):
        return "fly" if ctx.state["plan"]["budget"] > 90 else "walk"

    @flow.node(after=["mode"])
    async def fly(ctx):
        ctx.stage(sent.append, "ticket")
        await gates.wait("fly")

    @flow.node(after=["mode"])
    async def walk(ctx):
        return "boots"

    @flow.node(after=["fly", "walk"])
    async def pack(ctx):
        return dict(ctx.results)

    async with flow.start(TRIP) as run:
        await gates.reached("fly")
        await run.revise(BUDGET, op="control")
        assert await run.result() == {"mode": "walk", "walk": "boots", "pack": {"walk": "boots"}}
    assert (gates.cancelled, sent) == ({"fly": 1}, [])


async def test_cancel_stops_all_work_and_a_later_revision_takes_it_up():
    gates = Gates()
    gates.open("weather", "limit")
    async with trip(gates).start(TRIP) as run:
        await gates.reached("sights", "hotels")
        await run.revise(op="cancel")
        with pytest.raises(RunCancelled):
            await run.result()
        await quiet()
        assert gates.cancelled == {"sights": 1, "hotels": 1}
        gates.open()
        await run.revise({})
        await run.result()
    assert ran_again(run) == {"sights", "hotels"}
