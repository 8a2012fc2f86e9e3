"""What the ledger asks its caller to do."""

from dataclasses import dataclass
from typing import TypeAlias


@dataclass(frozen=True, slots=True)
class Cancel:
    """Stop a running attempt that is no longer valid."""

    attempt: str


@dataclass(frozen=True, slots=True)
class Accept:
    """Use the result of a finished attempt, which is still valid."""

    attempt: str


@dataclass(frozen=True, slots=True)
class Reject:
    """Discard the result of an attempt that was found invalid when it finished."""

    attempt: str
    reason: str


@dataclass(frozen=True, slots=True)
class Send:
    """Send the effect, or its undo, exactly once, and report `Settled`."""

    effect: str
    undo: bool = False


@dataclass(frozen=True, slots=True)
class Undo:
    """Take these effects through the gate to be undone, one at a time, in this order."""

    effects: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class AskVerdict:
    """Find out which of these are still wanted. This supersedes any earlier question."""

    version: int
    effects: tuple[str, ...]


Command: TypeAlias = Cancel | Accept | Reject | Send | Undo | AskVerdict
