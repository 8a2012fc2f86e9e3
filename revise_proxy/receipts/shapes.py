"""The JSON that the control API gives. Users script against these keys, so none is renamed."""

from typing import TYPE_CHECKING, Literal, NotRequired, TypedDict

from revise_proxy.core.attempts import Phase
from revise_proxy.core.certificate import Mode
from revise_proxy.core.effects import Decider, Kind, State
from revise_proxy.core.labels import AttemptKind, FileUndo, Labels, Trace
from revise_proxy.core.plan import Action, Scope
from revise_proxy.core.revisions import Op
from revise_proxy.core.values import Json, JsonObject
from revise_proxy.receipts.standing import Standing

if TYPE_CHECKING:  # the command line loads this module, and has no need of a session
    from revise_proxy.session.coverage import Coverage


class BreachView(TypedDict):
    """Files that a rule forbids, and that changed while a call ran."""

    rule: str
    paths: list[str]
    claimed: bool  # the call names them, so the change is taken to be its own


class EffectView(TypedDict):
    """One write, and where it stands."""

    id: str
    server: str | None  # None for one of the agent's built-in tools
    tool: str
    arguments: JsonObject
    command: str | None
    changes: Trace | None
    confirmed: bool  # False if the agent never reported the end of the call
    ended: bool  # a command that the proxy cut short
    protected: bool  # a running command that no model's verdict may cut short
    outdated_by: str | None
    kind: Kind
    state: State
    standing: Standing
    held_for: Literal["verdict", "approval"] | None
    needs_approval: bool  # its rule asks for approval, which a keep or a restore of it would give
    undo_in_doubt: bool  # what is in doubt is its undo, so a keep says that the call still stands
    decided_by: Decider | None
    reason: str | None
    forbidden_by: str | None
    breaches: list[BreachView]
    waits_for: list[str]  # the oldest few
    attempt: str
    turn: int | None
    reads: list[str]
    writes: list[str]


class AttemptView(Labels):
    """One model request, read or decision to write."""

    id: str
    state: Phase
    version: int
    reads: list[str]
    mode: Mode
    started_at: float | None
    finished_at: float | None


class CallView(TypedDict):
    """A call as the model made it."""

    id: str
    tool: str
    arguments: Json
    effect: NotRequired[str]


class ActionView(TypedDict):
    """What a revision meant for one attempt."""

    attempt: str
    action: Action
    reason: str
    kind: NotRequired[AttemptKind]
    discarded: NotRequired[list[str]]
    abort: NotRequired[str]


class ReviewView(TypedDict):
    """Whether the review of a revision is still running, or why it failed."""

    running: bool
    problem: str | None


class RevisionView(TypedDict):
    """What the user said or changed."""

    id: str
    version: int
    op: Op
    artifact: str
    text: str
    about: list[str]
    unmatched: list[str]  # paths given for `about` that name nothing, so that nothing is spared
    delta: list[str]
    forbid: str | None
    lift: str | None
    turn: int
    # For a message that was not plainly a correction: where its review stands.
    provisional: Literal["pending", "cleared", "upheld"] | None


class Receipt(RevisionView):
    """A revision, with what it stopped, held, dropped and kept."""

    scope: Scope
    actions: list[ActionView]
    unsafe_effects: list[str]  # affected, and already started beyond recall
    effects: list[EffectView]
    # Calls that left before the revision. One that comes back over MCP, or to a hook, is
    # refused; any other is beyond our reach.
    released: list[CallView]
    refused: list[CallView]
    hooks: bool
    review: ReviewView | None


class SessionSummary(TypedDict):
    """A session as it appears in a list."""

    id: str
    title: str  # the first words of its first turn; empty if the proxy never saw any
    version: int
    turn: int
    turn_open: bool
    active: bool
    agent: str
    hooks: bool
    parked: bool
    unsent: int
    waiting: int  # effects that are held, in doubt or not undone, and so wait for the user
    stopped: bool
    forbidden: list[str]  # the session's own rules
    rules: dict[str, str]  # every `forbid` rule in force, with its scope
    replica: str | None
    updated_at: float


class ArtifactView(TypedDict):
    version: int
    value: Json


class TurnView(TypedDict):
    turn: int
    title: str


class SessionView(SessionSummary):
    """A session with its history."""

    coverage: "list[Coverage]"
    turns: list[TurnView]
    revisions: list[RevisionView]
    attempts: list[AttemptView]
    effects: list[EffectView]
    artifacts: dict[str, ArtifactView]


class VerdictView(TypedDict):
    """The effects that a verdict changed."""

    effects: list[EffectView]
    refused: dict[str, str]  # why each call that was to be sent has not been


class CommitView(VerdictView):
    """The effects that a commit covered, sent or not."""

    failure: str | None  # what stopped the rest


class LeftView(EffectView):
    """An effect that the undo or restore of a turn left alone, and why."""

    why: str


class TurnReport(TurnView):
    """What an undo or a restore of a turn did or, in a dry run, would do."""

    action: Literal["undo", "restore"]
    dry_run: bool
    force: bool
    complete: bool  # whether that is all that the turn changed
    effects: list[EffectView]  # those that it covers, as they now stand
    files: dict[str, list[FileUndo]]  # by effect: the plan of a dry run, or of a forced undo
    left: list[LeftView]  # the turn's other changes, which stay as they are
