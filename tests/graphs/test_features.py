"""LangGraph's ways of scheduling. `ran_again` also checks the state against a fresh run."""

from typing import Annotated

import pytest
from langchain.agents import create_agent
from langchain_core.language_models import BaseChatModel
from langchain_core.messages import AIMessage
from langchain_core.outputs import ChatGeneration, ChatResult
from langchain_core.tools import tool
from langgraph.func import task
from langgraph.graph import END, START, StateGraph
from langgraph.prebuilt import InjectedState, ToolNode
from langgraph.types import Command, RetryPolicy, Send

from revise_adapters.langgraph import internals, remember_langchain_calls, revisable, self_test
from revise_proxy import RunCancelled, stage
from tests.support.gates import Gates
from tests.support.graphs import BUDGET, CITY, TRIP, State, chain, ran_again, settled


def city(state):
    return {"log": [state["plan"]["city"]]}


def budget(state):
    return {"log": [state["plan"]["budget"]]}


def summary(state):
    return {"out": list(state["log"])}


def contents(state):
    return [message.content for message in state["messages"]]


def side_by_side(*nodes):
    builder = StateGraph(State)
    for node in nodes:
        builder.add_node(node).add_edge(START, node.__name__)
    return builder


def gated(gates):
    async def sights(state):
        await gates.wait("sights")
        return {"log": [state["plan"]["city"]]}

    async def hotels(state):
        await gates.wait("hotels")
        return {"log": [state["plan"]["budget"]]}

    return side_by_side(sights, hotels).compile()


async def test_only_the_readers_of_a_change_run_again():
    graph = chain(city, budget, summary).compile()
    assert await ran_again(graph, BUDGET) == {"budget": 1, "summary": 1}
    assert await ran_again(graph, {"guests": []}) == {}
    assert await ran_again(graph, BUDGET, {"plan": {"budget": 100}}) == {"budget": 1, "summary": 1}
    assert len(await ran_again(graph, {"guests": []}, recovery="restart")) == 3
    assert set(await ran_again(graph, CITY, recovery="suffix")) == {"city", "budget", "summary"}


async def test_an_equal_output_keeps_the_dependants():
    def is_cheap(state):
        return {"log": [state["plan"]["budget"] < 500]}

    assert await ran_again(chain(is_cheap, summary).compile(), BUDGET) == {"is_cheap": 1}


@pytest.mark.parametrize("nested", [False, True])
async def test_one_running_node_is_cancelled_and_the_other_continues(nested):
    gates = Gates()
    graph = chain(("inner", gated(gates))).compile() if nested else gated(gates)
    async with revisable(graph).start(TRIP) as run:
        await gates.reached("sights", "hotels")
        receipt = await run.revise(BUDGET)
        await gates.reached("hotels", times=2)
        gates.open()
        assert (await run.result())["log"] == [80, "Oslo"]
    assert (gates.arrivals["sights"], gates.cancelled) == (1, {"hotels": 1})
    assert sorted(each["action"] for each in receipt["actions"]) == ["cancel", "continue"]


async def test_cancel_stops_every_node():
    gates = Gates()
    async with revisable(gated(gates)).start(TRIP) as run:
        await gates.reached("sights", "hotels")
        await run.revise(op="cancel")
        await gates.left_by_cancellation("sights")
        await gates.left_by_cancellation("hotels")
        with pytest.raises(RunCancelled):
            await run.result()


async def test_a_branch_that_is_left_sends_nothing():
    sent = []

    def fly(state):
        stage(sent.append, "ticket")

    def walk(state):
        stage(sent.append, "boots")

    builder = chain(city).add_node(fly).add_node(walk)
    builder.add_conditional_edges("city", lambda s: "fly" if s["plan"]["budget"] > 90 else "walk")
    async with revisable(builder.compile()).start(TRIP) as run:
        await settled(run)
        await run.revise(BUDGET)
        await run.result()
    assert (sent, run.report()["calls"]) == (["boots"], {"city": 1, "fly": 1, "walk": 1})


async def test_sends_are_matched_by_what_they_carry_and_the_leftover_is_cancelled():
    gates = Gates()

    async def greet(guest):
        await gates.wait(guest)
        return {"log": [guest]}

    builder = StateGraph(State).add_node(greet)
    builder.add_conditional_edges(START, lambda s: [Send("greet", guest) for guest in s["guests"]])
    async with revisable(builder.compile()).start({"guests": ["Ann", "Bo", "Cy"]}) as run:
        await gates.reached("Ann", "Bo", "Cy")
        await run.revise({"guests": ["Cy", "Bo", "Bo"]})
        await gates.left_by_cancellation("Ann")
        gates.open()
        assert (await run.result())["log"] == ["Cy", "Bo", "Bo"]
    assert (gates.arrivals, gates.cancelled) == ({"Ann": 1, "Bo": 2, "Cy": 1}, {"Ann": 1})


async def test_a_cycle_of_commands_repeats_only_its_new_laps():
    def lap(state):
        return Command(update={"log": [len(state["log"])]}, goto="check")

    def check(state):
        return Command(goto="lap" if len(state["log"]) < len(state["guests"]) else END)

    graph = chain(lap).add_node(check).compile()
    assert await ran_again(graph, {"guests": ["Ann", "Bo", "Cy"]}) == {"lap": 2, "check": 3}


