"""Places where a node waits until the test lets it through, so that a race is an ordering."""

import asyncio
from collections import Counter


class Gates:
    def __init__(self):
        self.arrivals = Counter()
        self.cancelled = Counter()
        self._waiting = []
        self._open = set()
        self._all_open = False
        self._changed = asyncio.Event()

    @property
    def waiting(self):
        return [name for name, passage in self._waiting if not passage.done()]

    async def wait(self, name):
        self.arrivals[name] += 1
        self._changed.set()
        if self._all_open or name in self._open:
            return
        self._waiting.append((name, passage := asyncio.get_running_loop().create_future()))
        try:
            await passage
        except asyncio.CancelledError:
            self.cancelled[name] += 1
            self._changed.set()
            raise

    async def reached(self, *names, times=1):
        await self._until(lambda: all(self.arrivals[name] >= times for name in names))

    async def left_by_cancellation(self, name):
        await self._until(lambda: self.cancelled[name])

    def let_through(self, wanted):
        """Those who wait there now. The gate closes behind them."""
        for name, passage in self._waiting:
            if name == wanted and not passage.done():
                passage.set_result(None)

    def open(self, *names):
        """For good. With no names, all gates."""
        self._open.update(names)
        self._all_open |= not names
        for name in names or self.waiting:
            self.let_through(name)

    async def _until(self, condition):
        while not condition():
            self._changed.clear()
            await self._changed.wait()


async def quiet(turns=30):
    """Give the event loop its turns, in which all that is not at a gate gets as far as it can."""
    for _ in range(turns):
        await asyncio.sleep(0)
