"""A session as the control API gives it."""

from collections.abc import Iterable
from typing import Literal

from revise_proxy.conversation.connection import Via
from revise_proxy.core.attempts import Attempt
from revise_proxy.core.certificate import Mode
from revise_proxy.core.effects import GONE, Activity, Effect, State
from revise_proxy.core.labels import FileUndo
from revise_proxy.core.plan import Action, PlannedAction
from revise_proxy.core.revisions import Revision
from revise_proxy.models.codec import ToolCall
from revise_proxy.receipts.blockers import Blockers
from revise_proxy.receipts.shapes import (
    ActionView,
    AttemptView,
    CallView,
    CommitView,
    EffectView,
    Receipt,
    ReviewView,
    RevisionView,
    SessionSummary,
    SessionView,
    TurnReport,
    TurnView,
)
from revise_proxy.receipts.standing import standing_of
from revise_proxy.session import judging, turns
from revise_proxy.session.committing import Committed
from revise_proxy.session.coverage import coverage_of
from revise_proxy.session.session import Session
from revise_proxy.session.undoing import TurnPlan

UNSENT = (State.STAGED, State.IN_DOUBT)
_STUCK = (State.IN_DOUBT, State.UNDO_FAILED)
_UNSETTLED = (State.STAGED, State.SENDING, State.UNDOING, *_STUCK)


def summary(session: Session) -> SessionSummary:
    ledger, replica = session.ledger, session.affinity.replica
    stuck = sum(effect.state in _STUCK for effect in ledger.effects.ordered)
    return {
        "id": session.name,
        "title": next(iter(session.transcript.turn_log.titles.values()), ""),
        "version": ledger.version,
        "turn": session.transcript.turn,
        "turn_open": session.transcript.turn_open,
        "active": turns.is_active(session),
        "agent": session.profile.name,
        "hooks": session.connection.gates_builtins is Via.HOOK,
        "parked": session.transcript.parked,
        "unsent": sum(effect.state in UNSENT for effect in ledger.effects.open),
        "waiting": len(judging.all_held(session)) + stuck,
        "stopped": ledger.revisions.stopped_at is not None,
        "forbidden": list(ledger.revisions.forbidden),
        "rules": ledger.revisions.in_force,
        "replica": str(replica) if replica else None,
        "updated_at": session.runtime.updated_at,
    }


def whole(session: Session) -> SessionView:
    ledger = session.ledger
    artifacts = ledger.revisions.artifacts
    return {
        **summary(session),
        "coverage": coverage_of(session),
        "turns": [_turn(session, turn) for turn in range(1, session.transcript.turn + 1)],
        "revisions": [_revision(session, revision) for revision in ledger.revisions.since(0)],
        "attempts": [attempt(each) for each in ledger.attempts.by_id.values()],
        "effects": effects(session, ledger.effects.ordered),
        "artifacts": {
            name: {"version": artifacts[name].version, "value": artifacts[name].value}
            for name in ledger.revisions.typed_artifacts
        },
    }


def of_turn(session: Session, turn: int) -> SessionView:
    """The session as far as one turn goes. Whatever is unsettled is shown with every turn."""
    turns.require(session, turn)
    view = whole(session)
    view["revisions"] = [each for each in view["revisions"] if each["turn"] == turn]
    view["attempts"] = [each for each in view["attempts"] if each["turn"] == turn]
    view["effects"] = [
        each
        for each in view["effects"]
        if each["turn"] == turn or each["held_for"] or each["state"] in _UNSETTLED
    ]
    return view


def turn_report(
    session: Session,
    action: Literal["undo", "restore"],
    plan: TurnPlan,
    dry_run: bool,
    files: dict[str, list[FileUndo]],
) -> TurnReport:
    if dry_run:
        failed = any(file["action"] == "leave" for each in files.values() for file in each)
    else:
        failed = any(each.state in (State.FAILED, *_STUCK) for each in plan.effects)
    left = effects(session, (session.ledger.effects[name] for name in plan.left))
    return {
        **_turn(session, plan.turn),
        "action": action,
        "dry_run": dry_run,
        "force": plan.force,
        "complete": not (failed or left),
        "effects": effects(session, plan.effects),
        "files": files,
        "left": [{**each, "why": plan.left[each["id"]]} for each in left],
    }


