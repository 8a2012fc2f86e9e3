"""A real agent under `revise-proxy run`, with a scripted model and a scripted tracker."""

import json
import os
import re
import signal
import subprocess
from contextlib import AsyncExitStack, asynccontextmanager, suppress

import anyio

from tests.live.agents.terminal import terminal
from tests.support import cli
from tests.support.mcp import gone
from tests.support.model import Model
from tests.support.rig import standing
from tests.support.tracker import RULES, Tracker
from tests.support.web import serving, soon

RUN = [*cli.COMMAND, "run", "--"]


class Desk:
    def __init__(self, stack, model, tracker, agent, proxied=True):
        self.model, self.tracker, self.agent = model, tracker, agent
        self.proxied = proxied
        self.window = None
        self._stack = stack

    @classmethod
    @asynccontextmanager
    async def set_up(
        cls, kind, folder, servers=None, *, has_tracker=True, proxied=True, on_arrival=None
    ):
        """`on_arrival` is called just before the model or the tracker takes a request."""

        def announced(handler):
            async def handle(request):
                if on_arrival:
                    await request.read()
                    on_arrival(desk)
                return await handler(request)

            return serving(handle)

        async with AsyncExitStack() as stack:
            model, tracker = Model(owner="vendor"), Tracker()
            model.url = await stack.enter_async_context(announced(model.handle))
            tracker.url = await stack.enter_async_context(announced(tracker.handle))
            usual = {"tracker": {"url": tracker.url}} if has_tracker else {}
            agent = kind(folder, model.url, usual | (servers or {}))
            desk = cls(stack, model, tracker, agent, proxied)
            stack.push_async_callback(desk._end_proxy)
            yield desk

    def configure(self, **config):
        """With this the tracker's calls are staged. With no config they run at once."""
        servers = {"tracker": {"url": self.tracker.url, "tools": RULES}}
        (self.agent.project / "revise.yaml").write_text(json.dumps({"servers": servers} | config))

    async def begin(self, task="Do the task.", *arguments, under=RUN):
        """Open the agent's UI, and give it a task. Returns its first request."""
        command = [*(under if self.proxied else ()), self.agent.name, *arguments]
        opening = terminal(command, self.agent.project, self.agent.env)
        self.window = await self._stack.enter_async_context(opening)
        await self.window.shows(self.agent.ready)
        await self.window.enter(task)
        return await self.request()

    async def headless(self, task="Do the task.", *arguments):
        command = [self.agent.name, *self.agent.headless, *arguments, task]
        options = {"cwd": self.agent.project, "env": self.agent.env, "stdin": subprocess.DEVNULL}
        if self.proxied:
            return await cli.run("run", "--", *command, **options)
        done = await soon(anyio.run_process(command, check=False, **options))
        return cli.Finished(done.returncode, done.stdout.decode(), done.stderr.decode())

    async def request(self):
        """The next request, other than for a title."""
        try:
            while self.agent.is_for_a_title(exchange := await self.model.request()):
                exchange.text('{"title": "Task"}').finish()
        except TimeoutError:
            seen = self.window and await self.window.screen()
            raise AssertionError(f"no request came. The screen has: {seen}") from None
        return exchange

    async def request_with(self, text):
        """The next request that has this text. Those before it are left unanswered."""
        while text not in (exchange := await self.request()).prompt:
            pass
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

    async def stream(self, exchange, text):
        """Begin a reply, and wait until the user can read it."""
        exchange.text(f"{text}\n\n")
        await self.window.shows(text)

    async def interject(self, text):
        """Type a message that the proxy will not cut at once, and wait until it is taken."""
        heard = (await self.view())["version"] if self.proxied else None
        await self.window.enter(text)
        if self.proxied:
            await self.has_heard(heard + 1)
        if self.agent.queued:
            await self.window.shows(self.agent.queued)

    async def review(self, *unwanted):
        """Answer the next review. It drops each item whose line has one of these texts."""
        review = await self.model.review()
        question = review.prompt.rpartition("Judge each of these")[2]
        items = re.findall(r"^- ((e\d+|reply) .*)", question, re.MULTILINE)
        drop = [name for line, name in items if any(text in line for text in unwanted)]
        review.verdict(keep=[name for _, name in items if name not in drop], drop=drop)
        return review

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

    async def has_closed_the_turn(self):
        async def closed():
            return not (await self.view())["turn_open"]

        await self.until(closed)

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
