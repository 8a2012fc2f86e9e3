"""The store, for use from the event loop."""

from collections.abc import Iterable, Sequence

import anyio

from revise_proxy.core.errors import Cause, Refused
from revise_proxy.journal.records import Decoder, encode
from revise_proxy.journal.store import JournalError, Row, Store


class Journal:
    def __init__(self, store: Store, kinds: Iterable[type]) -> None:
        self._store = store
        self._decoder = Decoder(kinds)
        self._one_writer = anyio.CapacityLimiter(1)

    async def append(
        self, session: str, after: int, events: Sequence[tuple[float, object]]
    ) -> None:
        rows = [Row(seq, at, *encode(event)) for seq, (at, event) in enumerate(events, after + 1)]
        try:
            await anyio.to_thread.run_sync(
                self._store.append, session, rows, limiter=self._one_writer
            )
        except JournalError as error:
            raise Refused(Cause.JOURNAL, str(error)) from error

    async def sessions(self) -> list[str]:
        return await anyio.to_thread.run_sync(self._store.sessions)

    async def rows(self, session: str, after: int = 0) -> list[Row]:
        return await anyio.to_thread.run_sync(self._store.read, session, after)

    async def events(self, session: str) -> list[tuple[float, object]]:
        events = []
        for expected, row in enumerate(await self.rows(session), 1):
            try:
                if row.seq != expected:
                    raise ValueError("the record is missing")
                events.append((row.at, self._decoder.decode(row.kind, row.body)))
            except ValueError as error:
                raise JournalError(
                    f"the journal {self._store.path} is damaged, or is from a newer version, at "
                    f"record {expected} of session {session!r} ({str(error).splitlines()[0]}); "
                    "upgrade revise-proxy, or move the file away to start afresh"
                ) from error
        return events
