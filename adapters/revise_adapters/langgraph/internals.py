"""All that the adapter needs of LangGraph beyond its public API. `self_test` checks it."""

from collections.abc import Awaitable, Callable
from contextvars import Context
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias, cast

from langchain_core.runnables import Runnable, RunnableConfig
from langchain_core.runnables.config import var_child_runnable_config
from langgraph.channels import LastValue
from langgraph.constants import START
from langgraph.errors import GraphInterrupt
from langgraph.pregel import Pregel
from langgraph.types import Interrupt

from revise_adapters.langgraph import bytecode
from revise_adapters.langgraph.bytecode import WHOLE, Access, Pattern

Graph: TypeAlias = "Pregel[Any, Any, Any, Any]"

_SEND, _CALL, _RUNTIME = "__pregel_send", "__pregel_call", "__pregel_runtime"
_READERS = ("__pregel_read_state", "__pregel_read")  # how a tool gets the state; 1.2 has one
_RESUME, _SENT_TASK, _NODE_ERROR = "__resume__", "__pregel_push", "__pregel_node_error"


@dataclass(frozen=True, slots=True)
class Hooks:
    """What a node does other than through its input and its return value."""

    sent: Callable[[list[tuple[str, Any]]], None]
    read: Callable[[str, tuple[Any, ...], dict[str, Any], Any], None]
    streamed: Callable[[Any], None]
    tied: Callable[[], None]  # it has used something that belongs to this one pass
    store: Any


