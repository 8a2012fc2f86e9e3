"""The wrapper that `revisable` returns, which can stand wherever the compiled graph did."""

import asyncio
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager
from typing import Any

from anyio.from_thread import start_blocking_portal
from langchain_core.runnables import Runnable, RunnableConfig
from langgraph.pregel import Pregel

from revise_adapters.langgraph import internals, self_test
from revise_adapters.langgraph.blocking import SyncRun
from revise_adapters.langgraph.replay import Chunk
from revise_adapters.langgraph.run import LangGraphRun
from revise_proxy.workflow.run import Recovery


class RevisableGraph(Runnable[Any, Any]):
    """`start` gives a run to revise. `invoke` and `stream` make a run that nobody revises.

    Whatever else a compiled graph has, such as `get_state`, is the graph's own.
    """

    def __init__(self, graph: internals.Graph) -> None:
        self.graph = self.__wrapped__ = graph
        self.name = graph.name

    def __getattr__(self, name: str) -> Any:
        if name == "graph" or name.startswith("__"):
            raise AttributeError(name)
        return getattr(self.graph, name)

    @asynccontextmanager
    async def start(
        self,
        inputs: Any,
        config: RunnableConfig | None = None,
        recovery: Recovery = "selective",
        *,
        stream_mode: str | Sequence[str] = (),
        **options: Any,
    ) -> AsyncIterator[LangGraphRun]:
        """`options`, such as `context`, are `ainvoke`'s. `stream_mode` feeds `run.stream`."""
        if options.get("version", "v1") != "v1":
            raise ValueError("a revisable run gives the state as version v1 does: omit `version`")
        modes = [stream_mode] if isinstance(stream_mode, str) else list(stream_mode)
        opaque = not await self_test.passes()
        run = LangGraphRun(self.graph, inputs, config, recovery, modes, options, opaque)
        async with run.started():
            yield run

    @contextmanager
    def start_sync(self, inputs: Any, *args: Any, **options: Any) -> Iterator[SyncRun]:
        """`start`, for code that is not async."""
        with (
            start_blocking_portal() as portal,
            portal.wrap_async_context_manager(self.start(inputs, *args, **options)) as run,
        ):
            yield SyncRun(portal, run)

    def invoke(self, input: Any, config: RunnableConfig | None = None, **options: Any) -> Any:
        if _needs_the_graph_itself(config, options):
            return self.graph.invoke(input, config, **options)
        if options.get("stream_mode", "values") != "values":
            return list(self.stream(input, config, **options))
        with self.start_sync(input, config, **options) as run:
            return run.result()

    async def ainvoke(
        self, input: Any, config: RunnableConfig | None = None, **options: Any
    ) -> Any:
        if _needs_the_graph_itself(config, options):
            return await self.graph.ainvoke(input, config, **options)
        if options.get("stream_mode", "values") != "values":
            return [chunk async for chunk in self.astream(input, config, **options)]
        async with self.start(input, config, **options) as run:
            return await run.result()

    def stream(
        self, input: Any, config: RunnableConfig | None = None, **options: Any
    ) -> Iterator[Any]:
        if _needs_the_graph_itself(config, options):
            yield from self.graph.stream(input, config, **options)
            return
        options["stream_mode"] = options.get("stream_mode") or self.graph.stream_mode
        with self.start_sync(input, config, **options) as run:
            for chunk in run.stream():
                yield _as_langgraph_gives_it(chunk, options)
            run.result()

    async def astream(
        self, input: Any, config: RunnableConfig | None = None, **options: Any
    ) -> AsyncIterator[Any]:
        if _needs_the_graph_itself(config, options):
            async for chunk in self.graph.astream(input, config, **options):
                yield chunk
            return
        options["stream_mode"] = options.get("stream_mode") or self.graph.stream_mode
        # A generator may be closed from any task, so a task of its own enters and leaves the run.
        started, leave = asyncio.Future[LangGraphRun](), asyncio.Event()

        async def hold() -> None:
            async with self.start(input, config, **options) as run:
                started.set_result(run)
                await leave.wait()

        holding = asyncio.create_task(hold())
        try:
            either: list[asyncio.Future[Any]] = [started, holding]
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            if started.done():
                async for chunk in started.result().stream():
                    yield _as_langgraph_gives_it(chunk, options)
                await started.result().result()
        finally:
            leave.set()
            await holding

    def copy(self, update: dict[str, Any] | None = None) -> "RevisableGraph":
        return RevisableGraph(self.graph.copy(update))

    def with_config(self, config: RunnableConfig | None = None, **kwargs: Any) -> "RevisableGraph":
        return RevisableGraph(self.graph.with_config(config, **kwargs))

    def get_graph(self, config: RunnableConfig | None = None, **options: Any) -> Any:
        return self.graph.get_graph(config, **options)

    def get_input_schema(self, config: RunnableConfig | None = None) -> Any:
        return self.graph.get_input_schema(config)

    def get_output_schema(self, config: RunnableConfig | None = None) -> Any:
        return self.graph.get_output_schema(config)

    def get_input_jsonschema(self, config: RunnableConfig | None = None) -> Any:
        return self.graph.get_input_jsonschema(config)

    def get_output_jsonschema(self, config: RunnableConfig | None = None) -> Any:
        return self.graph.get_output_jsonschema(config)


Pregel.register(RevisableGraph)  # LangGraph's server takes nothing else for a graph


def revisable(compiled_graph: "internals.Graph | RevisableGraph") -> RevisableGraph:
    if isinstance(compiled_graph, RevisableGraph):
        return compiled_graph
    if not hasattr(compiled_graph, "astream"):
        raise TypeError("revisable() takes a compiled graph: pass it `builder.compile()`")
    return RevisableGraph(compiled_graph)


def _needs_the_graph_itself(config: RunnableConfig | None, options: dict[str, Any]) -> bool:
    """As a subgraph it is a part of its parent's run. A server brings storage in the config."""
    return options.get("version", "v1") != "v1" or internals.is_driven_from_outside(config)


def _as_langgraph_gives_it(chunk: Any, options: dict[str, Any]) -> Any:
    assert isinstance(chunk, Chunk)  # nothing is retracted, since nobody can revise the run
    labels: list[Any] = [chunk.namespace] if options.get("subgraphs") else []
    if not isinstance(options["stream_mode"], str):
        labels.append(chunk.mode)
    return (*labels, chunk.data) if labels else chunk.data
