"""`@remembered` gives any client the run's memory."""

from types import SimpleNamespace

import pytest

from revise_adapters import llmcompiler
from revise_adapters.langgraph import remember_langchain_calls
from revise_proxy import Workflow, remembered, stage
from tests.support.gates import Gates
from tests.support.graphs import Chat, Provider


async def twice(ask, recovery="selective"):
    """Run a node that awaits `ask(state)`, and revise something else that it reads."""
    flow, gates = Workflow(), Gates()

    @flow.node()
    async def node(ctx):
        answer = ctx.state["mark"] and await ask(ctx.state)
        await gates.wait("asked")
        return answer

    async with flow.start({"mark": 1, "plan": {"city": "Oslo"}}, recovery) as run:
        await gates.reached("asked")
        await run.revise({"mark": 2})
        gates.open()
        return (await run.result())["node"], run.report()


@pytest.mark.parametrize("sort", ["plain", "async", "generator", "async generator"])
async def test_each_sort_of_function(sort):
    asked, sent = [], []

    def plain(plan):
        asked.append(plan)
        stage(sent.append, plan["city"])
        return [plan["city"]]

    async def awaited(plan):
        return plain(plan)

    def generator(plan):
        yield from plain(plan)

    async def streamed(plan):
        yield plain(plan)[0]

    async def ask(state):
        if sort == "async":
            return await remembered(awaited)(state["plan"])
        if sort == "async generator":
            return [each async for each in remembered(streamed)(state["plan"])]
        return list(remembered(plain if sort == "plain" else generator)(state["plan"]))

    answer, report = await twice(ask)
    assert (answer, asked, sent) == (["Oslo"], [{"city": "Oslo"}], ["Oslo"])
    assert report["other_calls"] == {"made": 1, "remembered": 1, "aborted": 0}


async def test_a_key_leaves_out_what_does_not_matter_and_the_baselines_have_no_memory():
    @remembered(key=lambda city, trace: city, model=True)
    async def complete(city, trace):
        return trace

    def ask(state):
        return complete(state["plan"]["city"], trace=state["mark"])

    answer, report = await twice(ask)
    assert (answer, report["model_calls"]) == (1, 1)
    answer, report = await twice(ask, "restart")
    assert (answer, report["model_calls"]) == (2, 2)
    assert await complete("Oslo", trace=3) == 3  # outside a run


async def test_a_function_that_a_node_defines_is_known_by_what_it_closes_over():
    async def ask(state):
        mark = state["mark"]
        return remembered(lambda: mark)()

    assert (await twice(ask))[0] == 2


async def test_a_method_is_known_by_its_instances_settings_but_not_its_counter():
    class Client:
        def __init__(self):
            self.calls, self.size = 0, 1

        @remembered
        async def complete(self, prompt):
            self.calls += 1
            return prompt * self.size

    async def resized(state):
        client.size = state["mark"]
        return await client.complete("a")

    client = Client()
    assert ((await twice(lambda _: client.complete("a")))[0], client.calls) == ("a", 1)
    assert (await twice(resized))[0] == "aa"


async def test_an_answer_that_cannot_be_copied_is_not_remembered():
    @remembered
    def lines():
        return (line for line in "ab")

    async def ask(state):
        return list(lines())

    assert (await twice(ask))[0] == ["a", "b"]


async def test_a_langchain_model_in_a_workflow():
    remember_langchain_calls()
    model = Chat(provider=Provider())
    answer, _ = await twice(lambda state: model.ainvoke(state["plan"]["city"]))
    assert (answer.text, model.provider.asked) == ("re Oslo", ["Oslo"])


@pytest.mark.parametrize(("untracked", "calls"), [(False, 1), (True, 2)])
async def test_a_joiner_keeps_its_calls_unless_the_world_has_changed(untracked, calls):
    gates = Gates()

    @remembered
    async def conclude():
        await gates.wait("conclude")

    async def joiner(question, rounds):
        await gates.wait("joiner")
        await conclude()
        await gates.wait("concluded")
        return question

    gates.open("joiner", "conclude")
    join = SimpleNamespace(idx=1, name="join", args=(), dependencies=[], is_join=True)
    join.observation = None
    async with llmcompiler.revisable([join], joiner).start("Where?") as run:
        await gates.reached("concluded")
        await run.revise(question="When?", untracked=untracked)
        gates.open()
        assert await run.result() == {1: "When?"}
    assert (gates.arrivals["joiner"], gates.arrivals["conclude"]) == (2, calls)


def test_what_is_no_function_is_refused():
    with pytest.raises(TypeError, match="goes on a function"):
        remembered("model")
