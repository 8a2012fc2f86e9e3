"""A run for code that is not async. Its event loop runs in a thread of its own."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from anyio.from_thread import BlockingPortal

from revise_adapters.langgraph.replay import Chunk
from revise_adapters.langgraph.run import LangGraphRun, Retraction
from revise_proxy.core.values import JsonObject


class SyncRun:
    """The methods of `LangGraphRun`, each of which blocks. Any thread may call them."""

    def __init__(self, portal: BlockingPortal, run: LangGraphRun) -> None:
        self._portal, self._run = portal, run

    def revise(self, patch: Any = None, op: str = "replace", **changes: Any) -> JsonObject:
        return self._portal.call(partial(self._run.revise, patch, op, **changes))

    def result(self) -> Any:
        return self._portal.call(self._run.result)

    def stream(self) -> Iterator[Chunk | Retraction]:
        events = self._run.stream()

        async def following() -> Chunk | Retraction | None:
            return await anext(events, None)

        while (event := self._portal.call(following)) is not None:
            yield event

    def report(self) -> JsonObject:
        try:
            return self._portal.call(self._run.report)
        except RuntimeError:  # the run has ended, and its loop with it
            return self._run.report()
