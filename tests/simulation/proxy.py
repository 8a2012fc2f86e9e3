"""The real session layer in a process that can be killed, and the way to ask things of it."""

import asyncio
from contextlib import suppress

import anyio

from revise_proxy.config.keys import Keys
from revise_proxy.core.errors import Refused
from revise_proxy.models.codec import ModelError
from revise_proxy.session.assembly import assemble, recover
from revise_proxy.session.cache import ReadCache
from revise_proxy.session.services import Services
from revise_proxy.workspace.versions import Versions
from tests.simulation.model import Pool
from tests.simulation.ports import Journal, Tracker
from tests.simulation.routes import HOOKED
from tests.simulation.settings import settings_for


class Process:
    """One life of the proxy. It is also the task group of its services."""

    def __init__(self, world):
        self.world = world
        self.alive = True
        self.session = None
        self._tasks = {}
        self._waiting = {}  # the callers that have had no answer, by exchange

    async def start(self):
        scenario = self.world.scenario
        settings = settings_for(
            scenario.review, scenario.messages, scenario.commit, scenario.commit_after_idle
        )
        services = Services(
            settings=settings,
            keys=Keys("agent", "user"),
            pool=Pool(self, settings.config.model),
            servers=Tracker(self),
            cache=ReadCache(),
            versions=Versions(settings, self),
            tasks=self,
            profiles={HOOKED.name: HOOKED},
        )
        events = list(self.world.disk)
        session = assemble("simulated", services, Journal(self))
        session.runtime.clock = asyncio.get_running_loop().time
        session.runtime.replay(events)
        await recover(session)
        self.session = session

    def start_soon(self, function, *arguments):
        if self.alive:
            task = asyncio.create_task(function(*arguments))
            self._tasks[task] = None
            task.add_done_callback(self._task_ended)

    def _task_ended(self, task):
        del self._tasks[task]
        if not task.cancelled() and (error := task.exception()) and self.alive:
            self.world.broke(error)

    def require_alive(self):
        """A port calls this first, so that nothing of a dead process reaches the world."""
        if not self.alive:
            raise asyncio.CancelledError

    def may_crash(self, when):
        if self.world.scenario.strikes("crash"):
            self.world.crash(when)
        self.require_alive()

    def kill(self):
        self.alive = False
        for exchange, caller in self._waiting.items():
            self.world.history.end(exchange, "lost")
            _wake(caller)
        for task in self._tasks:
            task.cancel()

    async def serve(self, exchange, handler, may_disconnect):
        """Run `handler(session, exchange)`, and wait for its answer or until the caller leaves."""
        scenario, loop = self.world.scenario, asyncio.get_running_loop()
        self._waiting[exchange] = caller = loop.create_future()
        scope = anyio.CancelScope()

        def leave(noticed):
            if not caller.done():
                exchange.detail["left"] = True
                _wake(caller)
                if noticed:
                    scope.cancel()

        async def handle():
            outcome, answer = "lost", None
            try:
                with scope:
                    outcome, answer = "answered", await handler(self.session, exchange)
            except (Refused, ModelError) as error:
                outcome, answer = "refused", str(error)
            finally:
                if self.alive:
                    del self._waiting[exchange]
                    self.world.history.end(exchange, "lost" if caller.done() else outcome, answer)
                    _wake(caller)

        self.start_soon(handle)
        if may_disconnect and scenario.strikes("disconnect"):
            loop.call_later(scenario.delay(0.6), leave, scenario.random.random() < 0.7)
            if scenario.random.random() < 0.3:
                leave(noticed=False)  # the request arrives, and its answer does not
        await caller


def _wake(caller):
    with suppress(asyncio.InvalidStateError):
        caller.set_result(None)
