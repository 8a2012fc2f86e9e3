"""The journal's tables, on any database. Every method blocks, so callers use a thread."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import sqlalchemy as sa

from revise_proxy.journal.migrations import KNOWN_FORMATS, upgrade


class JournalError(Exception):
    """The journal cannot be read or written."""


class Fenced(JournalError):
    """The write was refused, because this writer no longer holds the session's lease."""


class StoredEvent(NamedTuple):
    """One event as it is on disk: its number in the session, its time, its kind and its JSON."""

    seq: int
    at: float
    kind: str
    body: str


class Claim(NamedTuple):
    """Identifies one lease to the store. The `fence` is a fencing token, checked on each write."""

    session: str
    tenant: str
    fence: str  # never used twice, so a writer that has been replaced cannot pass for the new one


class ListedSession(NamedTuple):
    """What is known of a stored session without loading its events."""

    session: str
    updated_at: float
    unfinished: bool


class Store(ABC):
    """The SQL that SQLite and PostgreSQL share. Each subclass adds leases and inserts."""

    shared: ClassVar[bool]  # whether other proxies use it too
    place: str  # for messages, so without any password

    def append(self, claim: Claim, rows: Sequence[StoredEvent]) -> None:
        """Store all of the rows or none, and return once they are on disk."""
        self._insert(claim, rows)

    def read(self, session: str, after: int = 0) -> list[StoredEvent]:
        query = (
            "SELECT seq, at, kind, body FROM records "
            "WHERE session = :session AND seq > :after ORDER BY seq"
        )
        return [
            StoredEvent._make(row) for row in self._run("read", query, session=session, after=after)
        ]

    def has(self, session: str) -> bool:
        query = "SELECT 1 FROM sessions WHERE session = :session"
        return bool(self._run("read", query, session=session))

    def sessions(self, tenant: str, limit: int) -> list[ListedSession]:
        """Unfinished ones first, and then the newest."""
        query = (
            "SELECT session, updated_at, unfinished FROM sessions WHERE tenant = :tenant "
            "ORDER BY unfinished DESC, updated_at DESC LIMIT :limit"
        )
        return [
            ListedSession._make(row) for row in self._run("read", query, tenant=tenant, limit=limit)
        ]

    def abandoned(self, tenant: str, before: float) -> list[str]:
        """Sessions whose proxy died before that time, and that no one has asked for since."""
        query = "SELECT session FROM sessions WHERE tenant = :tenant AND expires_at < :before"
        return [row[0] for row in self._run("read", query, tenant=tenant, before=before)]

    def release(self, claim: Claim, updated_at: float, unfinished: bool) -> None:
        ours = "WHERE session = :session AND fence = :fence"
        empty = "NOT EXISTS (SELECT 1 FROM records WHERE session = :session)"
        self._run("written", f"DELETE FROM sessions {ours} AND {empty}", **claim._asdict())
        self._run(
            "written",
            "UPDATE sessions SET fence = NULL, expires_at = NULL, "
            f"updated_at = :updated_at, unfinished = :unfinished {ours}",
            updated_at=updated_at,
            unfinished=unfinished,
            **claim._asdict(),
        )

    def is_deleted(self) -> bool:
        """Whether its file has been deleted while it was open."""
        return False

    def rescue(self) -> None:
        """Write a deleted file again."""
        raise NotImplementedError

    @abstractmethod
    def acquire(self, claim: Claim, now: float) -> bool:
        """Become the session's one writer; or else ask the proxy that is to let it go."""

    @abstractmethod
    def renew(self, claims: Sequence[Claim]) -> dict[str, bool]:
        """By fence, for those that still hold: whether another proxy has asked for the session."""

    @abstractmethod
    def prune(self, before: float, limit: int) -> int:
        """Delete finished sessions that were last used before that time. Returns how many."""

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _insert(self, claim: Claim, rows: Sequence[StoredEvent]) -> None: ...

    @abstractmethod
    def _run(self, verb: str, statement: str, **values: object) -> Sequence[sa.Row[Any]]: ...

    def _migrate(self, connection: sa.Connection) -> None:
        tables = sa.inspect(connection).get_table_names()
        found = None
        if "alembic_version" in tables:
            found = connection.scalar(sa.text("SELECT version_num FROM alembic_version"))
        if tables and not (found and found.isdecimal()):
            raise JournalError(
                f"{self.place} is not a journal, and is not empty; give the journal a place of "
                "its own"
            )
        if found is not None and found not in KNOWN_FORMATS:
            raise JournalError(
                f"the journal {self.place} has format {found}, and this version reads up to "
                f"{KNOWN_FORMATS[-1]}; upgrade revise-proxy"
            )
        if found != KNOWN_FORMATS[-1]:
            upgrade(connection)

    def _failure(self, verb: str, error: Exception) -> JournalError:
        cause = str(getattr(error, "orig", error)).partition("\n")[0]
        return JournalError(f"the journal {self.place} cannot be {verb}: {cause}")
