"""With no revision all is as in LangGraph, and a revision leaves nothing of earlier passes."""

import sqlite3
import sys
import threading
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, TypedDict

import pytest
from langchain_core.messages import HumanMessage
from langchain_core.runnables import Runnable
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.checkpoint.sqlite import SqliteSaver
from langgraph.config import get_config, get_store
from langgraph.graph import START, StateGraph
from langgraph.pregel import Pregel
from langgraph.store.memory import InMemoryStore

from revise_adapters.langgraph import bytecode, revisable, self_test
from revise_proxy import stage
from tests.support.graphs import BUDGET, CITY, TRIP, State, chain, ran_again, revised

THREAD = {"configurable": {"thread_id": "one"}}


def city(state):
    return {"log": [state["plan"]["city"]]}


class Sink:
    def __init__(self):
        self.lines = []


@pytest.mark.parametrize("written", [{"out": 1, "log": [2]}, {"log": [2]}])
async def test_the_result_has_only_the_output_schemas_keys(written):
    class Public(TypedDict):
        out: int

    builder = StateGraph(State, output_schema=Public).add_node("write", lambda _: written)
    graph = builder.add_edge(START, "write").compile()
    assert await revised(graph) == await graph.ainvoke(TRIP)


@pytest.mark.parametrize("query", ["sea", None])
async def test_a_search_ranks_this_runs_items_among_the_others(query):
    def graph():
        def embed(texts):
            return [[text.count("sea"), 1] for text in texts]

        def save(state):
            get_store().put(("trips",), "new", {"text": "sea"})
            get_store().put(("trips",), "first", {"text": "sea sea"})

        def find(state):
            return {"out": [each.key for each in get_store().search(("trips",), query=query)]}

        store = InMemoryStore(index={"embed": embed, "dims": 2})
        for key in ("first", "second"):
            store.put(("trips",), key, {"text": "hills"})
        return chain(save, find).compile(store=store)

    assert await revised(graph()) == await graph().ainvoke(TRIP)


async def test_the_callers_own_objects_get_the_nodes_changes():
    def note(state):
        state["out"].lines.append(state["plan"]["city"])
        state["guests"].append("Bo")

    inputs = {"plan": {"city": "Oslo"}, "guests": [], "out": Sink()}
    assert (await revised(chain(note).compile(), inputs=inputs))["out"] is inputs["out"]
    assert (inputs["out"].lines, inputs["guests"]) == (["Oslo"], ["Bo"])
    await revised(chain(note).compile(), CITY, inputs=inputs)
    assert inputs["out"].lines == ["Oslo", "Rome"]


async def test_each_pass_finds_the_context_as_it_was_given():
    @dataclass
    class Visits:
        seen: set = field(default_factory=set)
        lock: Any = field(default_factory=threading.Lock)

    def visit(state, runtime):
        runtime.context.seen.add(state["plan"]["city"])
        return {"out": sorted(runtime.context.seen)}

    graph, visits = chain(visit).compile(), Visits()
    assert (await revised(graph, CITY, start={"context": visits}))["out"] == ["Rome"]
    assert visits.seen == {"Rome"}


@pytest.mark.parametrize("kind", ["generator", "object with a lock"])
async def test_a_node_whose_output_cannot_be_copied_runs_again(kind):
    def make(state):
        sink = Sink()
        sink.lock = threading.Lock()
        return {"out": (each for each in "ab") if kind == "generator" else sink}

    def use(state):
        if kind == "generator":
            return {"log": [*state["out"], state["plan"]["city"]]}
        state["out"].lines.append(state["plan"]["city"])
        return {"log": state["out"].lines[:]}

    graph = chain(make, use).compile()
    assert await ran_again(graph, CITY, comparable=lambda s: s["log"]) == {"make": 1, "use": 1}


def evaluated(expression):
    """As pandas does for `query`."""
    return eval(expression.replace("@", ""), dict(sys._getframe(1).f_locals))


def named_for_a_library(state):
    plan = state["plan"]  # noqa: F841
    return {"out": evaluated("@plan['city']")}


@pytest.mark.parametrize(
    "node", [named_for_a_library, lambda state: {"out": evaluated("@state['plan']['city']")}]
)
async def test_a_variable_that_a_library_reads_from_the_frame(node):
    assert await ran_again(chain(("node", node)).compile(), CITY) == {"node": 1}


