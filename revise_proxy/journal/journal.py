"""The store, for use from the event loop."""

import asyncio
import logging
import math
import time
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, closing
from typing import TypeVar, TypeVarTuple
from uuid import uuid4

import anyio

from revise_proxy.config.load import Settings
from revise_proxy.journal.lease import Lease, now
from revise_proxy.journal.postgres import CONNECTIONS, PostgresStore
from revise_proxy.journal.records import Decoder
from revise_proxy.journal.sqlite import SqliteStore
from revise_proxy.journal.store import Claim, JournalError, ListedSession, Store, StoredEvent

logger = logging.getLogger(__name__)

Arguments = TypeVarTuple("Arguments")
Result = TypeVar("Result")

_RENEWALS_PER_LEASE = 5
_ASK_AGAIN_SECONDS = 0.1
_PRUNED_AT_ONCE = 20  # so that a correction never waits long behind it


class Journal:
    """Reads and appends sessions' events in threads, and grants and renews their leases."""

    def __init__(self, store: Store, kinds: Iterable[type], lease_seconds: float) -> None:
        self.shared = store.shared
        self.lease_seconds = lease_seconds if store.shared else math.inf
        self.on_write: Callable[[float, bool], None] = lambda seconds, stored: None
        self._store = store
        self._decoder = Decoder(kinds)
        self._leases: set[Lease] = set()
        # Renewals have a thread of their own, or a busy proxy would lose its sessions.
        self._renewer = anyio.CapacityLimiter(1)
        self._readers = anyio.CapacityLimiter(3)
        # Not anyio's threads, which take two more rounds of the loop to reach.
        self._writers = ThreadPoolExecutor(CONNECTIONS - 4 if store.shared else 1, "journal")

    def close(self) -> None:
        self._writers.shutdown()
        self._store.close()

    async def acquire(self, tenant: str, session: str) -> Lease:
        """Waits until the proxy that has the session lets it go, or is found to be dead."""
        claim = Claim(_key(tenant, session), tenant, uuid4().hex)
        lease = Lease(claim, self.lease_seconds, self.append)
        deadline = anyio.current_time() + 3 * self.lease_seconds
        while anyio.current_time() < deadline:
            asked_at = now()
            if await self._write(self._store.acquire, lease.claim, time.time()):
                lease.renewed(asked_at)
                self._leases.add(lease)
                return lease
            await anyio.sleep(_ASK_AGAIN_SECONDS)
        raise JournalError(
            f"another proxy has the session {session!r}, and has not let it go; try again, and "
            "check that the load balancer sends all of a session's requests to one proxy"
        )

    async def release(self, lease: Lease, updated_at: float, unfinished: bool) -> None:
        lease.ended = True
        self._leases.discard(lease)
        try:
            await self._write(self._store.release, lease.claim, updated_at, unfinished)
        except JournalError as error:
            logger.warning("%s; the lease on %s is left to expire", error, lease.claim.session)

    async def renew(self) -> None:
        if not (leases := [lease for lease in self._leases if not lease.ended]):
            return
        asked_at, claims = now(), [lease.claim for lease in leases]
        wanted = await anyio.to_thread.run_sync(self._store.renew, claims, limiter=self._renewer)
        for lease in leases:
            if lease.claim.fence not in wanted:
                lease.lose()
                continue
            lease.renewed(asked_at)
            if wanted[lease.claim.fence]:
                lease.on_recall()

    async def keep_renewing(self) -> None:
        while self.shared:
            await anyio.sleep(self.lease_seconds / _RENEWALS_PER_LEASE)
            try:
                await self.renew()
            except JournalError as error:
                logger.error("leases were not renewed: %s", error)

    async def append(self, claim: Claim, rows: Sequence[StoredEvent]) -> None:
        began, stored = time.perf_counter(), False
        try:
            await self._write(self._store.append, claim, rows)
            stored = True
        finally:
            self.on_write(time.perf_counter() - began, stored)

    async def prune(self, before: float) -> int:
        total = 0
        while count := await self._write(self._store.prune, before, _PRUNED_AT_ONCE):
            total += count
        return total

    def is_deleted(self) -> bool:
        return self._store.is_deleted()

    async def rescue(self) -> None:
        if self.is_deleted():
            await self._write(self._store.rescue)

    async def has(self, tenant: str, session: str) -> bool:
        return await self._read(self._store.has, _key(tenant, session))

    async def sessions(self, tenant: str, limit: int) -> list[ListedSession]:
        listed = await self._read(self._store.sessions, tenant, limit)
        return [each._replace(session=_name(each.session)) for each in listed]

    async def abandoned(self, tenant: str, before: float) -> list[str]:
        return [_name(key) for key in await self._read(self._store.abandoned, tenant, before)]

    async def rows(self, tenant: str, session: str, after: int = 0) -> list[StoredEvent]:
        return await self._read(self._store.read, _key(tenant, session), after)

    async def events(self, tenant: str, session: str, after: int = 0) -> list[tuple[float, object]]:
        return await self._read(self._decoded, _key(tenant, session), after)

    def _decoded(self, session: str, after: int) -> list[tuple[float, object]]:
        events = []
        for expected, row in enumerate(self._store.read(session, after), after + 1):
            try:
                if row.seq != expected:
                    raise ValueError("the record is missing")
                events.append((row.at, self._decoder.decode(row.kind, row.body)))
            except ValueError as error:
                raise JournalError(
                    f"the journal {self._store.place} is damaged, or is from a newer version, at "
                    f"record {expected} of session {session!r} ({str(error).splitlines()[0]}); "
                    "upgrade revise-proxy, or move the journal away to start afresh"
                ) from error
        return events

    async def _read(self, call: Callable[[*Arguments], Result], *arguments: *Arguments) -> Result:
        return await anyio.to_thread.run_sync(call, *arguments, limiter=self._readers)

    async def _write(self, call: Callable[[*Arguments], Result], *arguments: *Arguments) -> Result:
        await anyio.lowlevel.checkpoint_if_cancelled()
        with anyio.CancelScope(shield=True):  # the thread would go on regardless
            await (written := asyncio.wrap_future(self._writers.submit(call, *arguments)))
        return written.result()


@asynccontextmanager
async def open_journal(settings: Settings, kinds: Iterable[type]) -> AsyncIterator[Journal]:
    store = await anyio.to_thread.run_sync(_open_store, settings)
    with closing(Journal(store, kinds, settings.config.lease)) as journal:
        yield journal


def _open_store(settings: Settings) -> Store:
    if (url := settings.config.journal) is None:
        return SqliteStore(settings.home.journal)
    return PostgresStore(url.get_secret_value(), settings.config.lease)


def _key(tenant: str, session: str) -> str:
    """Neither name can hold a slash, so no tenant's key is another's."""
    return f"{tenant}/{session}" if tenant else session


def _name(key: str) -> str:
    return key.rpartition("/")[2]
