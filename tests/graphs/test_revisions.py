"""What can be revised besides the inputs, and what a receipt may promise."""

from dataclasses import dataclass
from typing import TypedDict

import pytest
from langchain.agents import create_agent
from langchain_core.tools import tool
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.config import get_config
from langgraph.graph import START, StateGraph
from langgraph.runtime import get_runtime
from langgraph.types import Command, interrupt
from pydantic import BaseModel

from revise_adapters.langgraph import revisable
from tests.support.gates import Gates
from tests.support.graphs import BUDGET, CITY, TRIP, Chat, Provider, State, chain, revised, settled

THREAD, ONE_GUEST = {"configurable": {"thread_id": "one"}}, {"guests": ["Ann"]}
ASK, MORE = {"messages": [("user", "Book.")]}, {"messages": [("user", "By the window.")]}


def planner(state):
    return {"plan": {"city": "Oslo", "budget": 100 * len(state["guests"])}}


def passing_on(state):
    return state


def book(state):
    return {"out": dict(state["plan"])}


def actions(receipt):
    return {each["node"]: each["action"] for each in receipt["actions"]}


@dataclass
class Settings:
    speed: str = "slow"
    seats: int = 1


async def test_the_config_and_the_context_are_revised_for_helpers_too():
    def settings():
        return get_config()["configurable"]["by"], get_runtime().context

    builder = StateGraph(State, context_schema=Settings).add_edge(START, "go")
    graph = builder.add_node("go", lambda state: {"out": settings()}).compile()
    by_bus, by_train = ({"configurable": {"by": each}} for each in ("bus", "train"))
    async with revisable(graph).start(TRIP, by_bus, context=Settings(seats=2)) as run:
        await settled(run)
        assert actions(await run.revise(config=by_train)) == {"go": "recompute"}
        await settled(run)
        with pytest.raises(ValueError, match="context has no key 'sped'; it has speed, seats"):
            await run.revise(context={"sped": "fast"})
        await run.revise(context={"speed": "fast"})
        assert (await run.result())["out"] == ("train", Settings("fast", 2))


@pytest.mark.parametrize(
    "writer",
    [
        planner,
        lambda state: Command(update=planner(state)),
        lambda state: Command(update=[*planner(state).items()]),
        chain(planner).compile(),
    ],
    ids=["dict", "command", "pairs", "subgraph"],
)
async def test_a_patch_takes_the_place_of_an_output_and_its_dependants_are_redone(writer):
    graph = chain(("write", writer), book, passing_on).compile()
    async with revisable(graph).start(ONE_GUEST) as run:
        await settled(run)
        assert actions(await run.revise(CITY))["book"] == "recompute"
        assert (await run.result())["out"] == {"city": "Rome", "budget": 100}
    assert sorted(run.report()["calls"].values()) == [1, 2, 2]


async def test_a_replaced_output_outlasts_its_node_until_it_is_given_back():
    graph, two = chain(planner, book).compile(), {"guests": ["Ann", "Bo"]}
    state = await revised(graph, CITY, two, inputs=ONE_GUEST)
    assert state["out"] == {"city": "Rome", "budget": 200}
    assert (await revised(graph, CITY, {"plan": None}, inputs=ONE_GUEST))["out"]["city"] == "Oslo"


async def test_an_output_can_be_replaced_before_it_is_written():
    gates = Gates()

    async def slow_planner(state):
        await gates.wait("plan")
        return {"plan": {"city": "Oslo", "budget": len(state["guests"])}}

    async with revisable(chain(slow_planner, book).compile()).start(ONE_GUEST) as run:
        await gates.reached("plan")
        await run.revise(CITY)
        gates.open()
        assert (await run.result())["out"] == {"city": "Rome", "budget": 1}


async def test_an_input_that_a_node_overwrites_gets_a_note():
    async with revisable(chain(planner, book).compile()).start(TRIP) as run:
        await settled(run)
        [note] = (await run.revise(CITY))["notes"]
        assert "planner overwrites" in note
        await run.revise({"plan": {"city": "Bern"}}, at="output")
        assert (await run.result())["out"]["city"] == "Bern"


@pytest.mark.parametrize(
    ("patch", "options", "message"),
    [
        ({"geusts": []}, {}, "no key 'geusts'; it has plan, guests, out, log, messages"),
        ({"configurable": {}}, {}, "Pass settings as config="),
        ({"log": [3]}, {}, "'log' is made of 2 outputs"),
        (CITY, {"at": "later"}, "at is one of inputs, output, now"),
    ],
)
async def test_a_patch_that_cannot_work_is_refused_and_changes_nothing(patch, options, message):
    graph = chain(("one", lambda _: {"log": [1]}), ("two", lambda _: {"log": [2]})).compile()
    async with revisable(graph).start(TRIP) as run:
        await settled(run)
        with pytest.raises(ValueError, match=message):
            await run.revise(patch, **options)
        assert ((await run.result())["log"], run.report()["version"]) == ([1, 2], 0)


