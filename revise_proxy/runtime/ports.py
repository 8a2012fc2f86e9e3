"""What the runtime needs from the world."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from revise_proxy.core.commands import AskVerdict
from revise_proxy.core.effects import Effect, Recall, Trigger
from revise_proxy.core.events import Settled
from revise_proxy.core.labels import Trace
from revise_proxy.core.values import Json


@dataclass(frozen=True, slots=True)
class Outcome:
    """How a send or an undo ended."""

    trigger: Trigger
    result: Json = None
    reason: str | None = None
    trace: Trace | None = None
    recall: Recall = Recall.AS_DECLARED

    def of(self, effect: Effect) -> Settled:
        return Settled(effect.id, self.trigger, self.result, self.reason, self.trace, self.recall)


class Log(Protocol):
    """Where events are stored."""

    async def append(
        self, session: str, after: int, events: Sequence[tuple[float, object]]
    ) -> None:
        """Store timed events after the first `after`, all or none. Raise `Refused` on failure."""


class NoLog:
    """For a ledger that need not outlive the process."""

    async def append(
        self, session: str, after: int, events: Sequence[tuple[float, object]]
    ) -> None:
        pass


class Sender(Protocol):
    """Carries out effects and their undos."""

    async def send(self, effect: Effect) -> Outcome:
        """Make the write, once. An exception counts as an unknown outcome."""

    async def undo(self, effect: Effect) -> Outcome: ...


class Judge(Protocol):
    """Finds verdicts for held effects."""

    def ask(self, question: AskVerdict) -> None:
        """Begin to look for a verdict, to be recorded as `Judged`. Must not wait for it."""


class Follower(Protocol):
    """State of a higher layer that shares the journal, and so the ledger's order of events."""

    def apply(self, event: object) -> None: ...
