"""A real agent under `revise-proxy run`, with a scripted model and a scripted tracker."""

import asyncio
import json
import os
import signal
from contextlib import AsyncExitStack, asynccontextmanager, suppress

import anyio

from tests.live.agents.terminal import terminal
from tests.support import cli
from tests.support.mcp import gone
from tests.support.model import Model
from tests.support.rig import standing
from tests.support.tracker import RULES, Tracker
from tests.support.web import serving

RUN = [*cli.COMMAND, "run", "--"]


class Desk:
    def __init__(self, stack, model, tracker, agent):
        self.model, self.tracker, self.agent = model, tracker, agent
        self.window = None
        self._stack = stack

    @classmethod
    @asynccontextmanager
    async def set_up(cls, kind, folder, servers=None):
        async with AsyncExitStack() as stack:
            model, tracker = Model(), Tracker()
            model.url = await stack.enter_async_context(serving(model.handle))
            tracker.url = await stack.enter_async_context(serving(tracker.handle))
            agent = kind(folder, model.url, {"tracker": {"url": tracker.url}} | (servers or {}))
            desk = cls(stack, model, tracker, agent)
            stack.push_async_callback(desk._end_proxy)
            yield desk

    def configure(self, **config):
        """With this the tracker's calls are staged. With no config they run at once."""
        servers = {"tracker": {"url": self.tracker.url, "tools": RULES}}
        (self.agent.project / "revise.yaml").write_text(json.dumps({"servers": servers} | config))

    async def begin(self, task="Do the task.", *arguments, under=RUN):
        """Open the agent's UI, and give it a task. Returns its first request."""
        command = [*under, self.agent.name, *arguments]
        opening = terminal(command, self.agent.project, self.agent.env)
        self.window = await self._stack.enter_async_context(opening)
        await self.window.shows(self.agent.ready)
        await self.window.enter(task)
        return await self.request()

    async def headless(self, task="Do the task.", *arguments):
        command = ["run", "--", self.agent.name, *self.agent.headless, *arguments, task]
        options = {"cwd": self.agent.project, "env": self.agent.env}
        return await cli.run(*command, stdin=asyncio.subprocess.DEVNULL, **options)

    async def request(self):
        """The next request, other than for a title."""
        try:
            while self.agent.is_for_a_title(exchange := await self.model.request()):
                exchange.text('{"title": "Task"}').finish()
        except TimeoutError:
            seen = self.window and await self.window.screen()
            raise AssertionError(f"no request came. The screen has: {seen}") from None
        return exchange

    async def answer(self, exchange, *calls):
        """Have the model make these calls. Returns the request that carries their results."""
        for name, arguments in calls:
            if isinstance(arguments, str):
                exchange.custom_call(name, arguments)
            else:
                exchange.call(name, **arguments)
        exchange.finish()
        return await self.request()

    async def conclude(self, exchange, text="All done."):
        """Look for the turn's earlier text first: Codex may fold it away once the turn ends."""
        exchange.text(text).finish()
        await self.window.shows(text)

    async def command(self, *arguments):
        finished = await cli.run(*arguments, cwd=self.agent.project, env=self.agent.env)
        assert finished.status == 0, finished.err
        return finished.out

    async def view(self):
        return json.loads(await self.command("status", "--json"))

    async def effects(self):
        return standing((await self.view())["effects"])

    async def until(self, condition):
        with anyio.fail_after(60):
            while not await condition():  # noqa: ASYNC110 - another process has no event to await
                await anyio.sleep(0.05)

    async def has_heard(self, revisions):
        async def heard():
            return (await self.view())["version"] >= revisions

        await self.until(heard)

    async def has_file(self, name):
        async def there():
            return name in self.files

        await self.until(there)

    @property
    def files(self):
        return {file.name for file in self.agent.project.iterdir()} - {"revise.yaml"}

    @property
    def proxy_pid(self):
        [address] = self.agent.home.glob(".local/state/revise-proxy/*/proxy.json")
        return json.loads(address.read_text())["pid"]

    async def _end_proxy(self):
        with suppress(ValueError, ProcessLookupError):
            os.kill(pid := self.proxy_pid, signal.SIGTERM)
            await gone(pid)
        for log in self.agent.home.glob(".local/state/revise-proxy/*/proxy.log"):
            assert "Traceback" not in log.read_text(), log.read_text()
