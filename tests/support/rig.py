"""A real proxy in this process, and the user's side of it."""

import asyncio
import copy
import json
import sqlite3
import ssl
from contextlib import AsyncExitStack, asynccontextmanager, closing
from types import SimpleNamespace

import httpx2

from revise_proxy.config.keys import Keys
from revise_proxy.config.load import load_settings
from revise_proxy.server.serve import running_proxy
from tests.support.agent import Agent
from tests.support.model import Model
from tests.support.tracker import RULES, Tracker
from tests.support.web import serving, soon

AT_ONCE = "0.001ms"


class Rig:
    def __init__(self, folder):
        self.file = folder / "revise.yaml"
        self.config = {}
        self.models = []
        self.tracker = Tracker()
        self.agent = Agent(self)
        self.http = None
        self.proxy = None
        self._tenant = None
        self._tasks = []
        self._stop = None
        self._serving = None

    @classmethod
    @asynccontextmanager
    async def running(cls, folder, replicas=1, model=None, tracker=None, rules=None, **config):
        rig = cls(folder)
        async with AsyncExitStack() as stack:
            for _ in range(replicas):
                rig.models.append(replica := Model())
                replica.url = await stack.enter_async_context(serving(replica.handle))
            rig.tracker.url = await stack.enter_async_context(serving(rig.tracker.handle))
            server = {"url": rig.tracker.url, "tools": RULES | (rules or {})} | (tracker or {})
            rig.config = {
                "state_dir": "state",
                "model": {"replicas": [replica.url for replica in rig.models]} | (model or {}),
                "servers": {"tracker": server},
            } | config
            no_tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # loading certificates is slow
            client = httpx2.AsyncClient(timeout=None, trust_env=False, verify=no_tls)
            rig.http = await stack.enter_async_context(client)
            await rig.start()
            try:
                yield rig
            finally:
                await rig.end_background()
                await rig.stop(drain=False)

    async def start(self):
        self.save()
        self._stop, ready = asyncio.Event(), asyncio.get_running_loop().create_future()

        async def serve():
            async with running_proxy(load_settings(self.file)) as proxy:
                ready.set_result(proxy)
                await self._stop.wait()

        self._serving = asyncio.create_task(serve())
        await asyncio.wait([ready, self._serving], return_when=asyncio.FIRST_COMPLETED)
        self.proxy = ready.result() if ready.done() else self._serving.result()

    async def stop(self, drain=True):
        if not drain:
            self.tracker.release_all()
        self._stop.set()
        await soon(self._serving)

    async def restart(self):
        await self.stop()
        await self.start()

    async def crash(self):
        """Restart from what is on disk at this instant, as after `kill -9`."""
        if self.proxy.registry.journal.shared:
            for session in self.proxy.registry:
                session.runtime.backlog._log.ended = True
            await self.end_background()
            await self.stop(drain=False)
            await self.start()
            return
        journal = self.proxy.registry.services.settings.home.journal
        with closing(sqlite3.connect(":memory:")) as saved:
            with closing(sqlite3.connect(journal)) as live:
                live.backup(saved)
            await self.end_background()
            await self.stop(drain=False)
            with closing(sqlite3.connect(journal)) as live:
                saved.backup(live)
        await self.start()

    def talk_to(self, url, keys):
        """Use a proxy in another process, in place of the stopped one, until the next `start`."""
        self.proxy = SimpleNamespace(url=url, keys=Keys(**keys))

    def of_tenant(self, name):
        """The same proxy, as seen with that tenant's keys."""
        view = copy.copy(self)
        view._tenant, view.agent = Keys(**self.config["tenants"][name]["keys"]), Agent(view)
        return view

    @asynccontextmanager
    async def second_proxy(self):
        """Another one on the same journal, between the same model and the same tracker."""
        other = copy.copy(self)
        other.file, other.agent = self.file.with_name("second.yaml"), Agent(other)
        other.config = self.config | {"state_dir": "second-state"}
        await other.start()
        try:
            yield other
        finally:
            await other.stop(drain=False)

    def save(self):
        self.file.write_text(json.dumps(self.config, indent=1))

    async def reload(self):
        self.save()
        await self.proxy.watcher.reload()

    async def sweep(self, **limits):
        """Have every session that is not at work leave memory."""
        self.config["limits"] = {"session_idle": AT_ONCE} | limits
        await self.reload()
        await self.proxy.registry.evict_idle()

    def background(self, coroutine):
        self._tasks.append(task := asyncio.ensure_future(coroutine))
        return task

    async def end_background(self):
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    @property
    def model(self):
        return self.models[0]

    @property
    def url(self):
        return self.proxy.url

    @property
    def keys(self):
        return self._tenant or self.proxy.keys

    @property
    def as_user(self):
        return {"authorization": f"Bearer {self.keys.user}"}

    @property
    def session(self):
        return self.proxy.registry["default"]

    async def until(self, condition):
        """Wait for something in the default session that has no sign outside the proxy."""
        session = await self.proxy.registry.open("default")
        await soon(session.runtime.until(condition))

    async def control(self, method, path, body=None, status=200, session="default"):
        url = f"{self.url}/api/sessions/{session}{path}"
        content = None if body is None else json.dumps(body)
        response = await soon(self.http.request(method, url, content=content, headers=self.as_user))
        assert response.status_code == status, response.text
        return response.json() if status == 200 else response.json()["error"]["message"]

    async def revise(self, status=200, **body):
        return await self.control("POST", "/revisions", body, status)

    async def say(self, text, **body):
        return await self.revise(text=text, **body)

    async def receipt(self, revision="@1"):
        return await self.control("GET", f"/revisions/{revision}?wait")

    async def judge(self, status=200, **verdict):
        return await self.control("POST", "/verdicts", verdict, status)

    async def commit(self):
        return await self.control("POST", "/commit")

    async def view(self, session="default"):
        return await self.control("GET", "", session=session)

    async def effects(self):
        return standing((await self.view())["effects"])

    async def unsent(self):
        """How many calls each listed session has yet to send."""
        answer = await self.http.get(f"{self.url}/api/sessions?summary", headers=self.as_user)
        return {session["id"]: session["unsent"] for session in answer.json()}


def standing(effects):
    """Each effect's state in one word, with `held` and `approval` for those that wait."""
    waiting = {"verdict": "held", "approval": "approval"}
    return {effect["id"]: waiting.get(effect["held_for"], effect["state"]) for effect in effects}


def tenants(*names):
    return {name: {"keys": {"agent": f"agent-{name}", "user": f"user-{name}"}} for name in names}


def comment(issue, body="Fixed."):
    return "comment", {"id": issue, "body": body}


def close(issue):
    return "close", {"id": issue}


def label(issue, name="bug"):
    return "add_label", {"id": issue, "label": name}


def unlabel(issue, name="bug"):
    return "remove_label", {"id": issue, "label": name}


def notify(issue):
    return "notify", {"id": issue}


def read(issue):
    return "get_issue", {"id": issue}