async def test_a_node_that_has_moved_to_another_step_runs_again():
    def step():
        return get_config()["metadata"]["langgraph_step"]

    builder = StateGraph(State).add_node("save", lambda _: None).add_edge("save", "go")
    builder.add_node("go", lambda _: {"out": step()})
    builder.add_conditional_edges(START, lambda s: "save" if s["plan"]["budget"] < 90 else "go")
    assert await ran_again(builder.compile(), BUDGET) == {"save": 1, "go": 1}


async def test_a_long_history_is_compared_and_a_change_inside_it_is_noticed():
    def shout(state):
        state["messages"][3].content += "!"

    def read(state):
        return {"out": state["messages"][:][3].text}

    inputs = TRIP | {"messages": [HumanMessage("Hi") for _ in range(40)]}
    other = {"messages": [HumanMessage("Ho", id=each.id) for each in inputs["messages"]]}
    same = {"inputs": inputs, "comparable": lambda state: state["out"]}
    assert await ran_again(chain(read).compile(), BUDGET, **same) == {}
    assert await ran_again(chain(read).compile(), other, **same) == {"read": 1}

    def shout_in_all(state):
        shout({"messages": list(state["messages"])})

    assert "shout_in_all" in await ran_again(chain(shout_in_all, read).compile(), BUDGET, **same)


async def test_a_python_whose_bytecode_is_unknown_gets_a_warning(monkeypatch):
    monkeypatch.setattr(self_test, "_passes", None)
    monkeypatch.setattr(bytecode, "KNOWN_PYTHONS", ())
    with pytest.warns(RuntimeWarning, match="cannot prove what a node reads"):
        assert await ran_again(chain(city).compile(), BUDGET) == {"city": 1}


@pytest.mark.parametrize("stages", [False, True])
async def test_a_failed_run_can_be_resumed_unless_that_would_lose_a_staged_call(stages):
    def prepare(state):
        if stages:
            stage(print, "mail")

    def fail(state):
        raise TimeoutError

    graph = chain(prepare, fail).compile(InMemorySaver())
    with pytest.raises(TimeoutError):
        await revised(graph, BUDGET, config=THREAD)
    saved = await graph.aget_state(THREAD)
    assert (saved.next, saved.values.get("plan", {}).get("budget")) == (
        ((), None) if stages else (("fail",), 80)
    )


def test_code_that_is_not_async_can_revise_with_a_saver_that_is_not():
    with closing(sqlite3.connect(":memory:", check_same_thread=False)) as database:
        graph = revisable(chain(city).compile(SqliteSaver(database)))
        with graph.start_sync(TRIP, THREAD, stream_mode="updates") as run:
            assert [chunk.data for chunk in run.stream()] == [{"city": {"log": ["Oslo"]}}]
            run.revise(CITY)
            assert run.result()["log"] == ["Rome"]
        assert (run.report()["calls"], graph.get_state(THREAD).values["log"]) == (
            {"city": 2},
            ["Rome"],
        )
        assert graph.invoke(TRIP, THREAD)["log"] == ["Rome", "Oslo"]


@pytest.mark.parametrize(
    "options", [{}, {"stream_mode": "values"}, {"stream_mode": ["updates"]}, {"version": "v2"}]
)
async def test_the_wrapper_streams_and_invokes_as_the_graph_does(options):
    graph = chain(city, ("inner", chain(city).compile())).compile()
    ours, expected = revisable(graph), list(graph.stream(TRIP, **options))
    assert [chunk async for chunk in ours.astream(TRIP, **options)] == expected
    assert list(ours.stream(TRIP, **options)) == expected
    assert await ours.ainvoke(TRIP, **options) == graph.invoke(TRIP, **options)


async def test_the_wrapper_is_a_runnable_that_commits_and_can_be_a_subgraph():
    sent = []
    ours = revisable(chain(("mail", lambda state: stage(sent.append, "mail")), city).compile())
    assert isinstance(ours, Runnable)
    assert isinstance(ours, Pregel)
    assert await (ours.with_config(tags=["a"]) | (lambda s: s["log"])).ainvoke(TRIP) == ["Oslo"]
    assert sent == ["mail"]
    async for _ in ours.astream(TRIP):
        break
    assert sent == ["mail"]  # a stream that is left commits nothing
    outer = chain(("inner", revisable(chain(city).compile()))).compile()
    assert await ran_again(outer, CITY) == {"inner/city": 1}
