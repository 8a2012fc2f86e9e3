"""All that the adapter needs of LangGraph beyond its public API. `self_test` checks it."""

import operator
from collections.abc import Awaitable, Callable, Iterable
from contextvars import Context, copy_context
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias, cast, get_type_hints

from langchain_core.callbacks import BaseCallbackManager
from langchain_core.runnables import Runnable, RunnableConfig
from langchain_core.runnables.config import var_child_runnable_config
from langgraph.channels import LastValue
from langgraph.constants import START
from langgraph.errors import GraphInterrupt
from langgraph.graph.message import add_messages
from langgraph.pregel import Pregel
from langgraph.types import Interrupt

from revise_adapters.langgraph import bytecode
from revise_adapters.langgraph.bytecode import WHOLE, Access, Pattern
from revise_proxy.workflow.observations import Observation

Graph: TypeAlias = "Pregel[Any, Any, Any, Any]"

_SEND, _CALL, _RUNTIME = "__pregel_send", "__pregel_call", "__pregel_runtime"
_READERS = ("__pregel_read_state", "__pregel_read")  # how a tool gets the state; 1.2 has one
_RESUME, _SENT_TASK, _NODE_ERROR = "__resume__", "__pregel_push", "__pregel_node_error"


class Event(NamedTuple):
    """Something that a node streams: a custom event, or a model's token."""

    data: Any
    place: list[str]  # of the invocation in which it was first streamed
    namespace: tuple[str, ...] | None = None  # of a token


