"""One tenant's sessions: those in memory, and the way in and out for the rest.

A session is in memory only under a lease, and only the journal outlasts that. So leaving for
want of room, moving to another proxy and a crash all end the same way: in a replay.
"""

import logging
import re
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager

import anyio

from revise_proxy.conversation.outstanding import Outstanding
from revise_proxy.conversation.records import Located
from revise_proxy.core.errors import Cause, Refused
from revise_proxy.hosting.folders import Folders
from revise_proxy.hosting.residence import Resident
from revise_proxy.journal.journal import Journal
from revise_proxy.journal.lease import Lease
from revise_proxy.journal.store import JournalError
from revise_proxy.runtime.ports import NoLog
from revise_proxy.session.assembly import assemble, recover
from revise_proxy.session.services import Services
from revise_proxy.session.session import Session
from revise_proxy.telemetry.observer import Observer, Telemetry

logger = logging.getLogger(__name__)

DEFAULT_SESSION = "default"

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.:@-]{0,127}")
_LISTED = 100  # of the sessions that are not in memory
_ABSENT_WITH_CALLS = 1000


class Registry:
    """Loads a tenant's sessions from the journal on demand, and evicts the idle ones."""

    def __init__(self, services: Services, journal: Journal, telemetry: Telemetry) -> None:
        self.services = services
        self.folders = Folders(services)
        self.journal = journal
        self._telemetry = telemetry
        self._tenant = services.tenant
        self._residents: dict[str, Resident] = {}
        self._moving: dict[str, anyio.Event] = {}  # being loaded or evicted
        self._read_only_copies: dict[str, Session] = {}  # of sessions that are not in memory here
        # Calls that evicted sessions have released, and that have yet to arrive.
        self._left_calls: dict[str, Outstanding] = {}

    def __iter__(self) -> Iterator[Session]:
        return iter([resident.session for resident in self._residents.values()])

    def __contains__(self, name: str) -> bool:
        return name in self._residents

    def __getitem__(self, name: str) -> Session:
        return self._residents[name].session

    async def has(self, name: str) -> bool:
        if name in self:
            return True
        return bool(_NAME.fullmatch(name)) and await self.journal.has(self._tenant, name)

    def calls_of_absent_sessions(self) -> dict[str, Outstanding]:
        return self._left_calls

    async def find(self, name: str) -> Session:
        if await self.has(name):
            return await self.open(name)
        known = ", ".join(list(self._residents)[-10:]) or "none yet"
        raise Refused(Cause.NOT_FOUND, f"there is no session {name!r} (sessions: {known})")

    async def open(self, name: str) -> Session:
        """Find the session, wherever it is, or begin it."""
        while True:
            resident = self._residents.get(name)
            if name in self._moving:
                await self._moving[name].wait()
            elif resident is None:
                await self._acquire_and_load(name)
            elif resident.lease.ended:
                await self._evict(resident)
            elif not resident.lease.holds:
                await self.journal.renew()  # another proxy may have had it meanwhile
            else:
                resident.used_at = anyio.current_time()
                return resident.session

    async def listed(self, at_most: int = _LISTED, latest: int = 1) -> list[Session]:
        """Sessions that are in use or have unsent calls, and older ones until there are `latest`.

        This takes none from another proxy.
        """
        current = await self._current(at_most + len(self._residents), latest)
        elsewhere = [name for name in current if name not in self]
        self._read_only_copies = copies = {
            name: self._read_only_copies.get(name) or assemble(name, self.services, NoLog())
            for name in elsewhere
        }
        for copy in copies.values():
            await self._catch_up(copy)
        return [*(g for g in copies.values() if g.has_events and g.name not in self), *self]

    async def recover(self) -> None:
        """Bring back what the last proxy had. All is read first, so damage leaves no mark."""
        names = await self._current(self.services.settings.config.limits.sessions)
        histories = {name: await self.journal.events(self._tenant, name) for name in names}
        for name in reversed(names):
            await self._load(name, await self._acquire(name), histories.pop(name))

    async def relocate(self, session: Session, project: str) -> None:
        """Move a session that has not begun. The next `open` assembles it in that project."""
        self.folders.services_of(project).versions.warm_up()
        if session.transcript.project != project:
            await session.runtime.note(Located(project))
            await self._evict(self._residents[session.name])

    async def forget_if_unused(self, name: str) -> None:
        if name in self and not self[name].has_events:
            await self._evict(self._residents[name])

    def begin_shutdown(self) -> None:
        """From now on no session is loaded, and no commit sends a further call."""
        for services in self.folders:
            services.stopping = True

    async def evict_idle(self) -> int:
        """Returns how many sessions left."""
        idle, left = self.services.settings.config.limits.session_idle, 0
        for resident in list(self._residents.values()):
            if resident.in_use:
                resident.used_at = anyio.current_time()
            elif anyio.current_time() - resident.used_at >= idle:
                await self._evict(resident)
                left += 1
        recent = (
            g for g in self._read_only_copies.values() if g.runtime.updated_at > time.time() - idle
        )
        self._read_only_copies = {copy.name: copy for copy in recent}
        return left

    async def adopt_abandoned(self) -> None:
        """A dead proxy could not say which of its sessions were finished, and may be pruned."""
        idle = self.services.settings.config.limits.session_idle
        for name in await self.journal.abandoned(self._tenant, time.time() - idle):
            if name not in self:
                await self.open(name)
                await self._evict(self._residents[name])

    async def close(self) -> None:
        async with anyio.create_task_group() as tasks:
            for resident in list(self._residents.values()):
                tasks.start_soon(self._evict, resident)
        while self._moving:
            await next(iter(self._moving.values())).wait()

    async def _current(self, limit: int, latest: int = 1) -> list[str]:
        since = time.time() - self.services.settings.config.limits.session_idle
        listed = await self.journal.sessions(self._tenant, limit)
        current = [each.session for each in listed if each.unfinished or each.updated_at > since]
        older = [each.session for each in listed if each.session not in current]
        return current + older[: max(latest - len(current), 0)]

    async def _catch_up(self, copy: Session) -> None:
        seen = copy.runtime.backlog.written
        try:
            news = await self.journal.events(self._tenant, copy.name, seen)
        except JournalError as error:  # the other sessions can still be corrected
            logger.error("%s", error)
            return
        if copy.runtime.backlog.written == seen:
            copy.runtime.replay(news)

    async def _acquire_and_load(self, name: str) -> None:
        if not _NAME.fullmatch(name):
            raise Refused(
                Cause.INVALID,
                f"{name!r} cannot name a session: use up to 128 letters, digits and `_.:@-`",
            )
        async with self._move(name):
            await self._make_room()
            lease = await self._acquire(name)
            with anyio.CancelScope(shield=True):
                try:
                    await self._load(name, lease, await self.journal.events(self._tenant, name))
                except BaseException:
                    await self.journal.release(lease, time.time(), unfinished=True)
                    raise

    async def _acquire(self, name: str) -> Lease:
        if self.services.stopping:
            raise Refused(Cause.JOURNAL, "the proxy is shutting down")
        return await self.journal.acquire(self._tenant, name)

    async def _load(self, name: str, lease: Lease, events: list[tuple[float, object]]) -> None:
        projects = (event.project for _, event in reversed(events) if isinstance(event, Located))
        session = assemble(name, self.folders.services_of(next(projects, None)), lease)
        session.runtime.replay(events)
        observer = Observer(self._telemetry, self._tenant, name, session.ledger)
        session.runtime.followers.append(observer)
        await recover(session)
        self._residents[name] = resident = Resident(session, lease, observer)
        self._left_calls.pop(name, None)
        lease.on_recall = lambda: self.services.tasks.start_soon(self._evict, resident)

    async def _make_room(self) -> None:
        limit = self.services.settings.config.limits.sessions
        while len(self._residents.keys() | self._moving.keys()) > limit:
            staying = (r for name, r in self._residents.items() if name not in self._moving)
            oldest_first = sorted(staying, key=lambda resident: resident.used_at)
            if (idle := next((r for r in oldest_first if not r.in_use), None)) is None:
                raise Refused(
                    Cause.LIMIT,
                    f"every session is in use, and the limit is {limit}; end one, or raise "
                    "`limits.sessions`",
                )
            await self._evict(idle)

    async def _evict(self, resident: Resident) -> None:
        name = resident.session.name
        if self._residents.get(name) is not resident or name in self._moving:
            return
        with anyio.CancelScope(shield=True):
            async with self._move(name):
                await resident.leave(self.journal)
                del self._residents[name]
                self._remember_calls(resident.session)

    def _remember_calls(self, session: Session) -> None:
        """An MCP call may name no session, and must still find the one whose fence it is under."""
        if session.transcript.outstanding.unclaimed and session.toolbox.launch is None:
            self._left_calls[session.name] = session.transcript.outstanding
            if len(self._left_calls) > _ABSENT_WITH_CALLS:
                del self._left_calls[next(iter(self._left_calls))]

    @asynccontextmanager
    async def _move(self, name: str) -> AsyncIterator[None]:
        self._moving[name] = anyio.Event()
        try:
            yield
        finally:
            self._moving.pop(name).set()
