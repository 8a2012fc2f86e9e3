"""The journal's tables, on SQLite. Every method blocks, so callers use a thread."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import sqlalchemy as sa

from revise_proxy.journal.migrations import KNOWN_FORMATS, upgrade

_RECORDS = sa.table(
    "records",
    *(sa.column(name) for name in ("session", "seq", "at", "kind", "body")),
)


class JournalError(Exception):
    """The journal cannot be read or written."""


class Row(NamedTuple):
    seq: int
    at: float
    kind: str
    body: str


class Store:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._engine = sa.create_engine(sa.URL.create("sqlite", database=str(path)))
        sa.event.listen(self._engine, "connect", _configure)
        sa.event.listen(self._engine, "begin", lambda link: link.exec_driver_sql("BEGIN"))
        try:
            self._open()
        except BaseException:
            self.close()
            raise

    def append(self, session: str, rows: Sequence[Row]) -> None:
        """Store all of the rows or none, and return once they are on disk."""
        with self._transaction("written") as link:
            link.execute(_RECORDS.insert(), [{"session": session, **r._asdict()} for r in rows])

    def read(self, session: str, after: int = 0) -> list[Row]:
        column = _RECORDS.c
        query = (
            sa.select(column.seq, column.at, column.kind, column.body)
            .where(column.session == session, column.seq > after)
            .order_by(column.seq)
        )
        with self._transaction("read") as link:
            return [Row(*row) for row in link.execute(query)]

    def sessions(self) -> list[str]:
        with self._transaction("read") as link:
            return list(link.scalars(sa.select(_RECORDS.c.session).distinct()))

    def close(self) -> None:
        self._engine.dispose()

    def _open(self) -> None:
        with suppress(OSError):  # it exists, or opening it will say what is wrong
            self.path.touch(mode=0o600, exist_ok=False)
        with self._transaction("opened") as link:
            tables = sa.inspect(link).get_table_names()
            found = None
            if "alembic_version" in tables:
                found = link.scalar(sa.text("SELECT version_num FROM alembic_version"))
            if tables and found is None:
                raise JournalError(f"{self.path} is not a journal; move it out of the way")
            if found is not None and found not in KNOWN_FORMATS:
                raise JournalError(
                    f"the journal {self.path} has format {found}, and this version reads up to "
                    f"{KNOWN_FORMATS[-1]}; upgrade revise-proxy"
                )
            if found != KNOWN_FORMATS[-1]:
                upgrade(link)
        # Only now, so that a file which is refused is also left untouched.
        with closing(self._engine.raw_connection()) as raw:
            raw.cursor().execute("PRAGMA journal_mode=WAL")

    @contextmanager
    def _transaction(self, verb: str) -> Iterator[sa.Connection]:
        try:
            with self._engine.begin() as link:
                yield link
        except (sa.exc.DBAPIError, sqlite3.Error) as error:
            cause = getattr(error, "orig", error)
            raise JournalError(f"the journal {self.path} cannot be {verb}: {cause}") from error


def _configure(connection: sqlite3.Connection, _: object) -> None:
    # The driver's own transaction handling would leave a migration's DDL outside it.
    connection.isolation_level = None
    connection.execute("PRAGMA synchronous=FULL")
