"""Every session of one proxy, and the life of what they share."""

import logging
import re
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, closing
from functools import partial
from typing import get_args

import anyio

from revise_proxy.config.keys import Keys
from revise_proxy.config.load import Settings
from revise_proxy.conversation.records import Record
from revise_proxy.conversation.transcript import Transcript
from revise_proxy.core.effects import IN_FLIGHT
from revise_proxy.core.errors import Cause, Refused
from revise_proxy.core.events import Event
from revise_proxy.core.ledger import Ledger
from revise_proxy.journal.journal import Journal
from revise_proxy.journal.store import Store
from revise_proxy.models.pool import open_pool
from revise_proxy.models.replicas import Affinity
from revise_proxy.runtime.backlog import Backlog
from revise_proxy.runtime.runtime import Runtime
from revise_proxy.session.cache import ReadCache
from revise_proxy.session.file_watch import FileWatch
from revise_proxy.session.files import Files, step_of
from revise_proxy.session.review import Reviewer
from revise_proxy.session.sender import Sender
from revise_proxy.session.services import Services
from revise_proxy.session.session import Session
from revise_proxy.session.toolbox import Toolbox
from revise_proxy.tools.servers import Servers
from revise_proxy.workspace.errors import WorkspaceError
from revise_proxy.workspace.versions import Versions
from revise_proxy.workspace.workspace import Workspace

logger = logging.getLogger(__name__)

DEFAULT_SESSION = "default"

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.:@-]{0,127}")
_DRAIN_SECONDS = 10
_PRUNE_DELAY_SECONDS = 300
_PRUNE_SECONDS = 3300


class Registry:
    def __init__(self, services: Services, journal: Journal) -> None:
        self.services = services
        self.journal = journal
        self._sessions: dict[str, Session] = {}

    def __iter__(self) -> Iterator[Session]:
        return iter(list(self._sessions.values()))

    def __contains__(self, name: str) -> bool:
        return name in self._sessions

    def find(self, name: str) -> Session:
        if name not in self._sessions:
            known = ", ".join(list(self._sessions)[-10:]) or "none yet"
            raise Refused(Cause.NOT_FOUND, f"there is no session {name!r} (sessions: {known})")
        return self._sessions[name]

    def open(self, name: str) -> Session:
        """Find the session, or begin it."""
        if name not in self._sessions:
            if not _NAME.fullmatch(name):
                raise Refused(
                    Cause.INVALID,
                    f"{name!r} cannot name a session: use up to 128 letters, digits and `_.:@-`",
                )
            self._sessions[name] = self._assemble(name)
        return self._sessions[name]

    def forget_if_unused(self, name: str) -> None:
        if name in self._sessions and not self._sessions[name].has_events:
            del self._sessions[name]

    async def recover(self) -> None:
        for name in await self.journal.sessions():
            session = self.open(name)
            session.runtime.replay(await self.journal.events(name))
            for effect in session.ledger.effects.open:
                if effect.state in IN_FLIGHT and step_of(effect):
                    await session.runtime.settle((await session.files.resume(effect)).of(effect))
            await session.runtime.recover()
            await session.watch.resume()

    async def prune_snapshots(self) -> None:
        versions = self.services.versions
        while versions.enabled:
            await anyio.sleep(_PRUNE_DELAY_SECONDS)
            needed = {step for s in self for e in s.ledger.effects.open if (step := step_of(e))}
            try:
                await versions.do(partial(Workspace.prune, needed=needed))
            except WorkspaceError as error:
                logger.warning("old snapshots were not pruned: %s", error)
            await anyio.sleep(_PRUNE_SECONDS)

    def _assemble(self, name: str) -> Session:
        services = self.services
        ledger, transcript, affinity = Ledger(), Transcript(), Affinity()
        toolbox, files = Toolbox(name, services), Files(name, services)
        sender = Sender(toolbox, files, ledger.gate)
        runtime = Runtime(
            ledger,
            Backlog(name, self.journal, services.tasks),
            services.tasks,
            sender,
            [transcript],
        )
        runtime.judge = reviewer = Reviewer(services, runtime, transcript, affinity)
        sender.watch = watch = FileWatch(services, runtime, transcript)
        parts = reviewer, sender, affinity, toolbox, files, watch
        return Session(name, services, runtime, transcript, *parts)


@asynccontextmanager
async def open_registry(settings: Settings, keys: Keys) -> AsyncIterator[Registry]:
    with closing(await anyio.to_thread.run_sync(Store, settings.home.journal)) as store:
        journal = Journal(store, [*get_args(Event), *get_args(Record)])
        async with (
            open_pool(settings.config.model) as pool,
            anyio.create_task_group() as tasks,
        ):
            cache = ReadCache()
            servers = Servers(settings.servers, settings.home.folder, tasks, cache.forget_server)
            versions = Versions(settings, tasks)
            services = Services(settings, keys, pool, servers, cache, versions, tasks)
            registry = Registry(services, journal)
            await registry.recover()
            tasks.start_soon(servers.stop_idle_ones)
            tasks.start_soon(registry.prune_snapshots)
            try:
                yield registry
            finally:
                await _wind_down(registry)
            tasks.cancel_scope.cancel()


async def _wind_down(registry: Registry) -> None:
    registry.services.stopping = True
    with anyio.move_on_after(_DRAIN_SECONDS, shield=True):
        for session in registry:
            session.reviewer.cancel()
        for session in registry:
            await session.reviewer.settled()
            await session.runtime.drain()
        await registry.services.pool.aborts_done()
    for session in registry:
        await session.runtime.backlog.flush()
    await registry.services.versions.close()
