"""The journal of one proxy. The lock on the state folder keeps others out, so no lease expires."""

import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from revise_proxy.journal.store import Claim, Store, StoredEvent

_ACQUIRE = """
    INSERT INTO sessions (session, tenant, updated_at, unfinished, fence)
    VALUES (:session, :tenant, :now, true, :fence)
    ON CONFLICT (session) DO UPDATE SET unfinished = true, fence = :fence
"""
_INSERT = "INSERT INTO records (session, seq, at, kind, body) VALUES (?, ?, ?, ?, ?)"
_OLD = """
    SELECT session FROM sessions WHERE NOT unfinished AND updated_at < ? ORDER BY session LIMIT ?
"""


class SqliteStore(Store):
    """A journal in one file, for one proxy. Its leases never expire."""

    shared = False

    def __init__(self, path: Path) -> None:
        self.place = str(path)
        self._path = path
        self._appending = threading.Lock()
        self._engine = sa.create_engine(sa.URL.create("sqlite", database=str(path)))
        sa.event.listen(self._engine, "connect", _configure)
        sa.event.listen(
            self._engine, "begin", lambda connection: connection.exec_driver_sql("BEGIN")
        )
        with suppress(OSError):  # it exists, or opening it will say what is wrong
            path.touch(mode=0o600, exist_ok=False)
        try:
            with self._transaction("opened") as connection:
                self._migrate(connection)
            # Only now, so that a file which is refused is also left untouched.
            with self._failures("opened"):
                self._appender = _open_appender(path)
        except BaseException:
            self._engine.dispose()
            raise

    def acquire(self, claim: Claim, now: float) -> bool:
        self._run("written", _ACQUIRE, now=now, **claim._asdict())
        return True

    def renew(self, claims: Sequence[Claim]) -> dict[str, bool]:
        return {claim.fence: False for claim in claims}

    def prune(self, before: float, limit: int) -> int:
        with self._transaction("pruned") as connection:
            for table in ("records", "sessions"):
                statement = f"DELETE FROM {table} WHERE session IN ({_OLD})"
                deleted = connection.exec_driver_sql(statement, (before, limit))
            return deleted.rowcount

    def is_deleted(self) -> bool:
        try:
            return not self._path.stat().st_size  # A reader may have made an empty one since.
        except OSError as error:
            return isinstance(error, FileNotFoundError)

    def rescue(self) -> None:
        """A deleted file lives on while it is open, so all of it can be copied."""
        path, draft = self._path, self._path.with_suffix(".rescued")
        with self._failures("written"), self._appending:
            draft.unlink(missing_ok=True)
            draft.touch(mode=0o600)
            with closing(sqlite3.connect(draft)) as copy:
                self._appender.backup(copy)
            self.close()
            for suffix in ("-wal", "-shm"):
                Path(f"{path}{suffix}").unlink(missing_ok=True)
            draft.replace(path)
            self._appender = _open_appender(path)

    def close(self) -> None:
        self._appender.close()
        self._engine.dispose()

    def _insert(self, claim: Claim, rows: Sequence[StoredEvent]) -> None:
        with self._failures("written"), self._appending, self._appender as connection:
            if len(rows) > 1:
                connection.execute("BEGIN")
            connection.executemany(_INSERT, [(claim.session, *row) for row in rows])

    def _run(self, verb: str, statement: str, **values: object) -> Sequence[sa.Row[Any]]:
        with self._transaction(verb) as connection:
            result = connection.execute(sa.text(statement), values)
            return result.all() if result.returns_rows else ()

    @contextmanager
    def _transaction(self, verb: str) -> Iterator[sa.Connection]:
        with self._failures(verb), self._engine.begin() as connection:
            yield connection

    @contextmanager
    def _failures(self, verb: str) -> Iterator[None]:
        try:
            yield
        except (sa.exc.DBAPIError, sqlite3.Error) as error:
            raise self._failure(verb, error) from error


def _open_appender(path: Path) -> sqlite3.Connection:
    """A correction waits for its insert, and SQLAlchemy's layers would double that."""
    connection = sqlite3.connect(path, check_same_thread=False)
    _configure(connection, None)
    connection.execute("PRAGMA journal_mode=WAL")
    return connection


def _configure(connection: sqlite3.Connection, _: object) -> None:
    # The driver's own transaction handling would leave a migration's DDL outside it.
    connection.isolation_level = None
    connection.execute("PRAGMA synchronous=FULL")
    connection.execute("PRAGMA fullfsync=ON")  # On macOS a plain fsync leaves the drive's cache.
