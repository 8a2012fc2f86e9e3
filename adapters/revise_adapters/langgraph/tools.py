"""Tools and `@task`s, answered from the run's memory.

A tool may depend on the world, and change it. So it is known by more than its arguments: by the
state that is injected into it, the config, the context, and the tool calls that came before it.
"""

import inspect
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, NamedTuple

from langchain_core.tools import BaseTool
from langgraph.errors import GraphBubbleUp
from langgraph.prebuilt import ToolRuntime
from langgraph.store.base import BaseStore

from revise_adapters.langgraph import internals
from revise_adapters.langgraph.generated_ids import Ids
from revise_proxy.workflow import recall
from revise_proxy.workflow.fingerprints import Traits, fingerprint
from revise_proxy.workflow.memory import CallKind, Entry, Request
from revise_proxy.workflow.work import Caller, current_caller

_PLUMBING = ("run_manager", "callbacks")
_PER_PASS = {"store", "writer", "runtime", "previous"}  # what LangGraph may inject into a task


class _Site(NamedTuple):
    """Where a tool is called from."""

    graph: str  # the namespace of the innermost graph
    batch: Hashable  # the use of a `ToolNode`, whose calls are made side by side; or None


@dataclass
class Trail:
    """The tool calls of one node, or of one pass's routers."""

    settings: Hashable  # the run's config
    earlier: Callable[[], Hashable]  # the tool calls of the nodes before this one
    begun: list["_ToolCall"] = field(default_factory=list)
    ended: list["_ToolCall"] = field(default_factory=list)
    outermost: list["_ToolCall"] = field(default_factory=list)  # those that no other tool called


current_trail: ContextVar[Trail | None] = ContextVar("revise_adapters.trail", default=None)
in_a_tool_node: ContextVar[Hashable] = ContextVar("revise_adapters.tool_node", default=None)


def remembering(tool: BaseTool, method: str, given: Any, call_id: str | None) -> BaseTool:
    """A shallow copy of the tool, in which `method` asks the memory. Outside a run, the tool."""
    caller, trail = current_caller.get(), current_trail.get()
    if caller is None or trail is None:
        return tool
    real, chosen = getattr(tool, method), set(given) if isinstance(given, dict) else set()

    def prepare(args: Any, kwargs: dict[str, Any]) -> _Call:
        def is_the_id(name: str) -> bool:
            """LangChain has put it there, for an `InjectedToolCallId`."""
            return name not in chosen and type(kwargs[name]) is str and kwargs[name] == call_id

        named = {name: _injected(kwargs[name]) for name in kwargs if not is_the_id(name)}
        return _ToolCall(caller, trail, tool, (args, _arguments(named)), call_id)

    vars(twin := tool.model_copy())[method] = _through_the_memory(real, prepare)
    return twin


def remembered_task(function: Any, around: Callable[[], Any]) -> Any:
    """A `@task`'s function. It is a node's part, and so depends only on what it is given."""
    caller, trail = current_caller.get(), current_trail.get()
    assert caller is not None
    assert trail is not None

    def prepare(args: Any, kwargs: dict[str, Any]) -> _Call:
        around()
        current_trail.set(trail)
        call = _Call(caller, trail, [function], (args, _arguments(kwargs)), None)
        call.is_remembered = _PER_PASS.isdisjoint(kwargs)
        return call

    return _through_the_memory(function, prepare)


class _Call:
    """One call of a function that may change its arguments, or pause the graph."""

    kind = CallKind.FUNCTION

    def __init__(
        self, caller: Caller, trail: Trail, functions: list[Any], given: Any, call_id: str | None
    ) -> None:
        self.caller, self.trail, self.is_remembered = caller, trail, True
        self.traits = [Traits.of_function(function) for function in functions]
        self._given, self._call_id = (given, internals.current_settings()), call_id
        self._ids = Ids(call_id)
        self.arguments = fingerprint(self._ids.removed_from(self._given))

    def request(self) -> Request:
        key = self._key() if self.is_remembered else None
        return Request(self.kind, key, self, lambda earlier: self._fits(earlier.request.details))

    def adapt(self, earlier: Entry, value: Any) -> Any:
        return self._ids.put_in_place_of(earlier.request.details._ids, value)

    @contextmanager
    def asked(self) -> Iterator[None]:
        """Around the call, whoever answers it."""
        yield

    @contextmanager
    def made(self, entry: Entry) -> Iterator[None]:
        """Around the function itself."""
        entry.on_end += [each.end_call for each in self.traits]
        try:
            yield
        except GraphBubbleUp:  # a pause or a handoff belongs to its pass
            entry.tie()
            raise
        if fingerprint(Ids(self._call_id).removed_from(self._given)) != self.arguments:
            entry.tie()  # its change in place must be made again

    def _key(self) -> Hashable:
        return self.arguments, self.trail.settings

    def _fits(self, earlier: Any) -> bool:
        pairs = zip(self.traits, earlier.traits, strict=False)
        return all(own.match(its) for own, its in pairs)


