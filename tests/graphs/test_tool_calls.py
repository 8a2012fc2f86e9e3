"""A tool may depend on the world, so more than its arguments must be equal for it to be kept."""

from typing import Annotated

import pytest
from langchain.agents import create_agent
from langchain_core.messages import AIMessage, ToolMessage
from langchain_core.runnables import RunnableConfig
from langchain_core.tools import BaseTool, InjectedToolCallId, tool
from langgraph.config import get_store, get_stream_writer
from langgraph.func import entrypoint, task
from langgraph.prebuilt import InjectedState, ToolNode
from langgraph.store.memory import InMemoryStore
from langgraph.types import Command

from revise_adapters.langgraph import Retraction, revisable
from revise_proxy import stage
from tests.support.gates import Gates, quiet
from tests.support.graphs import BUDGET, CITY, TRIP, Chat, Provider, chain, revised, settled

ASK, MORE = {"messages": [("user", "Book.")]}, {"messages": [("user", "Be brief.")]}


def agent_with(*tools, **arguments):
    """It calls each of its tools at once, with fresh ids, and then answers."""

    def reply(prompt):
        return "Done." if "booked" in prompt else [(each.name, arguments) for each in tools]

    return create_agent(Chat(provider=Provider(reply=reply)), tools)


@pytest.mark.parametrize("answer", ["text", "command"])
async def test_a_call_with_a_new_id_is_not_made_again_and_its_staged_call_is_sent_once(answer):
    booked, sent = [], []

    @tool
    def book(table: int, call: Annotated[str, InjectedToolCallId]):
        """Book a table."""
        booked.append(table)
        stage(sent.append, table)
        message = ToolMessage("booked", tool_call_id=call)
        return "booked" if answer == "text" else Command(update={"messages": [message]})

    state = await revised(agent_with(book, table=7), MORE, inputs=ASK, op="append")
    _, _, call, result, _ = state["messages"]
    assert (booked, sent, result.tool_call_id) == ([7], [7], call.tool_calls[0]["id"])


async def test_a_tool_in_flight_is_joined():
    gates = Gates()

    @tool
    async def book() -> str:
        """Book a table."""
        await gates.wait("book")
        return "booked"

    async with revisable(agent_with(book)).start(ASK) as run:
        await gates.reached("book")
        await run.revise(MORE, op="append")
        while not run.report()["other_calls"]["remembered"]:
            await quiet(1)
        gates.open()
        assert (await run.result())["messages"][-1].text == "Done."
    assert (gates.arrivals, gates.cancelled) == ({"book": 1}, {})


async def test_calls_side_by_side_in_a_tool_node_are_not_on_each_others_path():
    seen = []

    @tool
    def weather(place: str) -> str:
        """The weather there."""
        seen.append(place)
        return "Rain."

    def look(state):
        places = [state["plan"]["city"], "Bern"]
        calls = [{"name": "weather", "args": {"place": each}, "id": each} for each in places]
        ToolNode([weather]).invoke([AIMessage("", tool_calls=calls)])

    await revised(chain(look).compile(), CITY, config={"max_concurrency": 1})
    assert seen == ["Oslo", "Bern", "Rome"]


async def test_calls_side_by_side_in_an_agent_that_a_node_calls_are_not_on_each_others_path():
    seen = []

    @tool
    def weather(place: str) -> str:
        """The weather there."""
        seen.append(place)
        return "Rain."

    def reply(prompt):
        calls = [("weather", {"place": each}) for each in (prompt, "Bern")]
        return "Done." if "Rain." in prompt else calls

    def look(state):
        agent.invoke({"messages": [("user", state["plan"]["city"])]}, {"max_concurrency": 1})

    agent = create_agent(Chat(provider=Provider(reply=reply)), [weather])
    await revised(chain(look).compile(), CITY)
    assert sorted(seen) == ["Bern", "Oslo", "Rome"]


async def test_two_uses_of_a_tool_node_in_one_node_are_one_after_the_other():
    world = {}

    @tool
    def city(new: str = "") -> str:
        """The saved city, or save a new one."""
        world["city"] = new or world["city"]
        return world["city"]

    def node(state):
        for arguments in ({"new": state["plan"]["city"]}, {}):
            call = AIMessage("", tool_calls=[{"name": "city", "args": arguments, "id": "1"}])
            (answer,) = ToolNode([city]).invoke([call])
        return {"out": answer.text}

    assert (await revised(chain(node).compile(), CITY))["out"] == "Rome"


@pytest.mark.parametrize("in_one_node", [False, True])
async def test_a_read_after_a_write_that_changed_is_made_again(in_one_node):
    world = {}

    @tool
    def write(city: str) -> None:
        """Save the city."""
        world["city"] = city

    @tool
    def read() -> str:
        """The saved city."""
        return world["city"]

    def save(state):
        write.invoke({"city": state["plan"]["city"]})

    def load(state):
        return {"out": read.invoke({})}

    nodes = [("both", lambda state: save(state) or load(state))] if in_one_node else [save, load]
    graph, back = chain(*nodes).compile(), {"plan": {"city": "Oslo"}}
    assert (await revised(graph, CITY))["out"] == "Rome"
    assert (await revised(graph, CITY, back))["out"] == world["city"] == "Oslo"


