"""What a pass writes or streams, when a revision abandons it."""

import pytest
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.checkpoint.sqlite.aio import AsyncSqliteSaver
from langgraph.config import get_store, get_stream_writer
from langgraph.store.memory import InMemoryStore
from langgraph.types import Command, interrupt

from revise_adapters.langgraph import Chunk, Retraction, revisable
from tests.support.gates import Gates
from tests.support.graphs import BUDGET, CITY, TRIP, chain, patched, settled

OURS, FRESH = ({"configurable": {"thread_id": name}} for name in ("ours", "fresh"))


@pytest.fixture(params=["memory", "sqlite"])
async def saver(request):
    if request.param == "memory":
        yield InMemorySaver()
    else:
        async with AsyncSqliteSaver.from_conn_string(":memory:") as saver:
            yield saver


def city(state):
    return {"log": [state["plan"]["city"]]}


def budget(state):
    return {"log": [state["plan"]["budget"]]}


def confirm(state):
    return {"out": interrupt(f"Spend {state['plan']['budget']}?")}


async def history(graph, config):
    return [(each.values, each.next) async for each in graph.aget_state_history(config)]


@pytest.mark.parametrize("nested", [False, True])
async def test_a_thread_has_the_history_of_a_fresh_run_turn_after_turn(saver, nested):
    graph = chain(city, ("last", chain(budget).compile() if nested else budget)).compile(saver)
    for _ in range(2):
        before = await history(graph, OURS)
        async with revisable(graph).start(TRIP, OURS) as run:
            await settled(run)
            await run.revise(BUDGET)
            await settled(run)
            assert await history(graph, OURS) == before
            assert await run.result() == await graph.ainvoke(patched(TRIP, BUDGET), FRESH)
        assert await history(graph, OURS) == await history(graph, FRESH)
        assert run.report()["calls"]["city"] == 1


async def test_a_pause_can_be_revised_and_so_can_its_answer(saver):
    graph = chain(city, confirm).compile(saver)
    async with revisable(graph).start(TRIP, OURS) as run:
        await settled(run)
        await run.revise(BUDGET)
        [pause] = (await run.result())["__interrupt__"]
    assert pause.value == "Spend 80?"
    async with revisable(graph).start(Command(resume={pause.id: "yes"}), OURS) as run:
        await settled(run)
        await run.revise({"resume": {pause.id: "no"}})
        state = await run.result()
    assert (state["out"], state["log"]) == ("no", ["Oslo"])


async def test_a_node_that_pauses_after_a_revision_can_be_resumed_by_id(saver):
    gates = Gates()

    async def ask(state):
        await gates.wait("ask")
        return {"out": interrupt("Go?")}

    graph = chain(ask).compile(saver)
    async with revisable(graph).start(TRIP, OURS) as run:
        await gates.reached("ask")
        await run.revise(BUDGET)
        gates.open()
        [pause] = (await run.result())["__interrupt__"]
    assert (await graph.ainvoke(Command(resume={pause.id: "yes"}), OURS))["out"] == "yes"


@pytest.mark.parametrize(("patch", "key", "calls"), [(BUDGET, "Oslo", 1), (CITY, "Rome", 2)])
async def test_the_store_is_written_at_the_commit_and_its_reads_are_checked(patch, key, calls):
    def remember(state):
        get_store().put(("trips",), state["plan"]["city"], {"liked": True})

    async def recall(state):
        return {"out": [item.key for item in await get_store().asearch(("trips",))]}

    store = InMemoryStore()
    store.put(("trips",), "Bern", {"liked": False})
    async with revisable(chain(remember, recall).compile(store=store)).start(TRIP) as run:
        await settled(run)
        await run.revise(patch)
        await settled(run)
        assert len(store.search(("trips",))) == 1
        assert (await run.result())["out"] == ["Bern", key]
    assert [item.key for item in store.search(("trips",))] == ["Bern", key]
    assert run.report()["calls"] == {"remember": calls, "recall": calls}


async def test_a_stream_is_retracted_and_then_is_that_of_a_fresh_run():
    gates = Gates()

    async def sights(state):
        write = get_stream_writer()
        write("looking")
        await gates.wait("sights")
        write(state["plan"]["city"])

    graph, modes = chain(budget, sights).compile(), ["custom", "updates"]
    async with revisable(graph).start(TRIP, stream_mode=modes) as run:
        await gates.reached("sights")
        await run.revise(BUDGET)
        gates.open()
        events = await settled(run)
    fresh = [Chunk(*e) async for e in graph.astream(patched(TRIP, BUDGET), stream_mode=modes)]
    assert events[events.index(Retraction(1)) + 1 :] == fresh
    assert run.report()["calls"] == {"budget": 2, "sights": 1}
