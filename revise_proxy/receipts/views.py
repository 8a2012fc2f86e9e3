"""A session as the control API gives it."""

from revise_proxy.core.attempts import Attempt
from revise_proxy.core.certificate import Mode
from revise_proxy.core.effects import GONE, Effect, State
from revise_proxy.core.plan import Action, Step
from revise_proxy.core.revisions import Revision
from revise_proxy.core.values import JsonObject
from revise_proxy.models.codec import ToolCall
from revise_proxy.session import turns
from revise_proxy.session.session import Session

UNSENT = (State.STAGED, State.IN_DOUBT)


def summary(session: Session) -> JsonObject:
    ledger, replica = session.ledger, session.affinity.replica
    return {
        "id": session.name,
        "version": ledger.version,
        "turn": session.transcript.turn,
        "turn_open": session.transcript.turn_open,
        "active": turns.is_active(session),
        "agent": session.profile.name,
        "hooks": session.transcript.hooked,
        "parked": session.transcript.parked,
        "unsent": sum(effect.state in UNSENT for effect in ledger.effects.open),
        "stopped": ledger.revisions.stopped_at is not None,
        "forbidden": list(ledger.revisions.forbidden),
        "replica": replica and str(replica),
        "updated_at": session.runtime.updated_at,
    }


def whole(session: Session) -> JsonObject:
    ledger = session.ledger
    artifacts = ledger.revisions.artifacts
    return summary(session) | {
        "revisions": [_revision(revision) for revision in ledger.revisions.since(0)],
        "attempts": [attempt(each) for each in ledger.attempts.by_id.values()],
        "effects": [effect(session, each) for each in ledger.effects.ordered],
        "artifacts": {
            name: {"version": artifacts[name].version, "value": artifacts[name].value}
            for name in ledger.revisions.typed_artifacts
        },
    }


def unsent(session: Session) -> list[JsonObject]:
    return [effect(session, each) for each in session.ledger.effects.open if each.state in UNSENT]


def with_changes(session: Session) -> list[Effect]:
    """The latest turn's effects that changed a file, or git's state."""
    ledger, turn = session.ledger, session.transcript.turn
    recent = (
        e for e in ledger.effects.ordered if ledger.attempts[e.attempt].labels["turn"] == turn
    )
    return [e for e in recent if any((e.trace or {}).get(k) for k in ("count", "uncovered", "git"))]


def effect(session: Session, effect: Effect) -> JsonObject:
    gate, write = session.ledger.gate, effect.write
    why_held = gate.why_held(effect)
    approval = "approval" if gate.awaits_approval(effect) else None
    staged = effect.state is State.STAGED
    rule = gate.forbidding(write.names) if staged else None
    return {
        "id": effect.id,
        "server": write.server or None,
        "tool": write.tool,
        "arguments": write.arguments,
        "command": write.delivery.get("command"),
        "changes": effect.trace,
        "confirmed": not write.delegated or (effect.result or {}).get("confirmed", True),
        "outdated_by": effect.outdated_by,
        "kind": write.kind,
        "state": effect.state,
        "held_for": "verdict" if why_held else approval,
        "decided_by": effect.decided_by,
        "reason": why_held or effect.reason,
        "forbidden_by": rule,
        "waits_for": [p.id for p in gate.blocking_parents(effect)] if staged else [],
        "attempt": effect.attempt,
        "turn": session.ledger.attempts[effect.attempt].labels.get("turn"),
        "reads": [str(path) for path in write.reads],
        "writes": [str(path) for path in write.writes],
    }


def receipt(session: Session, revision: Revision) -> JsonObject:
    ledger = session.ledger
    plan = ledger.plans[revision.id]
    effects = {ledger.effects[e].attempt: ledger.effects[e] for e in reversed(plan.effects)}
    at_large = [
        known
        for known in session.transcript.at_large.get(revision.id, ())
        if ledger.attempts[known.request].certificate.taint(revision)
    ]
    running = session.transcript.handed_over
    arrived = ((known, ledger.attempts[known.attempt]) for known in at_large if known.attempt)
    return _revision(revision) | {
        "scope": plan.scope,
        "actions": [_action(session, step, effects.get(step.attempt)) for step in plan.steps],
        "unsafe_effects": list(plan.unsafe_effects),
        "effects": [effect(session, ledger.effects[each]) for each in plan.effects],
        # Calls that left before the revision. One that comes back over MCP, or to a hook, is
        # refused; any other is beyond our reach.
        "released": [_call(known.call) for known in at_large if known.attempt is None]
        + [
            {
                "id": running[e.id].call,
                "tool": e.write.tool,
                "arguments": e.write.arguments,
                "effect": e.id,
            }
            for e in reversed(effects.values())
            if e.id in running
        ],
        "refused": [_call(known.call) for known, its in arrived if "refused" in its.labels],
        "hooks": session.transcript.hooked,
        "review": _review(session, revision),
    }


def _call(call: ToolCall) -> JsonObject:
    return {"id": call.id, "tool": call.name, "arguments": call.arguments}


def _revision(revision: Revision) -> JsonObject:
    return {
        "id": revision.id,
        "version": revision.version,
        "op": revision.op,
        "artifact": revision.artifact,
        "text": revision.text,
        "about": [str(path) for path in revision.about],
        "delta": [str(path) for path in revision.delta],
        "forbid": revision.forbid,
        "lift": revision.lift,
    }


def attempt(attempt: Attempt) -> JsonObject:
    certificate = attempt.certificate
    coarse = attempt.labels.get("coarse") and certificate.mode is Mode.COMPLETE
    return {
        "id": attempt.id,
        "parents": list(certificate.parents),
        "usage": None,
        **{name: value for name, value in attempt.labels.items() if name != "coarse"},
        "state": attempt.phase,
        "version": certificate.version,
        "reads": [str(read) for read in certificate.reads],
        "mode": Mode.COARSE if coarse else certificate.mode,
        "started_at": attempt.started_at,
        "finished_at": attempt.finished_at,
    }


def _action(session: Session, step: Step, effect: Effect | None) -> JsonObject:
    labels = session.ledger.attempts[step.attempt].labels
    action, reason = step.action, step.reason
    if effect is not None and action is Action.RECOMPUTE:
        # For a write, the evidence only opens the question, and a verdict may close it either way.
        void = effect.state in GONE or effect.unwanted or session.ledger.gate.why_held(effect)
        if effect.state is State.SENDING:
            action, reason = Action.CONTINUE, f"{reason}, but {effect.id} had already started"
        elif not void and effect.decided_by:
            action, reason = Action.REUSE, f"{reason}; the {effect.decided_by} kept {effect.id}"
        elif not void:
            stands = "had already happened" if effect.state is State.APPLIED else "stands"
            action, reason = Action.REUSE, f"{reason}, but {effect.id} {stands}"
        elif effect.state in (State.STAGED, State.DROPPED):
            action = Action.AVOID
    shown: JsonObject = {
        name: labels[name] for name in ("kind", "discarded", "abort") if name in labels
    }
    return {"attempt": step.attempt, "action": action, "reason": reason, **shown}


def _review(session: Session, revision: Revision) -> JsonObject | None:
    review = session.reviewer.latest
    if review is None or review.version < revision.version:
        return None
    return {"running": session.reviewer.running, "problem": review.problem}
