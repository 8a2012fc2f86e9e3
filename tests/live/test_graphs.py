"""The adapters on other Pythons and LangGraphs, beside LlamaIndex, and on real SGLang."""

import json
import os
import subprocess
from pathlib import Path

import pytest
from langchain_openai import ChatOpenAI
from langgraph.graph import START, StateGraph

from revise_adapters.langgraph import revisable
from revise_proxy import Model
from tests.live.parts import part
from tests.support.graphs import BUDGET, TRIP, State, chain

ROOT = Path(__file__).parents[2]


def run_in(environment, *arguments):
    env = os.environ | {"PYTHONPATH": f"{ROOT}{os.pathsep}{ROOT / 'adapters'}"}
    command = [environment / "bin" / "python", *arguments]
    done = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "pair", ["3.11-1.2.9", "3.12-1.2.9", "3.12-1.3.6", "3.13-1.2.9", "3.13-1.3.6", "3.14-1.3.6"]
)
def test_langgraph_on(pair):
    options = ["-q", "--tb=short", "--confcutdir", "tests/graphs", "-p", "no:cacheprovider"]
    run_in(part("langgraphs") / pair, "-m", "pytest", *options, "tests/graphs")


def test_plans_equal_those_of_the_unmodified_scheduler():
    actions = json.loads(run_in(part("llmcompiler"), "-m", "tests.live.llmcompiler_plans"))
    assert set(actions) == {"reuse", "continue", "recompute", "run"}


@pytest.mark.parametrize("in_a_thread", [False, True])
async def test_a_revised_graph_aborts_its_generation(sglang, in_a_thread, record_property):
    async def decoding():
        return await sglang.decoded() > before + 3

    await sglang.idle()
    before = await sglang.decoded()
    async with Model(sglang.url, "m") as model:

        def city(state):
            return {"log": [state["plan"]["city"]]}

        def length(budget):
            return {"max_tokens": 4000 if budget == 100 else 8, "ignore_eos": True}

        async def awaiting(state):
            return {"out": await model.chat("Plan a trip.", **length(state["plan"]["budget"]))}

        def blocking(state):
            return {"out": model.chat_sync("Plan a trip.", **length(state["plan"]["budget"]))}

        graph = chain(city, ("write", blocking if in_a_thread else awaiting)).compile()
        async with revisable(graph).start(TRIP) as run:
            await sglang.until(decoding)
            aborts = await sglang.metric("num_aborted_requests_total")
            await run.revise(BUDGET)
            at_the_cut = await sglang.decoded()
            state = await run.result()
    await sglang.idle()
    record_property("decoded", decoded := await sglang.decoded() - at_the_cut)
    assert decoded < 100  # of 4,000
    assert await sglang.metric("num_aborted_requests_total") > aborts
    assert state["out"].usage["completion_tokens"] == 8
    assert run.report()["calls"] == {"city": 1, "write": 2}


@pytest.mark.parametrize("in_a_thread", [False, True])
async def test_plain_chat_openai_calls_are_aborted_or_joined(sglang, in_a_thread):
    async def both_are_decoding():
        return await sglang.load() == (2, 0) and await sglang.decoded() > decoded + 4

    def request(state, name):
        """It takes the whole state, so each node runs again."""
        lengths = {"sights": 60, "hotel": 4000 if state["plan"]["budget"] == 100 else 8}
        options = {"max_tokens": lengths[name], "extra_body": {"ignore_eos": True}}
        return ChatOpenAI(base_url=f"{sglang.url}/v1", api_key="none", model="m", **options)

    def node(name):
        async def awaiting(state):
            return {"log": [await request(state, name).ainvoke(f"Find {name}.")]}

        def blocking(state):
            return {"log": [request(state, name).invoke(f"Find {name}.")]}

        return blocking if in_a_thread else awaiting

    builder = StateGraph(State)
    for name in ("hotel", "sights"):
        builder.add_node(name, node(name)).add_edge(START, name)
    await sglang.idle()
    decoded, aborts = await sglang.decoded(), await sglang.metric("num_aborted_requests_total")
    async with revisable(builder.compile()).start(TRIP) as run:
        await sglang.until(both_are_decoding)
        assert run.report()["tokens"]["completion"] == 0  # neither has ended
        await run.revise(BUDGET)
        state = await run.result()
    await sglang.idle()
    assert [reply.usage_metadata["output_tokens"] for reply in state["log"]] == [8, 60]
    assert await sglang.metric("num_aborted_requests_total") > aborts
    assert await sglang.decoded() - decoded < 200  # of 4,068
    calls = {fate: each["calls"] for fate, each in run.report()["model"].items()}
    assert calls == {"made": 3, "remembered": 1, "aborted": 1}
    assert run.report()["calls"] == {"hotel": 2, "sights": 2}


def test_the_llmcompiler_example():
    output = run_in(part("llmcompiler"), "examples/llmcompiler_plan.py")
    assert output == "Looking up Oslo.\nTotal: 80\n"
