"""Does this LangGraph work as `internals` expects? A small graph is revised, once, to find out."""

import asyncio
import operator
import warnings
from contextvars import Context
from importlib.metadata import version
from typing import Annotated, Any, TypedDict

from langchain_core.tools import tool
from langgraph.graph import START, StateGraph
from langgraph.prebuilt import InjectedState, ToolNode
from langgraph.types import Send
from langsmith import tracing_context

from revise_adapters.langgraph.run import LangGraphRun

_passes: bool | None = None


class _State(TypedDict):
    kept: int
    revised: int
    seen: int
    messages: Annotated[list[Any], operator.add]


async def passes() -> bool:
    global _passes
    if _passes is None:
        try:
            # In a context of its own, so that the caller's tracing and config do not reach it.
            await asyncio.create_task(_revise_a_graph(), context=Context())
            _passes = True
        except Exception as error:
            _passes = False
            warnings.warn(
                f"LangGraph {version('langgraph')} does not work as revise-proxy expects "
                f"({error!r}), so each revision restarts the whole graph. Upgrade revise-proxy.",
                RuntimeWarning,
                stacklevel=4,
            )
    return _passes


async def _revise_a_graph() -> None:
    @tool
    async def echo(revised: Annotated[int, InjectedState("revised")]) -> str:
        """Read the state by the tools' side channel."""
        return str(revised)

    async def copy(state: _State) -> dict[str, Any]:
        return {"seen": state["kept"]}

    def call_the_tool(state: _State) -> Send:
        return Send("tools", [{"name": "echo", "args": {}, "id": "1", "type": "tool_call"}])

    builder = StateGraph(_State).add_node(copy).add_node("tools", ToolNode([echo]))
    graph = builder.add_edge(START, "copy").add_conditional_edges("copy", call_the_tool).compile()
    run = LangGraphRun(graph, {"kept": 1, "revised": 1}, None, "selective", [], {}, opaque=False)
    with tracing_context(enabled=False):
        async with run.started():
            async for _ in run.stream():
                pass
            await run.revise({"revised": 2})
            state = await run.result()
    found = state["seen"], state["messages"][0].content, run.report()["calls"]["tools"]
    if found != (1, "2", 2):
        raise AssertionError(f"a revised graph gave {found}")