@dataclass(frozen=True, slots=True)
class Hooks:
    """What a node does other than through its input and its return value."""

    sent: Callable[[list[tuple[str, Any]]], None]
    read: Callable[[str, tuple[Any, ...], dict[str, Any], Any], None]
    streamed: Callable[[Event], None]
    tied: Callable[[], None]  # it has used something that belongs to this one pass
    side_channel: Callable[[], None]  # it has read or written the state
    # Wraps a `@task`'s function. The wrapper calls the second argument first.
    task: Callable[[Any, Callable[[], None]], Any]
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
        self.path: Any = metadata["langgraph_path"][:2]
        self.store = self._conf[_RUNTIME].store
        self.context = self._conf[_RUNTIME].context
        self._variables = copy_context()
        self._patterns: tuple[frozenset[Pattern], frozenset[Pattern]] | None = None

    @property
    def is_nested(self) -> bool:
        return len(self.place) > 1

    def shares(self, key: str) -> bool:
        """Whether this key of its graph's state is the root graph's too."""
        return key in (self.graph.output_channels if self.is_nested else self.graph.channels)

    def patterns(self) -> tuple[frozenset[Pattern], frozenset[Pattern]]:
        """What it can read of its input, and of the state that it may fetch beside that."""
        if self._patterns is None:
            if _is_class(self._bound, "langgraph.prebuilt.tool_node", "ToolNode"):
                self._patterns = _of_tools(self._bound, self.state)
            else:
                self._patterns = bytecode.patterns_of(_function_of(self._bound)), WHOLE
        return self._patterns

    def fetch(self, reader: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        return self._conf[reader](*args, **kwargs)

    def send(self, writes: list[tuple[str, Any]]) -> None:
        self._conf[_SEND](writes)

    def stream(self, event: Event) -> None:
        if event.namespace is not None:
            own = dict(zip(event.place, self.place, strict=False))
            namespace = tuple(own.get(part, part) for part in event.namespace)
            for handler in _token_handlers(self._config):
                handler.seen.add(event.data[0].id)  # or it would give the whole message again
                handler.stream((namespace, "messages", event.data))
        elif event.place is self.place:
            self._conf[_RUNTIME].stream_writer(event.data)
        else:  # the writer takes its namespace from the current config
            self._variables.copy().run(self._conf[_RUNTIME].stream_writer, event.data)

    def is_paused_by(self, pause: GraphInterrupt, context: Context) -> bool:
        """Whether code that ran in `context`, inside this node, runs again when it is resumed."""
        config = context.get(var_child_runnable_config) or self._config
        task = config["configurable"]["checkpoint_ns"]
        paused = {each.id for each in pause.args[0]}
        return task == self._conf["checkpoint_ns"] or Interrupt.from_ns(None, task).id in paused

    async def run(self, hooks: Hooks) -> Any:
        config = self._hooked(self._config, hooks)
        config["callbacks"] = self._with_tokens_hooked(hooks)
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

    def _hooked(self, config: RunnableConfig, hooks: Hooks) -> RunnableConfig:
        conf = config["configurable"]

        def send(writes: Any) -> None:
            writes = list(writes)
            if any(channel == _RESUME for channel, _ in writes):
                hooks.tied()
            hooks.side_channel()
            hooks.sent(writes)
            conf[_SEND](writes)

        def enter_task() -> None:
            own = cast("RunnableConfig", var_child_runnable_config.get())
            var_child_runnable_config.set(self._hooked(own, replace(hooks, sent=lambda _: None)))

        def call(function: Any, *args: Any, **kwargs: Any) -> Any:
            hooks.tied()  # a `@task` is scheduled by the pass, and ends with it
            return conf[_CALL](hooks.task(function, enter_task), *args, **kwargs)

        def write(data: Any) -> None:
            hooks.streamed(Event(data, self.place))

        runtime = conf[_RUNTIME].override(stream_writer=write, store=hooks.store)
        readers = {name: _Reader(name, conf[name], hooks) for name in _READERS if name in conf}
        hooked = conf | readers | {_SEND: send, _CALL: call, _RUNTIME: runtime}
        return cast("RunnableConfig", config | {"configurable": hooked})

    def _with_tokens_hooked(self, hooks: Hooks) -> Any:
        manager: Any = self._config.get("callbacks")
        for handler in _token_handlers(self._config):
            twin = copy(handler)
            twin.stream = lambda chunk: hooks.streamed(Event(chunk[2], self.place, chunk[0]))
            manager = manager.copy()
            for handlers in (manager.handlers, manager.inheritable_handlers):
                handlers[:] = [twin if each is handler else each for each in handlers]
        return manager


def _token_handlers(config: RunnableConfig) -> list[Any]:
    """The callback behind `stream_mode="messages"`, if that was asked for."""
    manager = config.get("callbacks")
    handlers = manager.handlers if isinstance(manager, BaseCallbackManager) else []
    module, name = "langgraph.pregel._messages", "StreamMessagesHandler"
    return [each for each in handlers if _is_class(each, module, name)][-1:]


class _Reader:
    def __init__(self, name: str, real: Any, hooks: Hooks) -> None:
        self.args = getattr(real, "args", ())  # ToolNode takes the channels from these
        self._name, self._real, self._hooks = name, real, hooks

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        self._hooks.side_channel()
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
            subgraph = wrapped(getattr(node.bound, "__wrapped__", node.bound), handler)
            nodes[name] = node.copy({"bound": subgraph, "subgraphs": [subgraph]})
        elif name != START:
            nodes[name] = node.copy({"bound": _Wrapper(node.bound, graph, handler)})
    return graph.copy({"nodes": nodes})


def is_wrapped(graph: Graph, node: str) -> bool:
    return isinstance(graph.nodes[node].bound, _Wrapper)


def is_a_send(triggers: Iterable[str]) -> bool:
    return _SENT_TASK in triggers


def with_storage(graph: Graph, checkpointer: Any, store: Any, cache: Any) -> Graph:
    return graph.copy({"checkpointer": checkpointer, "store": store, "cache": cache})


def leave_the_enclosing_graph() -> None:
    """So that a run which is started inside another graph's node is no subgraph of that."""
    if _SEND in _current_configurable():
        var_child_runnable_config.set(None)


def is_driven_from_outside(config: RunnableConfig | None) -> bool:
    """Whether a parent graph, or LangGraph's server, has put its own machinery in the config."""
    keys = [*(config or {}).get("configurable", ()), *_current_configurable()]
    return any(key.startswith("__pregel_") for key in keys)


def current_namespace() -> str:
    """Of the innermost node or task."""
    return str(_current_configurable().get("checkpoint_ns", ""))


def step_of_a_send_to(node: str | None) -> tuple[str, int] | None:
    """Its graph's namespace and its step, if the innermost task is a `Send` to that node."""
    task = (var_child_runnable_config.get() or {}).get("metadata", {})
    if task.get("langgraph_node") != node or not is_a_send(task.get("langgraph_triggers", ())):
        return None
    return current_namespace().rpartition("|")[0], task["langgraph_step"]


def current_settings() -> tuple[dict[str, Any], Any]:
    """The application's own part of the config, and the context."""
    conf = _current_configurable()
    own = {key: conf[key] for key in conf if not key.startswith(("__", "checkpoint_"))}
    return own, getattr(conf.get(_RUNTIME), "context", None)


def _current_configurable() -> dict[str, Any]:
    return (var_child_runnable_config.get() or {}).get("configurable", {})


def state_keys(graph: Graph) -> list[str] | None:
    """Those of all its schemas. None if its state has no keys, or it is no `StateGraph`."""
    channels = getattr(getattr(graph, "builder", None), "channels", None)
    return None if channels is None or "__root__" in channels else list(channels)


def input_keys(graph: Graph) -> list[str]:
    builder = cast("Any", graph).builder
    return list(builder.schemas[builder.input_schema])


def context_keys(graph: Graph) -> list[str] | None:
    if (schema := graph.context_schema) is None:
        return None
    try:
        return list(getattr(schema, "model_fields", None) or get_type_hints(schema)) or None
    except NameError:  # its annotations name something that is imported only for type checkers
        return None


def routes_after(graph: Any, node: str) -> bool:
    """Whether a conditional edge may run after this node, or after a subgraph around it."""
    name, _, inner = node.partition("/")
    branches = getattr(getattr(graph, "builder", None), "branches", None)
    if branches is None or (branches.get(name) and not inner.endswith(START)):
        return True
    return bool(inner) and routes_after(graph.nodes[name].bound, inner)


def is_read_as_written(invocation: Invocation, observations: Iterable[Observation]) -> bool:
    """Whether equal writes give it equal values. A reducer or a default may make up an id."""
    paths = [each.path for each in observations]
    keys = [path[0] for path in paths] if all(paths) else list(invocation.graph.channels)
    reducers = {reducer_of(invocation.graph, key) for key in keys}
    return type(invocation.state) is dict and reducers <= {None, operator.add, add_messages}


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
