"""All that outlives a crash."""

import asyncio
import traceback
from collections import Counter

from tests.simulation.history import History
from tests.simulation.model import Mind
from tests.simulation.proxy import Process


class World:
    def __init__(self, scenario):
        self.scenario = scenario
        known = ("link", "review", "messages", "commit", "commit_after_idle")
        self.history = History({name: getattr(scenario, name) for name in known})
        self.disk = []
        self.in_place = Counter()  # at the tracker, by call
        self.mind = Mind(self)
        self.process = None
        self._up = asyncio.Event()
        self._tasks = []

    async def boot(self, after=0.0):
        await asyncio.sleep(after)
        self.process = Process(self)
        await self.process.start()
        self._up.set()

    def crash(self, when):
        if self._up.is_set():
            self._up.clear()
            self.history.note("crash", when=when)
            self.process.kill()
            self.spawn(self.boot(self.scenario.delay(0.3)))

    def broke(self, error):
        place = traceback.extract_tb(error.__traceback__)[-1]
        self.history.note("broke", error=f"{error!r} in {place.name}, line {place.lineno}")

    def spawn(self, coroutine):
        self._tasks.append(task := asyncio.create_task(coroutine))
        task.add_done_callback(lambda _: task.cancelled() or self._check(task))
        return task

    def _check(self, task):
        if error := task.exception():
            self.broke(error)

    async def ask(self, what, handler, may_disconnect=False, **detail):
        """One request to the proxy, as soon as there is one."""
        while not self._up.is_set():
            await self._up.wait()
        exchange = self.history.begin(what, **detail)
        await self.process.serve(exchange, handler, may_disconnect)
        return exchange

    async def pause(self, longest):
        await asyncio.sleep(self.scenario.delay(longest))

    async def all_ended(self):
        """Wait for the agent's threads, and for the user's acts."""
        while running := [task for task in self._tasks if not task.done()]:
            await asyncio.wait(running)

    def tear_down(self):
        if self.process is not None:
            self.process.alive = False
