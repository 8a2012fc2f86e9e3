"""Staged calls, exceptions, threads, and mistakes in using the API."""

import asyncio
import subprocess
import sys
import threading
from contextvars import ContextVar
from dataclasses import dataclass

import anyio
import pytest

from revise_proxy import CommitFailed, Workflow, stage
from revise_proxy.core.errors import Refused
from tests.support.gates import Gates, quiet


@dataclass
class Mail:
    to: list
    subject: str = ""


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


@pytest.mark.parametrize("in_a_thread", [False, True])
@pytest.mark.parametrize(
    "put_off",
    [
        lambda ctx, send: ctx.stage(lambda: send(ctx.state["to"][0])),
        lambda ctx, send: ctx.stage(lambda mail: send(mail.to[0]), Mail(ctx.state["to"])),
        lambda ctx, send: ctx.stage(lambda names: send(next(names)), iter(ctx.state["to"])),
    ],
    ids=["closure", "object", "iterator"],
)
async def test_a_call_that_reads_the_state_only_when_it_is_made(put_off, in_a_thread):
    sent, staged = [], threading.Event()

    def blocking(ctx):
        put_off(ctx, sent.append)
        staged.set()

    async def awaiting(ctx):
        blocking(ctx)

    async with flow_of(blocking if in_a_thread else awaiting).start({"to": ["Ann"]}) as run:
        await anyio.to_thread.run_sync(staged.wait)
        await run.revise({"to": ["Bo"]})
        await run.result()
    assert sent == ["Bo"]


async def test_a_patch_reaches_into_an_object_or_says_why_not():
    async def read(ctx):
        return ctx.state["mail"]

    async with flow_of(read).start({"mail": Mail(["Ann"], "Hello")}) as run:
        with pytest.raises(ValueError, match="no field 'cc'; it has to, subject"):
            await run.revise({"mail": {"cc": "Cy"}})
        with pytest.raises(TypeError, match="a patch is a dict"):
            await run.revise("to Bo")
        await run.revise({"mail": {"to": ["Bo"]}})
        assert await run.result() == {"read": Mail(["Bo"], "Hello")}


async def test_a_change_of_order_alone_is_a_change():
    async def first_key(ctx):
        return next(iter(ctx.state["sort"][0]))

    async with flow_of(first_key).start({"sort": [{"price": 1, "date": 1}]}) as run:
        await quiet()
        await run.revise({"sort": [{"date": 1, "price": 1}]})
        assert await run.result() == {"first_key": "date"}


async def test_nodes_run_in_the_context_of_the_start():
    user = ContextVar("user")

    async def who(ctx):
        return user.get(), ctx.state["n"]

    user.set("starter")
    async with flow_of(who).start({"n": 0}) as run:
        await quiet()
        user.set("reviser")
        await run.revise({"n": 1})
        assert await run.result() == {"who": ("starter", 1)}
