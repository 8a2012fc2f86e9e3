"""Revise an ordinary LangGraph graph while it runs. The slow calls are simulated."""

import asyncio
from typing import TypedDict

from langgraph.graph import START, StateGraph

from revise_adapters.langgraph import revisable


class Trip(TypedDict):
    city: str
    budget: int
    sights: str
    hotel: str


async def find_sights(state: Trip) -> dict[str, str]:
    await asyncio.sleep(0.2)
    return {"sights": f"the museums of {state['city']}"}


async def find_hotel(state: Trip) -> dict[str, str]:
    await asyncio.sleep(0.2)
    return {"hotel": "a suite" if state["budget"] > 100 else "a hostel"}


builder = StateGraph(Trip).add_node(find_sights).add_node(find_hotel)
graph = builder.add_edge(START, "find_sights").add_edge(START, "find_hotel").compile()


async def main() -> None:
    async with revisable(graph).start({"city": "Oslo", "budget": 200}) as run:
        await asyncio.sleep(0.1)
        await run.revise({"budget": 80})  # find_hotel starts again, and find_sights goes on
        state = await run.result()
    print(f"See {state['sights']}, and stay in {state['hotel']}.")
    print("Searches for sights:", run.report()["calls"]["find_sights"])


asyncio.run(main())