async def test_a_command_to_the_parent_graph():
    def leave(state):
        return Command(graph=Command.PARENT, goto="summary", update=budget(state))

    graph = chain(("inner", chain(city, leave).compile())).add_node(summary).compile()
    assert await ran_again(graph, BUDGET) == {"inner/leave": 1, "summary": 1}


async def test_a_subgraph_inside_a_function_is_one_unit():
    inner = chain(city).compile()

    async def outer(state):
        return {"out": await inner.ainvoke({"plan": {"city": state["plan"]["city"]}})}

    graph = chain(outer).compile()
    assert (await ran_again(graph, BUDGET), await ran_again(graph, CITY)) == ({}, {"outer": 1})


async def test_a_change_in_place_reaches_the_state_as_it_would_without_us():
    def invite(state):
        state["guests"].append("Bo")

    def count(state):
        return {"out": len(state["guests"])}

    assert await ran_again(chain(invite, count).compile(), BUDGET) == {"invite": 1}
    assert TRIP["guests"] == ["Ann"]


async def test_a_node_that_is_retried_and_one_that_fails():
    tries, sent = [], []

    def flaky(state):
        stage(sent.append, len(tries))
        tries.append(1)
        if len(tries) == 1:
            raise ConnectionError

    def divide(state):
        return {"out": 160 / (100 - state["plan"]["budget"])}

    retry = RetryPolicy(initial_interval=0, jitter=False)
    builder = chain(divide).add_node(flaky, retry_policy=retry).add_edge("divide", "flaky")
    async with revisable(builder.compile()).start(TRIP) as run:
        with pytest.raises(ZeroDivisionError):
            await run.result()
        await run.revise(BUDGET)
        assert (await run.result())["out"] == 8
    assert sent == [1]


async def test_a_task_in_flight_is_joined_by_its_node_when_that_runs_again():
    gates = Gates()

    @task
    async def look_up(name):
        await gates.wait("task")
        return name

    async def node(state):
        found = look_up(state["plan"]["city"])
        await gates.wait("node")
        return {"out": await found}

    async with revisable(chain(node).compile()).start(TRIP) as run:
        await gates.reached("task")
        await run.revise(BUDGET)
        await gates.reached("node", times=2)
        gates.open()
        assert (await run.result())["out"] == "Oslo"
    assert (gates.arrivals["task"], gates.cancelled["task"]) == (1, 0)


async def test_messages_keep_their_ids_from_pass_to_pass():
    def answer(state):
        return {"messages": [("ai", state["plan"]["city"])]}

    def count(state):
        return {"log": [len(state["messages"])]}

    graph, inputs = chain(answer, count).compile(), TRIP | {"messages": [("user", "Where?")]}
    assert await ran_again(graph, BUDGET, inputs=inputs, comparable=contents) == {}


async def test_a_tool_that_reads_the_state_by_the_side_channel():
    @tool
    def afford(plan: Annotated[dict, InjectedState("plan")]) -> str:
        """The budget."""
        return str(plan["budget"])

    def ask(state):
        return {"messages": [AIMessage("", tool_calls=[{"name": "afford", "args": {}, "id": "1"}])]}

    graph = chain(ask, ("tools", ToolNode([afford]))).compile()
    assert await ran_again(graph, BUDGET, comparable=contents) == {"tools": 1}
    assert await ran_again(graph, {"guests": []}, comparable=contents) == {}


class ScriptedChat(BaseChatModel):
    """Asks for the weather in each word of the question, and then repeats the answers."""

    _llm_type = "scripted"

    def bind_tools(self, tools, **options):
        return self

    def _generate(self, messages, stop=None, run_manager=None, **options):
        places = messages[0].content.split() if len(messages) == 1 else []
        calls = [{"name": "weather", "args": {"place": place}, "id": place} for place in places]
        reply = AIMessage(" ".join(each.content for each in messages[2:]), tool_calls=calls)
        return ChatResult(generations=[ChatGeneration(message=reply)])


async def test_an_agent_keeps_the_tool_call_that_is_still_wanted():
    asked = []

    @tool
    def weather(place: str) -> str:
        """The weather there."""
        asked.append(place)
        return f"Rain in {place}."

    agent = create_agent(ScriptedChat(), [weather])
    first, second = ({"messages": [("user", text)]} for text in ("Oslo Rome", "Oslo Bern"))
    again = await ran_again(agent, second, inputs=first, comparable=contents)
    assert again == {"model": 2, "tools": 1}
    assert sorted(asked[:3]) == ["Bern", "Oslo", "Rome"]


async def test_a_langgraph_that_has_changed_is_restarted_with_a_warning(monkeypatch, request):
    request.addfinalizer(remember_langchain_calls)  # a failed self-test undoes that
    monkeypatch.setattr(self_test, "_passes", None)
    monkeypatch.setattr(internals, "_RUNTIME", "renamed")
    with pytest.warns(RuntimeWarning, match="each revision restarts"):
        assert await ran_again(chain(city, budget).compile(), BUDGET) == {"graph": 1}


def test_a_builder_is_refused_with_the_fix():
    with pytest.raises(TypeError, match=r"builder\.compile\(\)"):
        revisable(chain(city))