def committed(session: Session, commit: Committed) -> CommitView:
    return {
        "effects": effects(session, commit.effects),
        "refused": {name: str(refusal) for name, refusal in commit.report.refused.items()},
        "failure": commit.report.failure,
    }


def unsent(session: Session) -> list[EffectView]:
    return effects(session, (each for each in session.ledger.effects.open if each.state in UNSENT))


def with_changes(session: Session, turn: int | None = None) -> list[Effect]:
    """The effects of a turn, by default the latest, that changed a file or git's state."""
    if turn is None:
        turn = session.transcript.turn
    else:
        turns.require(session, turn)
    return [
        effect
        for effect in session.ledger.effects.ordered
        if turns.turn_of(session, effect) == turn
        and (trace := effect.trace)
        and (trace["count"] or trace["uncovered"] or trace["git"])
    ]


def effects(session: Session, chosen: Iterable[Effect]) -> list[EffectView]:
    blockers = Blockers(session.ledger.gate)
    return [_effect(session, each, blockers) for each in chosen]


def effect(session: Session, effect: Effect) -> EffectView:
    """For several, `effects` costs far less than a call of this for each."""
    return effects(session, [effect])[0]


def _effect(session: Session, effect: Effect, blockers: Blockers) -> EffectView:
    gate, write = session.ledger.gate, effect.write
    why_held, staged = gate.why_held(effect), effect.state is State.STAGED
    held_for: Literal["verdict", "approval"] | None = None
    if why_held:
        held_for = "verdict"
    elif gate.awaits_approval(effect):
        held_for = "approval"
    return {
        "id": effect.id,
        "server": write.server or None,
        "tool": write.tool,
        "arguments": write.arguments,
        "command": write.delivery.get("command"),
        "changes": effect.trace,
        "confirmed": effect.end_was_reported,
        "ended": effect.was_ended,
        "protected": effect.activity is Activity.PROTECTED,
        "outdated_by": effect.outdated_by,
        "kind": write.kind,
        "state": effect.state,
        "standing": standing_of(gate, effect),
        "held_for": held_for,
        "needs_approval": write.needs_approval and not effect.approved,
        "undo_in_doubt": effect.state is State.IN_DOUBT and effect.unwanted,
        "decided_by": effect.decided_by,
        "reason": why_held or effect.reason,
        "forbidden_by": gate.forbidding(write.names) if staged else None,
        "breaches": [
            {"rule": each.rule, "paths": list(each.paths), "claimed": each.claimed}
            for each in effect.breaches
        ],
        "waits_for": [parent.id for parent in blockers.of(effect)] if staged else [],
        "attempt": effect.attempt,
        "turn": session.ledger.attempts[effect.attempt].labels.get("turn"),
        "reads": [str(path) for path in write.reads],
        "writes": [str(path) for path in write.writes],
    }


def attempt(attempt: Attempt) -> AttemptView:
    certificate, labels = attempt.certificate, attempt.labels.copy()
    coarse = labels.pop("coarse", False) and certificate.mode is Mode.COMPLETE
    return {
        "id": attempt.id,
        "parents": list(certificate.parents),
        "usage": None,
        **labels,
        "state": attempt.phase,
        "version": certificate.version,
        "reads": [str(read) for read in certificate.reads],
        "mode": Mode.COARSE if coarse else certificate.mode,
        "started_at": attempt.started_at,
        "finished_at": attempt.finished_at,
    }