class _ToolCall(_Call):
    kind = CallKind.TOOL

    def __init__(
        self, caller: Caller, trail: Trail, tool: BaseTool, given: Any, call_id: str | None
    ) -> None:
        functions = [getattr(tool, name, None) for name in ("func", "coroutine")]
        super().__init__(caller, trail, functions, (type(tool), tool.name, given), call_id)
        own = type(tool).model_fields.keys() - BaseTool.model_fields.keys() - {"func", "coroutine"}
        self.traits.append(Traits(lambda: {name: getattr(tool, name) for name in own}))
        self._site = _Site(internals.current_namespace().rpartition("|")[0], in_a_tool_node.get())
        self._begun_by_its_end = trail.begun
        self._was_refused = False
        self.mark: Hashable = self.arguments  # by which later calls know it

    def adapt(self, earlier: Entry, value: Any) -> Any:
        self.mark = earlier.request.details.mark
        return super().adapt(earlier, value)

    @contextmanager
    def asked(self) -> Iterator[None]:
        enclosing = list(_enclosing(self.caller))
        if all(entry.request.kind is not CallKind.TOOL for entry in enclosing):
            self.trail.outermost.append(self)
            for entry in enclosing:
                if isinstance(entry.request.details, _Call):
                    entry.tie()  # a task runs again, so that its tools are checked one by one
        self.trail.begun.append(self)
        try:
            yield
        finally:
            self.trail.ended.append(self)

    @contextmanager
    def made(self, entry: Entry) -> Iterator[None]:
        in_a_tool_node.set(None)
        if self._was_refused:  # so it may do something else than the call with its arguments did
            self.mark = object()
        with super().made(entry):
            yield
        self._begun_by_its_end = self.trail.begun[:]

    def _key(self) -> Hashable:
        return super()._key(), self.trail.earlier()

    def _fits(self, earlier: Any) -> bool:
        fits = self._has_the_past_of(earlier) and super()._fits(earlier)
        self._was_refused |= not fits
        return fits

    def _has_the_past_of(self, earlier: "_ToolCall") -> bool:
        """Not if this node has by now called a tool whose effect that call cannot have seen."""
        ended = [each for each in self.trail.ended[:] if not self._is_beside(each)]
        # Graphs that one node calls may run side by side, and so have no order.
        in_line = [each for each in ended if each._site.graph == self._site.graph]
        all_were_begun = _marks(ended) <= _marks(earlier.trail.begun)
        return all_were_begun and _marks(in_line) <= _marks(earlier._begun_by_its_end)

    def _is_beside(self, other: "_ToolCall") -> bool:
        return self._site.batch is not None and self._site.batch == other._site.batch


def _marks(calls: list[_ToolCall]) -> Counter[Hashable]:
    return Counter(each.mark for each in calls[:])


def _through_the_memory(function: Any, prepare: Callable[[Any, Any], _Call]) -> Any:
    """With the function's signature, by which LangChain and LangGraph choose what to inject."""

    async def awaited(*args: Any, **kwargs: Any) -> Any:
        async def body(entry: Entry) -> Any:
            with call.made(entry):
                return await function(*args, **kwargs)

        with (call := prepare(args, kwargs)).asked():
            return await recall.answer(call.caller, call.request(), body, call.adapt)

    def called(*args: Any, **kwargs: Any) -> Any:
        def body(entry: Entry) -> Any:
            with call.made(entry):
                return function(*args, **kwargs)

        with (call := prepare(args, kwargs)).asked():
            return recall.answer_blocking(call.caller, call.request(), body, call.adapt)

    is_async = inspect.iscoroutinefunction(function) or inspect.iscoroutinefunction(
        type(function).__call__
    )
    return wraps(function)(awaited if is_async else called)


def _enclosing(caller: Caller | None) -> Iterator[Entry]:
    while isinstance(caller, Entry):
        yield caller
        caller = caller.holder


def _arguments(kwargs: dict[str, Any]) -> list[tuple[str, Any]]:
    """Without the config, which counts through `current_settings`."""
    return sorted(
        (name, value)
        for name, value in kwargs.items()
        if name not in _PLUMBING and not (isinstance(value, dict) and "configurable" in value)
    )


def _injected(argument: Any) -> Any:
    if isinstance(argument, ToolRuntime):
        return argument.state
    return None if isinstance(argument, BaseStore) else argument  # using the store ties the call
