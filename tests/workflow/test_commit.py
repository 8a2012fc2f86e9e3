"""Staged calls, exceptions, threads, and mistakes in using the API."""

import asyncio
import subprocess
import sys
import threading

import anyio
import pytest

from revise_proxy import CommitFailed, Workflow, stage
from revise_proxy.core.errors import Refused
from tests.support.gates import Gates, quiet


def flow_of(*functions):
    """Each comes after the one before it."""
    flow = Workflow()
    for before, function in zip((None, *functions), functions, strict=False):
        flow.node(after=[before.__name__] if before else [])(function)
    return flow


async def test_calls_are_made_once_at_the_commit_and_only_the_valid_ones():
    sent = []

    async def first(ctx):
        ctx.stage(sent.append, "always")

    async def second(ctx):
        stage(sent.append, ctx.state["to"])

    async with flow_of(first, second).start({"to": ["Ann"]}) as run:
        await quiet()
        receipt = await run.revise({"to": ["Bo"]})
        await quiet()
        assert sent == []
        assert await asyncio.gather(run.result(), run.result()) == [await run.result()] * 2
        with pytest.raises(Refused, match="too late"):
            await run.revise({"to": []})
    assert sent == ["always", ["Bo"]]
    assert [effect["state"] for effect in receipt["effects"]] == ["staged", "dropped"]


async def test_leaving_without_a_result_cancels_the_nodes_and_sends_nothing():
    gates, sent = Gates(), []

    async def first(ctx):
        ctx.stage(sent.append, 1)

    async def second(ctx):
        await gates.wait("second")

    async with flow_of(first, second).start({}) as run:
        await gates.reached("second")
    assert (sent, gates.cancelled) == ([], {"second": 1})
    with pytest.raises(Refused, match="has ended"):
        await run.result()


async def test_an_exception_surfaces_commits_nothing_and_can_be_revised_away():
    sent = []

    async def first(ctx):
        ctx.stage(sent.append, 1)

    async def second(ctx):
        return 6 / ctx.state["n"]

    async with flow_of(first, second).start({"n": 0}) as run:
        with pytest.raises(ZeroDivisionError):
            await run.result()
        assert sent == []
        await run.revise({"n": 2})
        assert (await run.result())["second"] == 3
    assert sent == [1]


async def test_the_exception_of_stale_work_does_not_surface():
    gates = Gates()

    async def late(ctx):
        await gates.wait("late")
        return 6 / ctx.state["n"]

    async with flow_of(late).start({"n": 0}) as run:
        await gates.reached("late")
        await run.revise({"n": 2})
        gates.open()
        assert await run.result() == {"late": 3}


async def test_a_call_that_fails_undoes_those_before_it_and_stops_the_rest():
    log = []

    def refuse():
        raise OSError("no seats")

    async def book(ctx):
        ctx.stage(lambda: "room 7", undo=log.append)
        ctx.stage(log.append, "mail")
        ctx.stage(refuse)
        ctx.stage(log.append, "never")

    async with flow_of(book).start({}) as run:
        with pytest.raises(CommitFailed, match=r"no seats.*stands") as raised:
            await run.result()
    assert isinstance(raised.value.__cause__, OSError)
    assert log == ["mail", "room 7"]
    assert [e["state"] for e in run.report()["effects"]][:3] == ["undone", "applied", "in_doubt"]


async def test_a_stale_thread_is_not_waited_for_and_what_it_stages_is_never_sent():
    began, release, ended, sent = threading.Event(), threading.Event(), threading.Event(), []

    def slow(ctx):
        if (n := ctx.state["n"]) == 0:
            began.set()
            release.wait()
        ctx.stage(sent.append, n)
        if n == 0:
            ended.set()

    async with flow_of(slow).start({"n": 0}) as run:
        await anyio.to_thread.run_sync(began.wait)
        await run.revise({"n": 1})
        await run.result()
        release.set()
        await anyio.to_thread.run_sync(ended.wait)
    assert sent == [1]


async def test_no_one_can_change_what_another_sees():
    inputs = {"list": [1]}

    async def first(ctx):
        with pytest.raises(TypeError, match="read-only"):
            ctx.state["list"][0] = 2
        return ctx.state["list"]

    async def second(ctx):
        ctx.results["first"].append(3)

    async with flow_of(first, second).start(inputs) as run:
        inputs["list"].append(4)
        assert (await run.result())["first"] == [1]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda flow: flow.node(len), "brackets"),
        (lambda flow: flow.node(provenance="some"), "complete, coarse, unknown"),
        (lambda flow: [flow.node("a")(len), flow.node("a")(len)], "already a node 'a'"),
        (lambda flow: [flow.node("a", after=["b"])(len), flow.start({})], "'b', which is not"),
        (lambda flow: [flow.node("a", after=["a"])(len), flow.start({})], "cycles"),
        (lambda flow: flow.start({}, "later"), "recovery is one of"),
        (lambda flow: stage(print), "only while a node"),
    ],
)
async def test_a_mistake_is_named(mistake, message):
    with pytest.raises((TypeError, ValueError, RuntimeError), match=message):
        mistake(Workflow())


@pytest.mark.parametrize(("patch", "op"), [({}, "swap"), (None, "replace"), ({}, "cancel")])
async def test_a_bad_revision_changes_nothing(patch, op):
    async with Workflow().start({}) as run:
        with pytest.raises(ValueError, match="op is one of"):
            await run.revise(patch, op)
        assert run.report()["version"] == 0


def test_importing_the_package_loads_nothing_heavy():
    code = (
        "import sys, revise_proxy; print(*sys.modules); revise_proxy.Workflow; print(*sys.modules)"
    )
    output = subprocess.check_output([sys.executable, "-c", code], text=True)
    bare, with_workflow = (set(line.split()) for line in output.splitlines())
    assert not bare & {"anyio", "pydantic"}
    assert not with_workflow & {"langgraph", "mcp", "sqlalchemy", "aiohttp"}
