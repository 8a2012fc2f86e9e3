"""Small LangGraph graphs, and the check that a revised run equals a fresh one."""

import operator
from copy import deepcopy
from typing import Annotated, Any, TypedDict

from langgraph.graph import START, StateGraph, add_messages

from revise_adapters.langgraph import revisable

TRIP = {"plan": {"city": "Oslo", "budget": 100}, "guests": ["Ann"]}
BUDGET, CITY = {"plan": {"budget": 80}}, {"plan": {"city": "Rome"}}


class State(TypedDict, total=False):
    plan: dict
    guests: list
    out: Any
    log: Annotated[list, operator.add]
    messages: Annotated[list, add_messages]


def chain(*nodes, schema=State):
    """Each is a function, or a name and a node."""
    first = nodes[0][0] if isinstance(nodes[0], tuple) else nodes[0].__name__
    return StateGraph(schema).add_sequence(nodes).add_edge(START, first)


def patched(inputs, patch):
    if not (isinstance(inputs, dict) and isinstance(patch, dict)):
        return deepcopy(patch)
    merged = deepcopy(inputs) | {key: patched(inputs.get(key), patch[key]) for key in patch}
    return {key: value for key, value in merged.items() if patch.get(key, 0) is not None}


async def settled(run):
    return [event async for event in run.stream()]


async def ran_again(graph, *patches, inputs=TRIP, comparable=lambda state: state, **options):
    """Revise it each time that it has ended. Gives the nodes that ran after the first pass."""
    async with revisable(graph).start(inputs, **options) as run:
        await settled(run)
        before = run.report()["calls"]
        for patch in patches:
            await run.revise(patch)
            await settled(run)
            inputs = patched(inputs, patch)
        state = await run.result()
    options.pop("recovery", None)
    assert comparable(state) == comparable(await graph.ainvoke(inputs, **options))
    more = {node: calls - before.get(node, 0) for node, calls in run.report()["calls"].items()}
    return {node: calls for node, calls in more.items() if calls}
