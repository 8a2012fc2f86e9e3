"""A layer over a store: it keeps its writes to itself, and a log of all that was asked of it."""

from collections.abc import Callable, Iterable
from typing import Any

from langgraph.store.base import BaseStore, GetOp, Item, Op, PutOp, Result, SearchOp
from langgraph.store.memory import InMemoryStore

from revise_adapters.langgraph.threads import async_or_in_a_thread
from revise_proxy.workflow.values import equal, snapshot


class HeldStore(BaseStore):
    """Answers as the store below would, had it been given this layer's writes."""

    def __init__(self, below: BaseStore, on_use: Callable[[], None] = lambda: None) -> None:
        self.supports_ttl, self.ttl_config = below.supports_ttl, below.ttl_config
        self.index_config: Any = getattr(below, "index_config", None)
        # The in-memory store lists items oldest first, and the databases newest first.
        self.oldest_first: bool = getattr(below, "oldest_first", isinstance(below, InMemoryStore))
        self._below, self._on_use = below, on_use
        self._own = InMemoryStore(index=self.index_config)
        self._written: set[tuple[tuple[str, ...], str]] = set()
        self._unembedded: dict[tuple[tuple[str, ...], str], Op] = {}
        self._log: list[tuple[Op, Any]] = []

    @property
    def puts(self) -> list[Op]:
        return [op for op, _ in self._log if isinstance(op, PutOp)]

    @property
    def was_read(self) -> bool:
        return len(self.puts) < len(self._log)

    async def reads_the_same_over(self, below: BaseStore) -> bool:
        again = HeldStore(below)
        await again.abatch(op for op, _ in self._log)
        return equal([seen for _, seen in self._log], [seen for _, seen in again._log])

    def batch(self, ops: Iterable[Op]) -> list[Result]:
        self._on_use()
        results = []
        for op in ops:
            theirs = self._below.batch(self._for_below(op))
            ours = [self._own.batch([each]) for each in self._for_own(op)]
            results.append(self._answer(op, theirs, ours[-1] if ours else [[]]))
        return results

    async def abatch(self, ops: Iterable[Op]) -> list[Result]:
        self._on_use()
        results = []
        for op in ops:
            theirs = await async_or_in_a_thread(self._below, "batch", self._for_below(op))
            ours = [await self._own.abatch([each]) for each in self._for_own(op)]
            results.append(self._answer(op, theirs, ours[-1] if ours else [[]]))
        return results

    def _for_below(self, op: Op) -> list[Op]:
        if isinstance(op, PutOp | GetOp):
            return [] if isinstance(op, PutOp) or (op.namespace, op.key) in self._written else [op]
        return [self._widened(op)]

    def _for_own(self, op: Op) -> list[Op]:
        """The last of these gives this layer's answer."""
        if isinstance(op, PutOp):
            self._written.add(address := (op.namespace, op.key))
            self._unembedded[address] = put = op._replace(value=snapshot(op.value), ttl=None)
            return [put._replace(index=False)]  # embedding costs, and only a query needs it
        if isinstance(op, GetOp):
            return [op]
        if not self._written:
            return []
        puts: list[Op] = []
        if isinstance(op, SearchOp) and op.query:
            puts, self._unembedded = list(self._unembedded.values()), {}
        return [*puts, self._widened(op)]

    def _widened(self, op: Any) -> Any:
        """From the start, and with room for the items that this layer hides."""
        return op._replace(offset=0, limit=op.offset + op.limit + len(self._written))

    def _answer(self, op: Op, theirs: list[Any], ours: list[Any]) -> Result:
        result: Any = None
        if isinstance(op, PutOp):
            op = op._replace(value=snapshot(op.value))
        elif isinstance(op, GetOp):
            [result] = snapshot(theirs or ours)
        else:
            if isinstance(op, SearchOp):
                found = self._merged(theirs[0], ours[0])
            else:
                found = sorted({*theirs[0], *ours[0]}) if ours[0] else theirs[0]
            result = snapshot(found[op.offset : op.offset + op.limit])
        self._log.append((op, snapshot(_content(result))))
        return result  # type: ignore[no-any-return]

    def _merged(self, theirs: list[Any], ours: list[Any]) -> list[Any]:
        own = {(item.namespace, item.key): item for item in ours}
        found = []
        for item in theirs:
            if (address := (item.namespace, item.key)) not in self._written:
                found.append(item)
            elif self.oldest_first and address in own:  # an item that is updated keeps its place
                found.append(own.pop(address))
        if self.oldest_first:
            found += own.values()
        else:
            found[:0] = sorted(own.values(), key=lambda item: item.updated_at, reverse=True)
        return sorted(found, key=lambda item: (item.score is None, -(item.score or 0)))


def _content(result: Any) -> Any:
    """Without the times, which differ from one pass to the next."""
    if isinstance(result, list):
        return [_content(item) for item in result]
    return (result.namespace, result.key, result.value) if isinstance(result, Item) else result
