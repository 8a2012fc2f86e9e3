"""The journal that a gateway's proxies share.

Each change is one statement, with no transaction around it. So a proxy that freezes holds no
lock, and the check of its lease cannot come apart from the insert that it guards. Leases expire
by the database's clock, which is the only one that all proxies have in common.
"""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from revise_proxy.journal.store import Claim, Fenced, JournalError, Store, StoredEvent

CONNECTIONS = 10

_NOW = "extract(epoch FROM clock_timestamp())"
_ACQUIRE = f"""
    INSERT INTO sessions AS old (session, tenant, updated_at, unfinished, fence, expires_at)
    VALUES (:session, :tenant, :now, true, :fence, {_NOW} + :lease)
    ON CONFLICT (session) DO UPDATE
    SET unfinished = true, wanted = false, fence = :fence, expires_at = excluded.expires_at
    WHERE old.fence IS NULL OR old.fence = :fence OR old.expires_at < {_NOW}
    RETURNING 1
"""
_ASK = "UPDATE sessions SET wanted = true WHERE session = :session AND NOT wanted"
_RENEW = f"""
    UPDATE sessions SET expires_at = {_NOW} + :lease
    WHERE session = ANY(:sessions) AND fence = ANY(:fences)
    RETURNING fence, wanted
"""
_INSERT = f"""
    WITH held AS (
        UPDATE sessions SET expires_at = {_NOW} + :lease, updated_at = :updated_at
        WHERE session = :session AND fence = :fence
        RETURNING session
    )
    INSERT INTO records (session, seq, at, kind, body)
    SELECT held.session, new.* FROM held, unnest(
        CAST(:seq AS bigint[]), CAST(:at AS float8[]), CAST(:kind AS text[]), CAST(:body AS text[])
    ) AS new
    RETURNING 1
"""
_PRUNE = """
    WITH gone AS (
        DELETE FROM sessions WHERE NOT unfinished AND updated_at < :before AND session IN (
            SELECT session FROM sessions WHERE NOT unfinished AND updated_at < :before LIMIT :limit
        )
        RETURNING session
    ), emptied AS (DELETE FROM records WHERE session IN (SELECT session FROM gone))
    SELECT count(*) FROM gone
"""
_MIGRATION_LOCK = 0x726576697365  # "revise"
# Without these, a database that has gone silent would hold a correction up for many minutes.
_PATIENCE = {"connect_timeout": "5", "tcp_user_timeout": "10000", "keepalives_idle": "5"}


class PostgresStore(Store):
    """A journal that several proxies share. A lease expires unless its holder renews it."""

    shared = True

    def __init__(self, url: str, lease_seconds: float) -> None:
        self._lease = lease_seconds
        try:
            address = sa.make_url(url)
        except (sa.exc.ArgumentError, ValueError):
            raise JournalError(
                "`journal:` is not a URL; write it like `postgresql://user:password@host/database`"
            ) from None
        self.place = address.set(query={}).render_as_string(hide_password=True)
        try:
            self._engine = sa.create_engine(
                address.set(drivername="postgresql+psycopg", query=_PATIENCE | dict(address.query)),
                isolation_level="AUTOCOMMIT",
                pool_size=CONNECTIONS,
                hide_parameters=True,
                # A pooler such as PgBouncer may run each statement on another server connection.
                connect_args={"prepare_threshold": None},
            )
        except ImportError:
            raise JournalError(
                "a journal on PostgreSQL needs psycopg; install revise-proxy with its "
                "`postgresql` extra"
            ) from None
        sa.event.listen(self._engine, "connect", _configure)
        try:
            self._open()
        except BaseException:
            self.close()
            raise

    def acquire(self, claim: Claim, now: float) -> bool:
        if self._run("written", _ACQUIRE, now=now, lease=self._lease, **claim._asdict()):
            return True
        self._run("written", _ASK, session=claim.session)
        return False

    def renew(self, claims: Sequence[Claim]) -> dict[str, bool]:
        sessions, fences = [c.session for c in claims], [c.fence for c in claims]
        held = self._run("written", _RENEW, lease=self._lease, sessions=sessions, fences=fences)
        return {row.fence: row.wanted for row in held}

    def prune(self, before: float, limit: int) -> int:
        return int(self._run("pruned", _PRUNE, before=before, limit=limit)[0][0])

    def close(self) -> None:
        self._engine.dispose()

    def _open(self) -> None:
        atomic = self._engine.execution_options(isolation_level="READ COMMITTED")
        try:
            with atomic.begin() as connection:
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
                self._migrate(connection)
        except sa.exc.DBAPIError as error:
            raise self._failure("opened", error) from None

    def _insert(self, claim: Claim, rows: Sequence[StoredEvent]) -> None:
        columns = dict(zip(StoredEvent._fields, map(list, zip(*rows, strict=True)), strict=True))
        values = {"lease": self._lease, "updated_at": rows[-1].at, **claim._asdict(), **columns}
        try:
            stored = bool(self._run("written", _INSERT, **values))
        except JournalError as error:
            if not isinstance(error.__cause__, sa.exc.IntegrityError):
                raise
            # An earlier try got through, and its answer did not: this one's, or one given up on.
            stored = self.read(claim.session, rows[0].seq - 1) == list(rows)
        if not stored:
            raise Fenced("the session has gone on without this proxy")

    def _run(self, verb: str, statement: str, **values: object) -> Sequence[sa.Row[Any]]:
        # Once more on a broken connection, as after a restart. Each statement here can bear that.
        for last_try in (False, True):
            try:
                with self._engine.connect() as connection:
                    result = connection.execute(sa.text(statement), values)
                    return result.all() if result.returns_rows else ()
            except sa.exc.DBAPIError as error:
                if last_try or not error.connection_invalidated:
                    raise self._failure(verb, error) from error
        raise AssertionError


def _configure(connection: Any, _: object) -> None:
    connection.execute("SET synchronous_commit = on; SET lock_timeout = '30s'")
    connection.commit()
