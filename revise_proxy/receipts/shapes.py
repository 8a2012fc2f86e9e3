"""The JSON that the control API gives. Users script against these keys, so none is renamed."""

from typing import Literal, NotRequired, TypedDict

from revise_proxy.core.attempts import Phase
from revise_proxy.core.certificate import Mode
from revise_proxy.core.effects import Decider, Kind, State
from revise_proxy.core.labels import AttemptKind, Labels, Trace
from revise_proxy.core.plan import Action, Scope
from revise_proxy.core.revisions import Op
from revise_proxy.core.values import Json, JsonObject
from revise_proxy.receipts.standing import Standing


class EffectView(TypedDict):
    id: str
    server: str | None  # None for one of the agent's built-in tools
    tool: str
    arguments: JsonObject
    command: str | None
    changes: Trace | None
    confirmed: bool  # False if the agent never reported the end of the call
    outdated_by: str | None
    kind: Kind
    state: State
    standing: Standing
    held_for: Literal["verdict", "approval"] | None
    decided_by: Decider | None
    reason: str | None
    forbidden_by: str | None
    waits_for: list[str]
    attempt: str
    turn: int | None
    reads: list[str]
    writes: list[str]


class AttemptView(Labels):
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
    running: bool
    problem: str | None


class RevisionView(TypedDict):
    id: str
    version: int
    op: Op
    artifact: str
    text: str
    about: list[str]
    delta: list[str]
    forbid: str | None
    lift: str | None
    # For a message that was not plainly a correction: where its review stands.
    provisional: Literal["pending", "cleared", "upheld"] | None


class Receipt(RevisionView):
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
    id: str
    version: int
    turn: int
    turn_open: bool
    active: bool
    agent: str
    hooks: bool
    parked: bool
    unsent: int
    stopped: bool
    forbidden: list[str]
    replica: str | None
    updated_at: float


class ArtifactView(TypedDict):
    version: int
    value: Json


class SessionView(SessionSummary):
    revisions: list[RevisionView]
    attempts: list[AttemptView]
    effects: list[EffectView]
    artifacts: dict[str, ArtifactView]
