"""Does this LangGraph work as `internals` expects? A small graph is revised, once, to find out."""

import asyncio
import operator
import sys
import warnings
from contextvars import Context
from importlib.metadata import version
from typing import Annotated, Any, TypedDict

from langchain_core.language_models.fake_chat_models import FakeListChatModel
from langchain_core.tools import tool
from langgraph.graph import START, StateGraph
from langgraph.prebuilt import InjectedState, ToolNode
from langgraph.types import Send
from langsmith import tracing_context

from revise_adapters.langgraph import bytecode, interception
from revise_adapters.langgraph.run import LangGraphRun

_passes: bool | None = None


class _State(TypedDict):
    kept: int
    revised: int
    seen: int
    said: str
    messages: Annotated[list[Any], operator.add]


async def passes() -> bool:
    global _passes
    if _passes is None:
        _check_python()
        try:
            interception.remember_langchain_calls()
            # In a context of its own, so that the caller's tracing and config do not reach it.
            await asyncio.create_task(_revise_a_graph(), context=Context())
            _passes = True
        except Exception as error:
            _passes = False
            interception.restore_langchain()
            warnings.warn(
                f"LangGraph {version('langgraph')} does not work as revise-proxy expects "
                f"({error!r}), so each revision restarts the whole graph. Upgrade revise-proxy.",
                RuntimeWarning,
                stacklevel=4,
            )
    return _passes


def _check_python() -> None:
    if sys.version_info[:2] not in bytecode.KNOWN_PYTHONS:
        warnings.warn(
            "revise-proxy cannot prove what a node reads on this Python, so each revision runs "
            "every node again. Their calls are still remembered. Upgrade revise-proxy.",
            RuntimeWarning,
            stacklevel=5,
        )


async def _revise_a_graph() -> None:
    model = FakeListChatModel(responses=["first", "second"])

    @tool
    async def echo(revised: Annotated[int, InjectedState("revised")]) -> str:
        """Read the state by the tools' side channel."""
        return str(revised)

    async def copy(state: _State) -> dict[str, Any]:
        return {"seen": state["kept"]}

    async def ask(state: _State) -> dict[str, Any]:
        return {"said": (await model.ainvoke("Hello")).text * state["revised"]}

    async def call_the_tool(state: _State) -> Send:
        return Send("tools", [{"name": "echo", "args": {}, "id": "1", "type": "tool_call"}])

    builder = StateGraph(_State).add_node(copy).add_node("tools", ToolNode([echo]))
    builder.add_node(ask).add_edge(START, "ask")
    graph = builder.add_edge(START, "copy").add_conditional_edges("copy", call_the_tool).compile()
    run = LangGraphRun(graph, {"kept": 1, "revised": 1}, None, "selective", [], {}, opaque=False)
    with tracing_context(enabled=False):
        async with run.started():
            async for _ in run.stream():
                pass
            await run.revise({"revised": 2})
            state = await run.result()
    found = (
        state["seen"],
        state["said"],
        state["messages"][0].content,
        run.report()["calls"]["tools"],
    )
    if found != (1, "firstfirst", "2", 2):
        raise AssertionError(f"a revised graph gave {found}")
