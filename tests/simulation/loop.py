"""An event loop with no I/O, whose clock jumps to the next timer."""

import asyncio
from unittest.mock import patch

from anyio import to_thread
from anyio._backends import _asyncio as anyio_backend

_ROUND_SECONDS = 0.0001  # so that a timer can fire between any two rounds
_MOST_ROUNDS = 50_000


class Stuck(Exception):
    """The run will never end."""


class VirtualLoop(asyncio.BaseEventLoop):
    def __init__(self, most_rounds=_MOST_ROUNDS):
        super().__init__()
        self._most_rounds = most_rounds
        self._selector = self
        self._now = 0.0
        self._rounds = 0

    def time(self):
        return self._now

    def select(self, timeout):
        self._rounds += 1
        if timeout is None:
            raise Stuck("every task waits, and no timer is set")
        if self._rounds == self._most_rounds:
            raise Stuck("tasks keep running, and the run does not end")
        self._now += max(timeout, _ROUND_SECONDS)

    def _process_events(self, events):
        pass

    def _write_to_self(self):
        pass


class _OrderedSet(dict):
    def add(self, member):
        self[member] = None

    def discard(self, member):
        self.pop(member, None)

    remove = dict.__delitem__


async def _without_a_thread(function, *arguments):
    await asyncio.sleep(0)
    return function(*arguments)


def run_to_end(main, tear_down):
    """Run `main(loop)`, then `tear_down()`, and cancel whatever is left."""
    loop = VirtualLoop()
    # anyio cancels a scope's members in the order of a set, which is that of their addresses.
    with (
        patch.object(anyio_backend, "set", _OrderedSet, create=True),
        patch.object(to_thread, "run_sync", _without_a_thread),
    ):
        try:
            loop.run_until_complete(main(loop))
        finally:
            tear_down()
            while tasks := asyncio.all_tasks(loop):
                for task in tasks:
                    task.cancel()
                loop.call_soon(loop.stop)
                loop.run_forever()
            loop.close()