@pytest.mark.parametrize("guests", [["Bo", "Ann"], ["Ann", "Bo", "Ann"]])
@pytest.mark.parametrize("layout", ["one node", "two nodes", "a node each", "closures"])
async def test_a_read_is_made_again_after_writes_are_swapped_or_repeated(layout, guests):
    world, reads = {}, []

    @tool
    def write(guest: str) -> None:
        """Save the guest."""
        world["guest"] = guest

    @tool
    def read() -> str:
        """The saved guest."""
        reads.append(world["guest"])
        return world["guest"]

    def save(state, part=slice(None)):
        for guest in dict(state)["guests"][part]:
            write.invoke({"guest": guest})

    def save_the_last(state):
        guest = dict(state)["guests"][-1]
        tool("save", description="Save.")(lambda: world.update(guest=guest)).invoke({})

    def load(state):
        return {"out": read.invoke({})}

    each = [(f"save {at}", lambda state, at=at: save(state, slice(at, at + 1))) for at in range(3)]
    nodes = {
        "one node": [("both", lambda state: save(state) or load(state))],
        "two nodes": [save, load],
        "a node each": [*each, load],
        "closures": [save_the_last, load],
    }
    graph, inputs = chain(*nodes[layout]).compile(), TRIP | {"guests": ["Ann", "Bo"]}
    state = await revised(graph, {"guests": guests}, BUDGET, inputs=inputs)
    assert (state["out"], reads) == ("Ann", ["Bo", "Ann"])


async def test_a_tool_is_known_by_its_closure_its_injected_state_and_the_config():
    calls = []

    def node(state):
        city = state["plan"]["city"]

        @tool
        def where(guests: Annotated[list, InjectedState("guests")], config: RunnableConfig) -> str:
            """Where, who and how."""
            calls.append((city, len(guests), config["configurable"].get("by")))
            return "Here."

        call = AIMessage("", tool_calls=[{"name": "where", "args": {}, "id": "1"}])
        ToolNode([where]).invoke(state | {"messages": [call]})

    async with revisable(chain(node).compile()).start(TRIP) as run:
        for patch in (BUDGET, CITY, {"guests": []}):
            await settled(run)
            await run.revise(patch)
        await settled(run)
        await run.revise(config={"configurable": {"by": "train"}})
        await run.result()
    assert calls == [("Oslo", 1, None), ("Rome", 1, None), ("Rome", 0, None), ("Rome", 0, "train")]


async def test_a_tools_own_counter_is_no_setting_but_what_a_node_sets_is():
    class Search(BaseTool):
        name: str = "search"
        description: str = "Find sights."
        city: str = ""
        calls: int = 0

        def _run(self):
            self.calls += 1
            return self.city

    def node(state):
        search.city = dict(state)["plan"]["city"]
        return {"out": search.invoke({})}

    search = Search()
    assert ((await revised(chain(node).compile(), BUDGET, CITY))["out"], search.calls) == (
        "Rome",
        2,
    )


async def test_what_a_tool_does_to_its_pass_is_done_to_the_next():
    @tool
    def note() -> None:
        """Write to the store."""
        get_store().put(("notes",), "one", {})

    @tool
    def invite(guests: Annotated[object, InjectedState("guests")]) -> None:
        """Change the state in place."""
        guests.append("Bo")

    @tool
    def announce() -> None:
        """Stream an event."""
        get_stream_writer()("announced")

    def node(state):
        for each in (note, invite, announce):
            each.invoke({"guests": state["guests"]} if each is invite else {})

    graph = chain(node).compile(store=(store := InMemoryStore()))
    async with revisable(graph).start(TRIP, stream_mode="custom") as run:
        await settled(run)
        await run.revise(BUDGET)
        retraction, event = await settled(run)
        assert (await run.result())["guests"] == ["Ann", "Bo"]
    assert (retraction, event.data, len(store.search(("notes",)))) == (
        Retraction(1),
        "announced",
        1,
    )
    assert run.report()["other_calls"] == {"made": 5, "remembered": 1, "aborted": 0}


async def test_the_tasks_of_an_entrypoint_are_remembered_with_what_they_staged():
    greeted, sent = [], []

    @task
    def greet(guest):
        greeted.append(guest)
        stage(sent.append, guest)
        return f"Hello, {guest}."

    @task
    def greet_all(guests):
        return [each.result() for each in [*map(greet, guests)]]

    @entrypoint()
    def party(inputs):
        return greet_all(inputs["guests"]).result()

    assert await revised(party, {"guests": ["Bo", "Ann"]}) == ["Hello, Bo.", "Hello, Ann."]
    assert greeted == sorted(sent) == ["Ann", "Bo"]
