"""A cancelled node stops its request, unless the next pass repeats it; on a scripted SGLang."""

import pytest

from revise_proxy import Model, Workflow
from tests.support import model as scripted
from tests.support.gates import quiet
from tests.support.web import serving, soon


@pytest.mark.parametrize("in_a_thread", [False, True])
async def test_a_cancelled_node_aborts_its_request(in_a_thread):
    server, flow = scripted.Model(), Workflow()
    async with serving(server.handle) as url, Model(url, "m") as model:

        async def awaiting(ctx):
            return (await model.chat(ctx.state["ask"], max_tokens=9)).text

        def blocking(ctx):
            return model.chat_sync(ctx.state["ask"], max_tokens=9).text

        flow.node("answer")(blocking if in_a_thread else awaiting)
        async with flow.start({"ask": "Oslo?"}) as run:
            stale = (await server.request()).text("Cold")
            await run.revise({"ask": "Rome?"})
            await soon(stale.aborted.wait())
            fresh = await server.request()
            fresh.text("Warm").finish()
            assert await run.result() == {"answer": "Warm"}
    assert (fresh.prompt, fresh.body["max_tokens"]) == ("Rome?", 9)
    assert not fresh.aborted.is_set()
    assert run.report()["model_calls"] == 2
    assert run.report()["tokens"]["completion"] >= 5


@pytest.mark.parametrize("in_a_thread", [False, True])
async def test_a_node_that_runs_again_joins_its_request(in_a_thread):
    server, flow = scripted.Model(), Workflow()
    async with serving(server.handle) as url, Model(url, "m") as model:

        async def awaiting(ctx):
            return ctx.state["mark"], (await model.chat("Oslo?")).text

        def blocking(ctx):
            return ctx.state["mark"], model.chat_sync("Oslo?").text

        flow.node("answer")(blocking if in_a_thread else awaiting)
        async with flow.start({"mark": "."}) as run:
            request = (await server.request()).text("Cold")
            await run.revise({"mark": "!"})
            while not run.report()["model"]["remembered"]["calls"]:
                await quiet(1)
            request.finish()
            assert await run.result() == {"answer": ("!", "Cold")}
    assert (len(server.exchanges), server.aborts) == (1, [])


async def test_a_model_that_does_not_remember_asks_again():
    server, flow = scripted.Model(), Workflow()
    async with serving(server.handle) as url, Model(url, "m", remember=False) as model:

        @flow.node()
        async def answer(ctx):
            return ctx.state["mark"], (await model.chat("Oslo?")).text

        async with flow.start({"mark": "."}) as run:
            first = await server.request()
            await run.revise({"mark": "!"})
            await soon(first.aborted.wait())
            (await server.request()).text("Cold").finish()
            assert await run.result() == {"answer": ("!", "Cold")}


async def test_a_model_that_is_not_open_says_so():
    with pytest.raises(RuntimeError, match="async with"):
        await Model("http://127.0.0.1:9", "m").chat("Hello")


@pytest.mark.parametrize("value", [{"a"}, b"a", iter("a")], ids=["set", "bytes", "iterator"])
async def test_a_field_that_is_not_json_is_refused(value):
    server = scripted.Model()
    async with serving(server.handle) as url, Model(url, "m") as model:
        with pytest.raises(TypeError, match="not JSON serializable"):
            await soon(model.chat("Hello", stop=value))
    assert server.exchanges == []