class Invocation:
    """LangGraph asks for one node to be run."""

    def __init__(self, bound: Any, graph: Graph, state: Any, config: RunnableConfig) -> None:
        self.state = state
        self.graph = graph
        self._bound = bound
        self._config = config
        self._conf = config["configurable"]
        metadata = config["metadata"]
        self.step: int = metadata["langgraph_step"]
        self.is_sent = metadata["langgraph_path"][0] == _SENT_TASK  # so its input is no state
        self.place: list[str] = metadata["langgraph_checkpoint_ns"].split("|")  # name:task id
        self.node = "/".join(part.partition(":")[0] for part in self.place if ":" in part)
        self.root_task = self.place[0].partition(":")[2]
        self.store = self._conf[_RUNTIME].store

    @property
    def reads_its_step(self) -> bool:
        return bytecode.mentions(_function_of(self._bound), "langgraph_step")

    def patterns(self) -> tuple[frozenset[Pattern], frozenset[Pattern]]:
        """What it can read of its input, and of the state that it may fetch beside that."""
        if _is_class(self._bound, "langgraph.prebuilt.tool_node", "ToolNode"):
            return _of_tools(self._bound, self.state)
        return bytecode.patterns_of(_function_of(self._bound)), WHOLE

    def fetch(self, reader: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        return self._conf[reader](*args, **kwargs)

    def send(self, writes: list[tuple[str, Any]]) -> None:
        self._conf[_SEND](writes)

    def stream(self, chunk: Any) -> None:
        self._conf[_RUNTIME].stream_writer(chunk)

    def is_paused_by(self, pause: GraphInterrupt, context: Context) -> bool:
        """Whether code that ran in `context`, inside this node, runs again when it is resumed."""
        config = context.get(var_child_runnable_config) or self._config
        task = config["configurable"]["checkpoint_ns"]
        paused = {each.id for each in pause.args[0]}
        return task == self._conf["checkpoint_ns"] or Interrupt.from_ns(None, task).id in paused

    async def run(self, hooks: Hooks) -> Any:
        config = cast("RunnableConfig", self._config | {"configurable": self._hooked(hooks)})
        var_child_runnable_config.set(config)
        if self._conf.get(_NODE_ERROR) is not None:  # an error handler reads the error
            hooks.tied()
        bound = self._bound
        if not getattr(bound, "recurse", False):
            return await bound.ainvoke(self.state, config)
        # A node may return a runnable, which then gets the whole state.
        (bound := copy(bound)).recurse = False
        if isinstance(value := await bound.ainvoke(self.state, config), Runnable):
            hooks.tied()
            return await value.ainvoke(self.state, config)
        return value

    def _hooked(self, hooks: Hooks) -> dict[str, Any]:
        conf = self._conf

        def send(writes: Any) -> None:
            writes = list(writes)
            if any(channel == _RESUME for channel, _ in writes):
                hooks.tied()
            hooks.sent(writes)

        def call(*args: Any, **kwargs: Any) -> Any:
            hooks.tied()  # a `@task` is scheduled by the pass, and ends with it
            return conf[_CALL](*args, **kwargs)

        runtime = conf[_RUNTIME].override(stream_writer=hooks.streamed, store=hooks.store)
        readers = {name: _Reader(name, conf[name], hooks) for name in _READERS if name in conf}
        return conf | readers | {_SEND: send, _CALL: call, _RUNTIME: runtime}


class _Reader:
    def __init__(self, name: str, real: Any, hooks: Hooks) -> None:
        self.args = getattr(real, "args", ())  # ToolNode takes the channels from these
        self._name, self._real, self._hooks = name, real, hooks

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        self._hooks.read(self._name, args, kwargs, value := self._real(*args, **kwargs))
        return value


Handler: TypeAlias = Callable[[Invocation], Awaitable[Any]]


class _Wrapper(Runnable[Any, Any]):
    def __init__(self, bound: Any, graph: Graph, handler: Handler) -> None:
        self._bound, self._graph, self._handler = bound, graph, handler
        # The node cache is keyed by these, and is shared with the graph as it was.
        named = getattr(bound, "func", bound)
        vars(self).update(
            {name: getattr(named, name, None) for name in ("__qualname__", "__module__")}
        )

    def invoke(self, input: Any, config: RunnableConfig | None = None, **kwargs: Any) -> Any:
        raise TypeError("a revisable graph runs only asynchronously")

    async def ainvoke(self, input: Any, config: RunnableConfig | None = None, **kwargs: Any) -> Any:
        assert config is not None
        return await self._handler(Invocation(self._bound, self._graph, input, config))


def wrapped(graph: Graph, handler: Handler) -> Graph:
    """A copy in which `handler` is called in place of each node, in subgraphs too."""
    nodes = dict(graph.nodes)
    for name, node in nodes.items():
        if isinstance(node.bound, Pregel):
            subgraph = wrapped(node.bound, handler)
            nodes[name] = node.copy({"bound": subgraph, "subgraphs": [subgraph]})
        elif name != START:
            nodes[name] = node.copy({"bound": _Wrapper(node.bound, graph, handler)})
    return graph.copy({"nodes": nodes})


def is_wrapped(graph: Graph, node: str) -> bool:
    return isinstance(graph.nodes[node].bound, _Wrapper)


def with_storage(graph: Graph, checkpointer: Any, store: Any, cache: Any) -> Graph:
    return graph.copy({"checkpointer": checkpointer, "store": store, "cache": cache})


def leave_the_enclosing_graph() -> None:
    """So that a run which is started inside another graph's node is no subgraph of that."""
    enclosing = var_child_runnable_config.get() or {}
    if _SEND in enclosing.get("configurable", ()):
        var_child_runnable_config.set(None)


def is_overwritten(graph: Graph, channel: str) -> bool:
    """Whether a write replaces the channel's value, where a reducer would add to it."""
    return isinstance(graph.channels.get(channel), LastValue)


def reducer_of(graph: Graph, channel: str) -> Any:
    return getattr(graph.channels.get(channel), "operator", None)


def _function_of(bound: Any) -> Any:
    if not _is_class(bound, "langgraph._internal._runnable", "RunnableCallable"):
        return bound
    runs_in_a_thread = isinstance(bound.afunc, partial) and bound.func in bound.afunc.args
    return bound.func if runs_in_a_thread or bound.afunc is None else bound.afunc


def _of_tools(node: Any, given: Any) -> tuple[frozenset[Pattern], frozenset[Pattern]]:
    """A tool sees only what is injected into it, though the node fetches the state for each."""
    if node._wrap_tool_call or node._awrap_tool_call:
        return WHOLE, WHOLE
    fields = set()
    for call in node._parse_input(given)[0]:
        if (injected := node._injected_args.get(call["name"])) is not None:
            if injected.runtime or None in injected.state.values():
                return WHOLE, WHOLE
            fields.update(injected.state.values())

    def of(*paths: tuple[str, ...]) -> frozenset[Pattern]:
        return frozenset(Pattern(tuple(Access("get", key) for key in path)) for path in paths)

    if isinstance(given, dict) and given.get("__type") == "tool_call_with_context":
        return of(("tool_call",), *(("state", field) for field in fields)), frozenset()
    of_fields = of(*((field,) for field in fields))
    return of_fields | of((node._messages_key,)), of_fields


def _is_class(value: object, module: str, name: str) -> bool:
    """Exactly, since a subclass may do anything."""
    return (type(value).__module__, type(value).__name__) == (module, name)