async def test_a_run_that_resumes_a_thread_is_patched_where_the_thread_stands():
    graph = chain(planner, book).compile(InMemorySaver(), interrupt_before=["book"])
    await graph.ainvoke(ONE_GUEST, THREAD)
    state = await revised(graph, CITY, inputs=None, config=THREAD)
    assert state["out"] == (await graph.aget_state(THREAD)).values["plan"]
    assert state["out"] == {"city": "Rome", "budget": 100}


@pytest.mark.parametrize("saver", [lambda: None, InMemorySaver])
@pytest.mark.parametrize("moment", ["in the tool", "in the answer", "after the end"])
async def test_a_message_joins_an_agent_where_it_stands(moment, saver):
    provider = Provider(True, lambda prompt: "Done." if "booked" in prompt else [("table", {})])
    gates, so_far = provider.gates, "Book. |  | booked"

    @tool
    async def table() -> str:
        """Book a table."""
        await gates.wait("table")
        return "booked"

    agent = create_agent(Chat(provider=provider), [table], checkpointer=saver())
    stop = {"in the tool": "table", "in the answer": so_far}.get(moment)
    gates.open(*{"Book.", "table", so_far} - {stop})
    async with revisable(agent).start(ASK, THREAD) as run:
        await (gates.reached(stop) if stop else settled(run))
        await run.revise(MORE, op="append", at="now")
        gates.open()
        await settled(run)
        await run.revise({})  # it keeps its place in later passes
        texts = [each.text for each in (await run.result())["messages"]]
    answered = [] if stop else ["Done."]
    assert texts == ["Book.", "", "booked", *answered, "By the window.", "Done."]
    assert (provider.asked[-1], provider.repeats) == (" | ".join(texts[:-1]), {})
    assert gates.arrivals["table"] == 1


async def test_nothing_can_be_added_to_a_paused_graph():
    graph = chain(planner, book).compile(InMemorySaver(), interrupt_before=["book"])
    with pytest.raises(ValueError, match=r"paused.*Command\(update="):
        await revised(graph, MORE, config=THREAD, at="now")


async def test_a_message_is_not_lost_to_a_node_that_then_pauses():
    gates = Gates()

    async def confirm(state):
        await gates.wait("confirm")
        interrupt("Go?")

    async with revisable(chain(confirm).compile(InMemorySaver())).start(TRIP, THREAD) as run:
        await gates.reached("confirm")
        await run.revise(MORE, at="now")
        gates.open()
        with pytest.raises(ValueError, match="paused"):
            await run.result()
        await run.revise({"messages": None}, at="now")
        assert "__interrupt__" in await run.result()


async def test_a_default_that_nodes_only_pass_on_is_still_an_input():
    class Order(BaseModel):
        dish: str
        size: int = 1
        out: str = ""

    def cook(state):
        state.out = state.dish * state.size
        return state

    graph = chain(cook, schema=Order).compile()
    assert (await revised(graph, {"size": 2}, inputs={"dish": "a"}))["out"] == "aa"


async def test_a_key_outside_the_input_schema_is_no_input():
    class Given(TypedDict):
        guests: list

    builder = StateGraph(State, input_schema=Given).add_sequence([planner, book])
    graph = builder.add_edge(START, "planner").compile()
    with pytest.raises(ValueError, match="not in the graph's input schema"):
        await revised(graph, CITY, inputs=ONE_GUEST, at="inputs")


async def test_a_receipt_promises_reuse_only_where_nothing_before_can_change():
    def first(state):
        return {"log": [state["plan"]["city"]]}

    def in_place(state):
        state["guests"].append("Bo")

    def last(state):
        return {"out": len(state["guests"])}

    async with revisable(chain(first, in_place, last).compile()).start(TRIP) as run:
        await settled(run)
        receipt = await run.revise(BUDGET)
    assert actions(receipt) == {"first": "reuse", "in_place": "recompute", "last": "recheck"}

    routed = chain(first).add_node(last).add_conditional_edges("first", lambda _: "last")
    async with revisable(routed.compile()).start(TRIP) as run:
        await settled(run)
        assert actions(await run.revise(BUDGET)) == {"first": "reuse", "last": "recheck"}


@pytest.mark.parametrize(("budget", "cancelled"), [(80, 0), (900, 1)])
async def test_a_running_node_is_cancelled_only_once_its_parent_has_differed(budget, cancelled):
    gates = Gates()

    async def judge(state):
        return {"out": state["plan"]["budget"] < 500}

    async def search(state):
        await gates.wait("search")
        return {"log": [state["out"]]}

    async with revisable(chain(judge, search).compile()).start(TRIP) as run:
        await gates.reached("search")
        receipt = await run.revise({"plan": {"budget": budget}})
        await gates.reached("search", times=1 + cancelled)
        gates.open()
        assert (await run.result())["log"] == [budget < 500]
    assert actions(receipt) == {"judge": "recompute", "search": "recheck"}
    assert (gates.arrivals["search"], gates.cancelled["search"]) == (1 + cancelled, cancelled)
