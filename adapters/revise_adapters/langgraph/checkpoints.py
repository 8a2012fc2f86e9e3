"""A pass's checkpoints, held back so that one that is abandoned leaves none behind."""

from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from typing import Any

from langchain_core.runnables import RunnableConfig
from langgraph.checkpoint.base import (
    BaseCheckpointSaver,
    ChannelVersions,
    Checkpoint,
    CheckpointMetadata,
    CheckpointTuple,
)

from revise_adapters.langgraph.copies import are_messages, copied, parts_of
from revise_adapters.langgraph.histories import MessageLog
from revise_adapters.langgraph.threads import async_or_in_a_thread


class HeldSaver(BaseCheckpointSaver[Any]):
    """Reads through to the real saver, and writes to it only when it is flushed."""

    def __init__(
        self, real: BaseCheckpointSaver[Any], log: MessageLog, on_put: Callable[[str], None]
    ) -> None:
        super().__init__(serde=real.serde)
        self._real = real
        self._log, self._on_put = log, on_put
        self._puts: list[tuple[Any, ...]] = []  # each a method's name, and its arguments
        self._tuples = deque[CheckpointTuple]()

    async def flush(self) -> None:
        for put in self._puts:
            await async_or_in_a_thread(self._real, *put)

    def put(
        self,
        config: RunnableConfig,
        checkpoint: Checkpoint,
        metadata: CheckpointMetadata,
        new_versions: ChannelVersions,
    ) -> RunnableConfig:
        checkpoint, metadata = self._frozen(checkpoint), self._frozen(metadata)
        self._puts.append(("put", config, checkpoint, metadata, new_versions))
        thread, namespace, parent = _address(config)
        self._on_put(namespace)
        own = _config(thread, namespace, checkpoint["id"])
        earlier = _config(thread, namespace, parent) if parent else None
        self._tuples.appendleft(CheckpointTuple(own, checkpoint, metadata, earlier, []))
        return own

    def put_writes(
        self,
        config: RunnableConfig,
        writes: Sequence[tuple[str, Any]],
        task_id: str,
        task_path: str = "",
    ) -> None:
        writes = self._frozen(list(writes))
        self._puts.append(("put_writes", config, writes, task_id, task_path))
        if (held := self._find(config)) is not None and held.pending_writes is not None:
            held.pending_writes.extend((task_id, channel, value) for channel, value in writes)

    def get_tuple(self, config: RunnableConfig) -> CheckpointTuple | None:
        held: CheckpointTuple | None = copied(self._find(config))
        return held or self._real.get_tuple(config)

    async def aget_tuple(self, config: RunnableConfig) -> CheckpointTuple | None:
        held: CheckpointTuple | None = copied(self._find(config))
        return held or await async_or_in_a_thread(self._real, "get_tuple", config)

    async def aput(self, *args: Any, **kwargs: Any) -> RunnableConfig:
        return self.put(*args, **kwargs)

    async def aput_writes(
        self,
        config: RunnableConfig,
        writes: Sequence[tuple[str, Any]],
        task_id: str,
        task_path: str = "",
    ) -> None:
        self.put_writes(config, writes, task_id, task_path)

    def list(self, config: RunnableConfig | None, **options: Any) -> Iterator[CheckpointTuple]:
        return self._real.list(config, **options)

    def alist(
        self, config: RunnableConfig | None, **options: Any
    ) -> AsyncIterator[CheckpointTuple]:
        return self._real.alist(config, **options)

    def get_next_version(self, current: Any, channel: None) -> Any:
        return self._real.get_next_version(current, channel)

    def _frozen(self, value: Any) -> Any:
        """A copy that shares its unchanged messages with the earlier checkpoints."""
        known: dict[int, Any] = {}
        for part in parts_of(value):
            if type(part) is list and part and are_messages(part):
                known[id(part)] = copies = self._log.frozen(part)
                known.update(zip(map(id, part), copies, strict=True))
        return copied(value, known)

    def _find(self, config: RunnableConfig) -> CheckpointTuple | None:
        thread, namespace, checkpoint = _address(config)
        for held in self._tuples:
            *place, its = _address(held.config)
            if place == [thread, namespace] and checkpoint in (None, its):
                return held
        return None


def _address(config: RunnableConfig) -> tuple[Any, str, str | None]:
    conf = config["configurable"]
    return conf["thread_id"], conf.get("checkpoint_ns", ""), conf.get("checkpoint_id")


def _config(thread: Any, namespace: str, checkpoint: str) -> RunnableConfig:
    place = {"thread_id": thread, "checkpoint_ns": namespace, "checkpoint_id": checkpoint}
    return {"configurable": place}
