"""Run a compiled LangGraph graph so that it can be revised, with no edit to its nodes.

LangGraph still does all the scheduling, routing and reducing. At a revision its run is
abandoned and *replayed* on the new inputs. Each node is wrapped, and the wrapper looks for an
earlier call of it that read equal values: finished, that is reused; running, it continues.

    bytecode, reading    which parts of the state a node can read, and their values now
    calls                one call of a node, and whether it can stand for another
    replay, run          one pass of LangGraph over the graph, and the run that makes them
    checkpoints, store,  what a pass writes, held back until the commit
    cache
    messages             ids for messages, which must be the same in each pass
    internals            all that LangGraph does not promise to keep
    self_test            whether that still holds, or each revision must restart the graph
"""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Any

from langchain_core.runnables import RunnableConfig

from revise_adapters.langgraph import internals, self_test
from revise_adapters.langgraph.replay import Chunk
from revise_adapters.langgraph.run import LangGraphRun, Retraction
from revise_proxy.workflow.run import Recovery

__all__ = ["Chunk", "LangGraphRun", "Retraction", "RevisableGraph", "revisable"]


@dataclass(frozen=True, slots=True)
class RevisableGraph:
    graph: internals.Graph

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


def revisable(compiled_graph: internals.Graph) -> RevisableGraph:
    if not hasattr(compiled_graph, "astream"):
        raise TypeError("revisable() takes a compiled graph: pass it `builder.compile()`")
    return RevisableGraph(compiled_graph)
