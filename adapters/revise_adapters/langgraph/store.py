"""A layer over a store: it keeps its writes to itself, and a log of all that was asked of it."""

from collections.abc import Iterable
from typing import Any

from langgraph.store.base import BaseStore, GetOp, Item, Op, PutOp, Result, SearchOp
from langgraph.store.memory import InMemoryStore

from revise_proxy.workflow.values import equal, snapshot


class HeldStore(BaseStore):
    def __init__(self, below: BaseStore) -> None:
        self.supports_ttl, self.ttl_config = below.supports_ttl, below.ttl_config
        self._below = below
        self._own = InMemoryStore()
        self._written: set[tuple[tuple[str, ...], str]] = set()
        self._log: list[tuple[Op, Any]] = []

    @property
    def puts(self) -> list[Op]:
        return [op for op, _ in self._log if isinstance(op, PutOp)]

    async def reads_the_same_over(self, below: BaseStore) -> bool:
        again = HeldStore(below)
        await again.abatch(op for op, _ in self._log)
        return equal([seen for _, seen in self._log], [seen for _, seen in again._log])

    def batch(self, ops: Iterable[Op]) -> list[Result]:
        return [self._answer(op, self._below.batch(self._for_below(op))) for op in ops]

    async def abatch(self, ops: Iterable[Op]) -> list[Result]:
        return [self._answer(op, await self._below.abatch(self._for_below(op))) for op in ops]

    def _for_below(self, op: Op) -> list[Op]:
        if isinstance(op, PutOp | GetOp):
            return [] if isinstance(op, PutOp) or (op.namespace, op.key) in self._written else [op]
        return [self._widened(op)]

    def _widened(self, op: Any) -> Any:
        """From the start, and with room for the items that this layer hides."""
        return op._replace(offset=0, limit=op.offset + op.limit + len(self._written))

    def _answer(self, op: Op, below: list[Result]) -> Result:
        result: Any
        if isinstance(op, PutOp):
            self._written.add((op.namespace, op.key))
            op = op._replace(value=snapshot(op.value))
            [result] = self._own.batch([op._replace(index=False, ttl=None)])
        elif isinstance(op, GetOp):
            [result] = snapshot(below or self._own.batch([op]))
        else:
            theirs: Any = below[0]
            ours: Any = self._own.batch([self._widened(op)])[0]
            if isinstance(op, SearchOp):
                found = [i for i in theirs if (i.namespace, i.key) not in self._written] + ours
            else:
                found = sorted({*theirs, *ours}) if ours else theirs
            result = snapshot(found[op.offset : op.offset + op.limit])
        self._log.append((op, snapshot(_content(result))))
        return result  # type: ignore[no-any-return]


def _content(result: Any) -> Any:
    """Without the times, which differ from one pass to the next."""
    if isinstance(result, list):
        return [_content(item) for item in result]
    return (result.namespace, result.key, result.value) if isinstance(result, Item) else result
