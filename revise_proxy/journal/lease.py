"""One proxy's right to append to one session.

The store checks the lease in each insert, and that is what keeps the promises. The deadline here
only lets a proxy that was frozen notice, before it acts on what it remembers.
"""

import time
from collections.abc import Awaitable, Callable, Sequence

from revise_proxy.core.errors import Cause, Refused
from revise_proxy.journal.records import encode
from revise_proxy.journal.store import Claim, Fenced, JournalError, StoredEvent

WriteRows = Callable[[Claim, Sequence[StoredEvent]], Awaitable[None]]

MOVED = "the session has left this proxy; send the request again"


class Lease:
    """The writer of one session's events. It refuses to append once the session has moved."""

    def __init__(self, claim: Claim, seconds: float, write_rows: WriteRows) -> None:
        self.claim = claim
        self.ended = False
        # Called when the lease is lost, or when another proxy asks for the session.
        self.on_recall: Callable[[], object] = lambda: None
        self._seconds = seconds
        self._write_rows = write_rows
        self._good_until = -float("inf")

    @property
    def holds(self) -> bool:
        return not self.ended and now() < self._good_until

    def renewed(self, asked_at: float) -> None:
        self._good_until = max(self._good_until, asked_at + self._seconds)

    def lose(self) -> None:
        if not self.ended:
            self.ended = True
            self.on_recall()

    async def append(
        self, session: str, after: int, events: Sequence[tuple[float, object]]
    ) -> None:
        if self.ended:
            raise Refused(Cause.JOURNAL, MOVED)
        rows = [
            StoredEvent(seq, at, *encode(event))
            for seq, (at, event) in enumerate(events, after + 1)
        ]
        asked_at = now()
        try:
            await self._write_rows(self.claim, rows)
        except Fenced:
            self.lose()
            raise Refused(Cause.JOURNAL, MOVED) from None
        except JournalError as error:
            raise Refused(Cause.JOURNAL, str(error)) from error
        self.renewed(asked_at)
        if not self.holds:  # the session's next holder may have treated these events as lost
            self.lose()
            raise Refused(
                Cause.JOURNAL,
                "this proxy stalled for longer than its lease, and sent nothing; look at the "
                "session to see what was stored",
            )


def now() -> float:
    """A clock that goes on while the machine is suspended, where there is one."""
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))
