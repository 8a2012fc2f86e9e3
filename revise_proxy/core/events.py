"""What can happen. These are journalled as they are, so their fields are a file format."""

from dataclasses import dataclass, field
from typing import TypeAlias

from revise_proxy.core.certificate import Certificate, Mode
from revise_proxy.core.effects import Activity, Breach, Decider, Recall, Trigger, Write
from revise_proxy.core.labels import Labels, Trace
from revise_proxy.core.revisions import Revision
from revise_proxy.core.selectors import Selector
from revise_proxy.core.values import Json


@dataclass(frozen=True, slots=True)
class Declared:
    """An attempt is planned, but has not started."""

    attempt: str
    parents: tuple[str, ...] = ()
    labels: Labels = field(default_factory=Labels)


@dataclass(frozen=True, slots=True)
class Started:
    """An attempt began. It need not have been declared."""

    attempt: str
    certificate: Certificate
    labels: Labels = field(default_factory=Labels)


@dataclass(frozen=True, slots=True)
class Read:
    """An attempt has read more than it declared at its start."""

    attempt: str
    reads: tuple[Selector, ...]
    mode: Mode = Mode.COMPLETE


@dataclass(frozen=True, slots=True)
class Labelled:
    """Something was learnt of an attempt, such as its cost, that has no bearing on validity."""

    attempt: str
    labels: Labels


@dataclass(frozen=True, slots=True)
class Finished:
    """An attempt has ended, and is to be revalidated unless it failed."""

    attempt: str
    error: str | None = None


@dataclass(frozen=True, slots=True)
class Revised:
    """The user has made a revision."""

    revision: Revision


@dataclass(frozen=True, slots=True)
class Cleared:
    """The pending revisions take nothing back, so all goes on as if they were additions."""

    version: int


@dataclass(frozen=True, slots=True)
class Upheld:
    """The pending revisions are corrections, or nobody has shown that they are not."""

    # Work that began after them is cancelled too, since it relies on effects that will now go.
    cancels_newer_work: bool = False


@dataclass(frozen=True, slots=True)
class Proposed:
    """An attempt asks for a write. With `send`, this also stands for its `Sending`."""

    effect: str
    attempt: str
    write: Write
    send: bool = False


@dataclass(frozen=True, slots=True)
class Judged:
    """A verdict: effects to keep, drop or restore, decided at one version."""

    by: Decider
    version: int
    keep: tuple[str, ...] = ()
    drop: tuple[str, ...] = ()
    restore: tuple[str, ...] = ()
    reason: str | None = None  # for the drops
    whole_turn: bool = False  # the user undoes or restores a turn, and did not pick these effects


@dataclass(frozen=True, slots=True)
class Sending:
    """An effect, or its undo, is about to leave."""

    effect: str
    undo: bool = False
    hand_over: bool = False  # its proposer runs it, so no `Send` follows


@dataclass(frozen=True, slots=True)
class Observed:
    """The processes of a command that was handed over were found, paused or resumed."""

    effect: str
    activity: Activity


@dataclass(frozen=True, slots=True)
class Settled:
    """The send or the undo of an effect has ended."""

    effect: str
    outcome: Trigger
    result: Json = None
    reason: str | None = None
    trace: Trace | None = None
    recall: Recall = Recall.AS_DECLARED


@dataclass(frozen=True, slots=True)
class Split:
    """Part of an effect becomes one of its own, in the same state, to have its own verdict."""

    effect: str
    part: str
    write: Write
    trace_of_rest: Trace
    trace_of_part: Trace


@dataclass(frozen=True, slots=True)
class Breached:
    """Forbidden files changed while an effect ran. If it claims them, it is dropped."""

    effect: str
    breach: Breach


@dataclass(frozen=True, slots=True)
class Changed:
    """Paths were changed from outside. That is no revision: nobody has said what they want."""

    paths: tuple[Selector, ...]


@dataclass(frozen=True, slots=True)
class Sealed:
    """What has been accepted and applied so far is final: later revisions leave it alone."""


@dataclass(frozen=True, slots=True)
class Finalised:
    """These applied effects are final, as after a seal, even if they were held."""

    effects: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Parked:
    """Whoever staged the unsent effects has gone, so only the user can release them."""


@dataclass(frozen=True, slots=True)
class Recovered:
    """The process restarted, so whatever was running is lost."""


Event: TypeAlias = (
    Declared
    | Started
    | Read
    | Labelled
    | Finished
    | Revised
    | Cleared
    | Upheld
    | Proposed
    | Judged
    | Sending
    | Observed
    | Settled
    | Split
    | Breached
    | Changed
    | Sealed
    | Finalised
    | Parked
    | Recovered
)
