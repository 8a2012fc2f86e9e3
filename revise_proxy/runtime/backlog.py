"""Events on their way to disk."""

import logging

import anyio
from anyio.abc import TaskGroup

from revise_proxy.core.errors import Refused
from revise_proxy.runtime.ports import Log

logger = logging.getLogger(__name__)

_BATCH_SECONDS = 0.05


class Backlog:
    """Batches events that can wait, and writes them ahead of any event that cannot."""

    def __init__(self, session: str, log: Log, tasks: TaskGroup) -> None:
        self.written = 0
        self._session = session
        self._log = log
        self._tasks = tasks
        self._waiting: list[tuple[float, object]] = []
        self._writing = anyio.Lock(fast_acquire=True)
        self._grown = anyio.Event()
        self._flush_due = False

    def add(self, at: float, event: object) -> None:
        self._waiting.append((at, event))
        if not self._flush_due:
            self._flush_due = True
            self._tasks.start_soon(self._flush_later)

    async def write(self, *events: tuple[float, object]) -> None:
        """Put the backlog and `events` on disk. On failure the backlog stays, and they do not."""
        with anyio.CancelScope(shield=True):
            async with self._writing:
                waiting = len(self._waiting)
                if batch := [*self._waiting, *events]:
                    await self._log.append(self._session, self.written, batch)
                    del self._waiting[:waiting]
                    self.written += len(batch)
                    self._grown.set()
                    self._grown = anyio.Event()

    async def flush(self) -> None:
        try:
            await self.write()
        except Refused as error:
            logger.error("%s; writes are refused until it can be", error)

    async def wait_beyond(self, count: int) -> None:
        while self.written <= count:
            await self._grown.wait()

    async def _flush_later(self) -> None:
        try:
            await anyio.sleep(_BATCH_SECONDS)
        finally:
            self._flush_due = False
            await self.flush()
