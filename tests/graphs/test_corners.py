"""Where a node reads or acts other than through its state and its return value."""

from dataclasses import dataclass
from typing import Any

import pytest
from langgraph.cache.memory import InMemoryCache
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.config import get_store
from langgraph.errors import NodeError
from langgraph.graph import START, StateGraph
from langgraph.store.memory import InMemoryStore
from langgraph.types import CachePolicy, Command, interrupt
from pydantic import BaseModel, Field

from revise_adapters.langgraph import revisable
from revise_proxy import stage
from tests.support.graphs import BUDGET, CITY, TRIP, State, chain, ran_again, revised, settled

THREAD = {"configurable": {"thread_id": "one"}}


def calling(graph):
    async def outer(state):
        return {"out": (await graph.ainvoke({"plan": state["plan"]}))["out"]}

    return outer


@pytest.mark.parametrize("in_a_function", [False, True])
async def test_each_call_around_a_pause_in_a_subgraph_is_sent_once(in_a_function):
    sent = []

    def mail(state):
        stage(sent.append, "mail")

    def ask(state):
        stage(sent.append, "asked")
        get_store().put(("asked",), "yet", {})
        stage(sent.append, answer := interrupt("Go?"))
        return {"out": answer}

    inner, store = chain(mail, ask).compile(), InMemoryStore()
    builder = chain(("outer", calling(inner) if in_a_function else inner))
    graph = builder.compile(InMemorySaver(), store=store)
    await revised(graph, config=THREAD)
    assert (sent, store.get(("asked",), "yet").value) == (["mail"], {})
    state = await revised(graph, {"resume": "no"}, inputs=Command(resume="yes"), config=THREAD)
    assert (state["out"], sent) == ("no", ["mail", "asked", "no"])


async def test_what_a_node_staged_before_a_handoff_is_sent():
    sent = []

    def hand_off(state):
        stage(sent.append, state["plan"]["city"])
        return Command(graph=Command.PARENT, goto="next")

    builder = chain(calling(chain(hand_off).compile())).add_node("next", lambda _: {"out": 1})
    assert (await revised(builder.compile(), CITY))["out"] == 1
    assert sent == ["Rome"]


async def test_the_node_cache_is_filled_at_the_commit():
    sent = []

    def book(state):
        stage(sent.append, "booked")
        return {"out": 1}

    builder = StateGraph(State).add_node(book, cache_policy=CachePolicy(key_func=lambda _: "key"))
    graph = builder.add_edge(START, "book").compile(cache=InMemoryCache())
    await revised(graph, BUDGET)
    assert sent == ["booked"]
    assert (await graph.ainvoke(TRIP))["out"] == 1  # `stage` would raise, were the node run


async def test_waiting_out_revisions_that_cancel_each_other_loses_no_call():
    sent = []

    async def book(state):
        stage(sent.append, state["plan"]["budget"])

    async with revisable(chain(book).compile()).start(TRIP, recovery="wait") as run:
        await run.revise(BUDGET)
        await run.revise({"plan": {"budget": 100}})
        await run.result()
    assert sent == [100]


async def test_an_error_handler_sees_the_new_error():
    def fail(state):
        raise ValueError(state["plan"]["city"])

    def handle(state, error: NodeError):
        return {"out": str(error.error)}

    graph = StateGraph(State).add_node(fail, error_handler=handle).add_edge(START, "fail").compile()
    assert (await revised(graph, CITY))["out"] == "Rome"


async def test_a_run_inside_a_node_of_another_graph():
    inner = chain(("city", lambda state: {"out": state["plan"]["city"]})).compile()

    async def outer(state):
        return {"out": (await revised(inner, CITY))["out"]}

    assert (await chain(outer).compile().ainvoke(TRIP))["out"] == "Rome"


class Plan(BaseModel):
    city: str = Field("nowhere", alias="town")
    budget: int = 0


class Modelled(BaseModel):
    plan: Plan
    out: Any = None


@dataclass(slots=True)
class Slotted:
    plan: Plan
    out: Any = None


@pytest.mark.parametrize("schema", [Modelled, Slotted])
async def test_inputs_that_are_objects_keep_what_a_patch_leaves_alone(schema):
    node = ("both", lambda state: {"out": (state.plan.city, state.plan.budget)})
    inputs = schema(plan=Plan(town="Oslo", budget=100))
    state = await revised(chain(node, schema=schema).compile(), BUDGET, inputs=inputs)
    assert (state["out"], inputs.plan.budget) == (("Oslo", 80), 100)


async def test_an_update_keeps_the_shape_of_its_messages():
    graph = chain(("say", lambda _: {"messages": [{"role": "ai", "content": "Hi"}]})).compile()
    async with revisable(graph).start(TRIP, stream_mode="updates") as run:
        [chunk] = await settled(run)
    assert chunk.data["say"]["messages"][0]["content"] == "Hi"


async def test_what_cannot_work_is_refused():
    graph = chain(("nothing", lambda _: None)).compile(InMemorySaver())
    with pytest.raises(ValueError, match="omit `version`"):
        await ran_again(graph, version="v2")
    with pytest.raises(ValueError, match="Command has no field 'plan'"):
        await revised(graph, CITY, inputs=Command(resume="yes"), config=THREAD)