def receipt(session: Session, revision: Revision) -> Receipt:
    ledger = session.ledger
    revision, plan = ledger.revisions.by_id[revision.id], ledger.plans[revision.id]
    by_attempt = {ledger.effects[e].attempt: ledger.effects[e] for e in reversed(plan.effects)}
    released, refused = _stale_calls(session, revision)
    return {
        **_revision(session, revision),
        "scope": plan.scope,
        "actions": [_action(session, a, by_attempt.get(a.attempt)) for a in plan.actions],
        "unsafe_effects": list(plan.unsafe_effects),
        "effects": effects(session, (ledger.effects[each] for each in plan.effects)),
        "released": released + _running_builtins(session, list(reversed(by_attempt.values()))),
        "refused": refused,
        "hooks": session.connection.gates_builtins is Via.HOOK,
        "review": _review(session, revision),
    }


def _stale_calls(session: Session, revision: Revision) -> tuple[list[CallView], list[CallView]]:
    """The calls that the agent had been given: those yet to reach the gate, and those refused."""
    attempts, to_come, refused = session.ledger.attempts, [], []
    for released in session.transcript.unclaimed_calls_at_revision.get(revision.id, ()):
        if not attempts[released.request].certificate.taint(revision):
            continue
        if released.attempt is None:
            to_come.append(_call(released.call))
        elif "refused" in attempts[released.attempt].labels:
            refused.append(_call(released.call))
    return to_come, refused


def _running_builtins(session: Session, in_play: list[Effect]) -> list[CallView]:
    running = session.transcript.handed_over
    return [
        CallView(id=running[e.id].call, tool=e.write.tool, arguments=e.write.arguments, effect=e.id)
        for e in in_play
        if e.id in running
    ]


def _call(call: ToolCall) -> CallView:
    return {"id": call.id, "tool": call.name, "arguments": call.arguments}


def _revision(session: Session, revision: Revision) -> RevisionView:
    provisional: Literal["pending", "cleared", "upheld"] | None = None
    if revision in session.ledger.revisions.pending:
        provisional = "pending"
    elif revision.provisional:
        provisional = "upheld" if revision.delta else "cleared"
    return {
        "id": revision.id,
        "version": revision.version,
        "op": revision.op,
        "artifact": revision.artifact,
        "text": revision.text,
        "about": [str(path) for path in revision.about],
        "unmatched": [str(path) for path in revision.unmatched],
        "delta": [str(path) for path in revision.delta],
        "forbid": revision.forbid,
        "lift": revision.lift,
        "turn": session.transcript.turn_log.turn_of[revision.id],
        "provisional": provisional,
    }


def _turn(session: Session, turn: int) -> TurnView:
    return {"turn": turn, "title": session.transcript.turn_log.titles.get(turn, "")}


def _action(session: Session, planned: PlannedAction, effect: Effect | None) -> ActionView:
    action, reason = planned.action, planned.reason
    if effect is not None and action is Action.RECOMPUTE:
        action, reason = _as_judged(session, effect, reason)
    view = ActionView(attempt=planned.attempt, action=action, reason=reason)
    labels = session.ledger.attempts[planned.attempt].labels
    if "kind" in labels:
        view["kind"] = labels["kind"]
    if "discarded" in labels:
        view["discarded"] = labels["discarded"]
    if "abort" in labels:
        view["abort"] = labels["abort"]
    return view


def _as_judged(session: Session, effect: Effect, reason: str) -> tuple[Action, str]:
    """For a write, the evidence only opens the question, and a verdict may close it either way."""
    if effect.state is State.SENDING:
        return Action.CONTINUE, f"{reason}, but {effect.id} had already started"
    if effect.state in GONE or effect.unwanted or session.ledger.gate.why_held(effect):
        never_ran = effect.state in (State.STAGED, State.DROPPED)
        return (Action.AVOID if never_ran else Action.RECOMPUTE), reason
    if effect.decided_by:
        return Action.REUSE, f"{reason}; the {effect.decided_by} kept {effect.id}"
    if effect.state is State.APPLIED:
        return Action.REUSE, f"{reason}, but {effect.id} had already happened"
    return Action.REUSE, f"{reason}, but {effect.id} stands"


def _review(session: Session, revision: Revision) -> ReviewView | None:
    review = session.reviewer.latest
    if review is None or review.version < revision.version:
        return None
    return {"running": session.reviewer.running, "problem": review.problem}
