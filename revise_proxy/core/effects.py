"""The life of a write.

Every change of state is a row of `TRANSITIONS`. Three things follow from the table:

* `sending` and `undoing` are entered once per decision, and lead only forward, unless the
  receiver is known to have run nothing. So nothing runs twice, and
  a send whose outcome was lost ends `in_doubt`.
* Only a verdict leaves `in_doubt`: `keep` says that the write is in place, and `drop`
  that it is not.
* Whatever was dropped, undone or failed can be restored.

Being *held* is no state. It is derived from versions, in `gate`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum, StrEnum

from revise_proxy.core.errors import Cause, Refused
from revise_proxy.core.labels import Delivery, Trace
from revise_proxy.core.selectors import Selector, any_overlap
from revise_proxy.core.values import Json, JsonObject, canonical


class State(StrEnum):
    """Where an effect is in its life."""

    STAGED = "staged"
    SENDING = "sending"
    APPLIED = "applied"
    FAILED = "failed"
    IN_DOUBT = "in_doubt"
    DROPPED = "dropped"
    UNDOING = "undoing"
    UNDONE = "undone"
    UNDO_FAILED = "undo_failed"


class Trigger(StrEnum):
    """What moves an effect from one state to another."""

    SEND = "send"
    SUCCEED = "succeed"
    FAIL = "fail"
    LOSE = "lose"  # the outcome is unknown
    DEFER = "defer"  # the receiver ran nothing, and asked to be called again
    BOUNCE = "bounce"  # the receiver turned it away unread, so it can be sent again
    KEEP = "keep"
    DROP = "drop"
    UNDO = "undo"
    RESTORE = "restore"


TRANSITIONS: dict[tuple[State, Trigger], State] = {
    (State.STAGED, Trigger.SEND): State.SENDING,
    (State.STAGED, Trigger.DROP): State.DROPPED,
    (State.SENDING, Trigger.SUCCEED): State.APPLIED,
    (State.SENDING, Trigger.FAIL): State.FAILED,
    (State.SENDING, Trigger.LOSE): State.IN_DOUBT,
    (State.SENDING, Trigger.DEFER): State.DROPPED,
    (State.SENDING, Trigger.BOUNCE): State.STAGED,
    (State.IN_DOUBT, Trigger.KEEP): State.APPLIED,
    (State.IN_DOUBT, Trigger.DROP): State.DROPPED,
    (State.APPLIED, Trigger.UNDO): State.UNDOING,
    (State.APPLIED, Trigger.FAIL): State.UNDO_FAILED,  # its undo could not even start
    (State.UNDOING, Trigger.SUCCEED): State.UNDONE,
    (State.UNDOING, Trigger.FAIL): State.UNDO_FAILED,
    (State.UNDOING, Trigger.LOSE): State.IN_DOUBT,
    (State.UNDO_FAILED, Trigger.KEEP): State.APPLIED,
    (State.UNDO_FAILED, Trigger.DROP): State.APPLIED,  # and is undone afresh
    (State.UNDO_FAILED, Trigger.RESTORE): State.STAGED,  # the files that were undone come back
    (State.DROPPED, Trigger.RESTORE): State.STAGED,
    (State.UNDONE, Trigger.RESTORE): State.STAGED,
    (State.FAILED, Trigger.RESTORE): State.STAGED,
}

IN_FLIGHT = frozenset({State.SENDING, State.UNDOING})
GONE = frozenset({State.DROPPED, State.UNDONE, State.FAILED})

# The result of an agent-run call whose end was never reported.
UNREPORTED = {"confirmed": False}
# The results of a command whose processes the proxy ended.
ENDED_BY_STOP = {"ended_by": "stop"}
ENDED_BY_DROP = {"ended_by": "drop"}


class Kind(StrEnum):
    """When a write is sent, and whether it can be taken back."""

    STAGED = "staged"
    UNDOABLE = "undoable"
    IMMEDIATE = "immediate"


class Recall(StrEnum):
    """Who can take back an undoable write, which may be known only once it has run."""

    AS_DECLARED = "as_declared"
    USER = "user"  # to everyone else it has already happened
    NOBODY = "nobody"


class Activity(StrEnum):
    """What is known of the processes of a command that the agent is running."""

    UNSEEN = "unseen"  # none has been identified, so nothing can end it
    RUNNING = "running"
    PAUSED = "paused"
    PROTECTED = "protected"  # it is in a part, such as a push, that only the user may cut short


class Decider(StrEnum):
    """Who gave a verdict."""

    EVIDENCE = "evidence"
    USER = "user"
    MODEL = "model"
    AGENT = "agent"


class Edge(IntEnum):
    """How a write depends on an earlier one, from weakest to strongest."""

    NONE = 0
    COARSE = 1  # they may overlap, for all we know
    WRITES = 2  # both declare that they write the same path
    READS = 3  # it declares that it reads what the other writes


@dataclass(frozen=True, slots=True)
class Write:
    """What was asked for. A selector with no path is coarse: somewhere in that artifact."""

    server: str
    tool: str
    arguments: JsonObject
    kind: Kind = Kind.STAGED
    reads: tuple[Selector, ...] = ()
    writes: tuple[Selector, ...] = ()
    needs_approval: bool = False
    names: tuple[str, ...] = ()  # what a `forbid` rule is matched against
    delivery: Delivery = field(default_factory=Delivery)
    delegated: bool = False  # whoever proposes it also runs it, once the gate allows
    repeatable: bool = False  # it may be made again, even while an equal one is in doubt
    merges: bool = False  # the journal's name for `undone_by_snapshot`

    def __str__(self) -> str:
        return f"{self.server}.{self.tool}" if self.server else self.tool

    @property
    def undone_by_snapshot(self) -> bool:
        """Whether its undo is a merge of files, which either keeps later edits or fails."""
        return self.merges

    @property
    def declares_its_paths(self) -> bool:
        """Whether it says just what it writes. A shell, for one, may write anything."""
        return bool(self.writes) and all(selector.path for selector in self.writes)

    @property
    def is_staged_command(self) -> bool:
        """Whether the agent is to run it later, when the proxy puts it into a reply."""
        return self.delegated and self.kind is Kind.STAGED

    @property
    def identity(self) -> str:
        return canonical([self.server, self.tool, self.arguments])

    def falls_with(self, earlier: "Write") -> Edge:
        """The edge along which it would be taken back with `earlier`, or keep that from being."""
        if self.undone_by_snapshot and earlier.undone_by_snapshot:
            return Edge.NONE
        return self.edge_to(earlier)

    def edge_to(self, earlier: "Write") -> Edge:
        edges = (
            declared if mine.path and theirs.path else Edge.COARSE
            for declared, selectors in ((Edge.READS, self.reads), (Edge.WRITES, self.writes))
            for mine in selectors
            for theirs in earlier.writes
            if mine.overlaps(theirs)
        )
        return max(edges, default=Edge.NONE)


@dataclass(frozen=True, slots=True)
class Breach:
    """Files that a `forbid` rule covers, and that changed while a write ran."""

    rule: str
    paths: tuple[str, ...]
    claimed: bool  # the write names them. Otherwise the change may be the user's own save


@dataclass(slots=True)
class Effect:
    """A write, and all that has happened to it since it was proposed."""

    id: str
    index: int
    attempt: str  # the attempt that decided on it
    write: Write
    state: State = State.STAGED
    decided_by: Decider | None = None
    kept_at: int = 0
    approved: bool = False
    unwanted: bool = False  # a drop stands, so it is to be undone and not issued again
    dropped_with_turn: bool = False  # by an undo of its whole turn, which a restore of it reverses
    suspicion: str | None = None  # why it needs a verdict, where versions do not show that
    reason: str | None = None  # why it is in its state, if that needs saying
    result: Json = None
    trace: Trace | None = None
    recall: Recall = Recall.AS_DECLARED
    outdated_by: str | None = None  # an effect that its result may show, and that was undone
    breaches: tuple[Breach, ...] = ()
    handed_over: bool = False  # it is `sending`, but by its proposer, and so outlives a restart
    activity: Activity = Activity.UNSEEN  # while it is handed over
    changed_in: int = 0  # the number of seals before its last change
    outlived: int = 0  # the number of effects that there were when its state last changed

    def __str__(self) -> str:
        return f"{self.id} ({self.write})"

    @property
    def busy(self) -> bool:
        """Whether we are sending or undoing it, or are about to undo it."""
        ours = self.state in IN_FLIGHT and not self.handed_over
        return ours or (self.unwanted and (self.state is State.APPLIED or self.is_running))

    @property
    def is_running(self) -> bool:
        """Whether it is a command whose processes the proxy can signal."""
        return self.activity is not Activity.UNSEEN

    @property
    def was_ended(self) -> bool:
        """Whether it is a command that the proxy cut short."""
        return self.write.delegated and self.result in (ENDED_BY_STOP, ENDED_BY_DROP)

    @property
    def is_applied_edit(self) -> bool:
        """Whether it has changed files, in a way that a snapshot can take back."""
        return self.state is State.APPLIED and self.write.undone_by_snapshot

    @property
    def end_was_reported(self) -> bool:
        """False for an agent-run call whose end the agent never reported."""
        return not (self.write.delegated and self.result == UNREPORTED)

    @property
    def may_not_have_run(self) -> bool:
        """Whether nothing shows that it ran: the user may have declined it in the agent."""
        return not self.end_was_reported and not (self.trace and self.trace["count"])

    @property
    def sendable(self) -> bool:
        """The proxy can send it. An agent-run call can only be redone from its snapshot."""
        return not self.write.delegated or self.trace is not None

    @property
    def revocable(self) -> bool:
        """Whether a drop would still take it back, or end it."""
        if self.activity in (Activity.RUNNING, Activity.PAUSED):
            return not self.unwanted
        if self.state is State.APPLIED:
            return self.write.kind is Kind.UNDOABLE and not self.unwanted
        return self.state is State.STAGED


class Effects:
    """Every effect of a ledger, with an index of those that can still change."""

    def __init__(self) -> None:
        self.by_id: dict[str, Effect] = {}
        self.ordered: list[Effect] = []
        self.latest: dict[str, Effect] = {}  # by identity
        self.changes: list[Effect] = []  # grows at each change, so readers can keep a cursor
        self.seals = 0
        self._open: dict[str, Effect] = {}

    def __getitem__(self, effect_id: str) -> Effect:
        return self.by_id[effect_id]

    def find(self, effect_id: str) -> Effect:
        if effect_id not in self.by_id:
            raise Refused(Cause.NOT_FOUND, f"there is no effect {effect_id!r} in this session")
        return self.by_id[effect_id]

    @property
    def open(self) -> list[Effect]:
        """Those that may yet be sent, undone or settled, oldest first."""
        return list(self._open.values())

    @property
    def staged(self) -> list[Effect]:
        return [effect for effect in self._open.values() if effect.state is State.STAGED]

    def is_open(self, effect: Effect) -> bool:
        return effect.id in self._open

    def open_before(self, index: int) -> Iterator[Effect]:
        for effect in self._open.values():
            if effect.index >= index:
                return
            yield effect

    def dependants(self, parent: Effect) -> list[tuple[Effect, Edge]]:
        later = (e for e in self.ordered[parent.index + 1 :] if e.state not in GONE)
        return [(effect, edge) for effect in later if (edge := effect.write.edge_to(parent.write))]

    def latest_parents(self, write: Write) -> list[Effect]:
        """For each path of a new write, this turn's latest effect that wrote to it."""
        parents, paths = [], [*write.reads, *write.writes]
        for effect in reversed(self.ordered):
            if not paths or (effect.changed_in < self.seals and effect.id not in self._open):
                break
            rest = [path for path in paths if not any_overlap([path], effect.write.writes)]
            if rest != paths and effect.state not in GONE:
                parents.append(effect)
                paths = rest
        return parents[::-1]

    def add(self, effect_id: str, attempt: str, write: Write) -> Effect:
        effect = Effect(effect_id, len(self.ordered), attempt, write, changed_in=self.seals)
        self.ordered.append(effect)
        self.by_id[effect_id] = self._open[effect_id] = self.latest[write.identity] = effect
        return effect

    def move(self, effect: Effect, trigger: Trigger, reason: str | None = None) -> None:
        effect.state = TRANSITIONS[effect.state, trigger]
        effect.reason = reason
        effect.handed_over, effect.activity = False, Activity.UNSEEN
        effect.outlived = len(self.ordered)
        self.touch(effect)

    def touch(self, effect: Effect) -> None:
        effect.changed_in = self.seals
        self.changes.append(effect)
        beyond_recall = effect.write.kind is not Kind.UNDOABLE or effect.recall is Recall.USER
        final = effect.state is State.APPLIED and beyond_recall and not effect.unwanted
        if final or effect.state in GONE or effect.state is State.UNDO_FAILED:
            self._open.pop(effect.id, None)
        elif effect.id not in self._open:
            reopened = sorted([*self._open.values(), effect], key=lambda other: other.index)
            self._open = {other.id: other for other in reopened}

    def seal(self, final: list[Effect]) -> None:
        self.seals += 1
        self.finalise(final)

    def finalise(self, final: list[Effect]) -> None:
        for effect in final:
            del self._open[effect.id]
