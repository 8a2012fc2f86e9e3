"""A pass's writes to the node cache, held back.

Otherwise the next pass would be answered by the cache, and lose the calls that a node had staged.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from langgraph.cache.base import BaseCache, FullKey, Namespace

from revise_proxy.workflow.values import snapshot

Entries: TypeAlias = Mapping[FullKey, tuple[Any, int | None]]  # each with its time to live


class HeldCache(BaseCache[Any]):
    def __init__(self, real: BaseCache[Any]) -> None:
        super().__init__(serde=real.serde)
        self._real = real
        self._held: dict[FullKey, tuple[Any, int | None]] = {}

    async def flush(self) -> None:
        await self._real.aset(self._held)

    def get(self, keys: Sequence[FullKey]) -> dict[FullKey, Any]:
        return self._real.get(keys) | self._own(keys)

    async def aget(self, keys: Sequence[FullKey]) -> dict[FullKey, Any]:
        return await self._real.aget(keys) | self._own(keys)

    def set(self, pairs: Entries) -> None:
        self._held |= snapshot(dict(pairs))

    async def aset(self, pairs: Entries) -> None:
        self.set(pairs)

    def clear(self, namespaces: Sequence[Namespace] | None = None) -> None:
        self._real.clear(namespaces)

    async def aclear(self, namespaces: Sequence[Namespace] | None = None) -> None:
        await self._real.aclear(namespaces)

    def _own(self, keys: Sequence[FullKey]) -> dict[FullKey, Any]:
        return {key: snapshot(self._held[key][0]) for key in keys if key in self._held}
