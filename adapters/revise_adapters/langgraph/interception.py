"""Where LangChain's classes are changed, once for the process, to ask a run's memory.

LangChain has no hook that can join a call in flight, or that covers tools. Each change does
nothing unless it is reached from inside a revisable run.
"""

import inspect
import threading
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import AbstractContextManager, aclosing, contextmanager, nullcontext
from functools import wraps
from typing import Any

from langchain_core.language_models import BaseChatModel
from langchain_core.tools import BaseTool
from langgraph.prebuilt import ToolNode

from revise_adapters.langgraph import chat_models, internals, tools

# From an object and a method's arguments, to the object that the method is to run on.
_Swap = Callable[[Any, Any, Any], AbstractContextManager[Any]]

_originals: dict[tuple[type, str], Any] = {}
_lock = threading.Lock()


def remember_langchain_calls() -> None:
    """Have LangChain's chat models remembered in a `Workflow` or a plan, as they are in a graph."""
    with _lock:
        for name in ("_generate_with_cache", "_agenerate_with_cache", "stream", "astream"):
            _intercept(BaseChatModel, name, lambda model, *_: chat_models.remembering(model))
        _intercept(BaseTool, "run", _tool_swap("_run"))
        _intercept(BaseTool, "arun", _tool_swap("_arun"))
        for name in ("invoke", "ainvoke"):
            _intercept(ToolNode, name, _in_a_tool_node)


def restore_langchain() -> None:
    with _lock:
        while _originals:
            (owner, name), original = _originals.popitem()
            setattr(owner, name, original)


def _tool_swap(method: str) -> _Swap:
    def swap(tool: BaseTool, args: Any, kwargs: Any) -> AbstractContextManager[Any]:
        given = args[0] if args else kwargs.get("tool_input")
        return nullcontext(tools.remembering(tool, method, given, kwargs.get("tool_call_id")))

    return swap


@contextmanager
def _in_a_tool_node(node: ToolNode, *_: Any) -> Iterator[ToolNode]:
    """One use of it is one batch. So are a step's `Send`s to it, as `create_agent` makes them."""
    token = tools.in_a_tool_node.set(internals.step_of_a_send_to(node.name) or object())
    try:
        yield node
    finally:
        tools.in_a_tool_node.reset(token)


def _intercept(owner: type, name: str, swap: _Swap) -> None:
    if (owner, name) in _originals:
        return
    _originals[owner, name] = original = getattr(owner, name)

    def called(self: Any, /, *args: Any, **kwargs: Any) -> Any:
        with swap(self, args, kwargs) as target:
            return original(target, *args, **kwargs)

    async def awaited(self: Any, /, *args: Any, **kwargs: Any) -> Any:
        with swap(self, args, kwargs) as target:
            return await original(target, *args, **kwargs)

    def iterated(self: Any, /, *args: Any, **kwargs: Any) -> Iterator[Any]:
        with swap(self, args, kwargs) as target:
            yield from original(target, *args, **kwargs)

    async def streamed(self: Any, /, *args: Any, **kwargs: Any) -> AsyncIterator[Any]:
        with swap(self, args, kwargs) as target:
            async with aclosing(original(target, *args, **kwargs)) as chunks:
                async for chunk in chunks:
                    yield chunk

    sorts: dict[Callable[[Any], Any], Any] = {
        inspect.iscoroutinefunction: awaited,
        inspect.isgeneratorfunction: iterated,
        inspect.isasyncgenfunction: streamed,
    }
    wrapper = next((each for is_sort, each in sorts.items() if is_sort(original)), called)
    setattr(owner, name, wraps(original)(wrapper))
