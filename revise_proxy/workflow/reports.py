"""Receipts and reports, as plain JSON."""

from collections import Counter
from collections.abc import Sequence

from revise_proxy.core.effects import Effect
from revise_proxy.core.ledger import Ledger
from revise_proxy.core.plan import Action, Scope
from revise_proxy.core.revisions import Op, Revision
from revise_proxy.core.values import JsonObject
from revise_proxy.workflow.memory import CallKind, Entry, Memory
from revise_proxy.workflow.work import Work


def receipt(ledger: Ledger, revision: Revision) -> JsonObject:
    plan = ledger.plans[revision.id]
    steps = ((step, ledger.attempts[step.attempt].labels["node"]) for step in plan.actions)
    return {
        "id": revision.id,
        "version": revision.version,
        "op": revision.op,
        "delta": [str(path) for path in revision.delta],
        "scope": plan.scope,
        "actions": [
            {"attempt": step.attempt, "node": node, "action": step.action, "reason": step.reason}
            for step, node in steps
        ],
        "unsafe_effects": list(plan.unsafe_effects),
        "effects": [_effect(ledger, ledger.effects[effect]) for effect in plan.effects],
    }


def queued(version: int, op: Op) -> JsonObject:
    """The receipt under the baseline `wait`, which does nothing until the run has ended."""
    lists: JsonObject = {name: [] for name in ("delta", "actions", "unsafe_effects", "effects")}
    return {"id": f"r{version}", "version": version, "op": op, "scope": Scope.RESTART, **lists}


def report(
    ledger: Ledger, executed: Sequence[Work], kept: Sequence[Work], memory: Memory, seconds: float
) -> JsonObject:
    """`kept` is the work that the result is made of."""
    standing, asked = set(kept), _requests(memory.made)
    of_models = {"made": asked, "remembered": _requests(memory.remembered)}
    of_models["aborted"] = [entry for entry in asked if entry.cancelled]
    first_run: dict[str, int] = {}
    for work in executed:
        first_run.setdefault(work.node, work.version)
    return {
        "version": ledger.version,
        "actions": [
            {"attempt": w.attempt, "node": w.node, "action": _action(w, ledger.version, first_run)}
            for w in kept
        ],
        "calls": dict(Counter(work.node for work in executed)),
        "cancelled": dict(Counter(work.node for work in executed if work.cancelled)),
        "model_calls": len(asked),
        "tokens": _tokens(asked),
        "model": {
            fate: {"calls": len(entries), "tokens": _tokens(entries)}
            for fate, entries in of_models.items()
        },
        "other_calls": {
            "made": len(others := _others(memory.made)),
            "remembered": len(_others(memory.remembered)),
            "aborted": sum(entry.cancelled for entry in others),
        },
        "seconds": {
            "total": seconds,
            "nodes": sum(work.seconds for work in executed),
            "wasted": sum(work.seconds for work in executed if work not in standing),
            "model": sum(entry.seconds for entry in asked),
        },
        "effects": [_effect(ledger, effect) for effect in ledger.effects.ordered],
    }


def _requests(entries: Sequence[Entry]) -> list[Entry]:
    """Those that reach a model. A model that only wraps another is not counted twice."""
    models = (entry for entry in entries if entry.request.kind is CallKind.MODEL)
    return [e for e in models if all(c.request.kind is not CallKind.MODEL for c in e.calls)]


def _others(entries: Sequence[Entry]) -> list[Entry]:
    return [entry for entry in entries if entry.request.kind is not CallKind.MODEL]


def _tokens(entries: Sequence[Entry]) -> JsonObject:
    return {
        part: sum(entry.usage.get(f"{part}_tokens", 0) for entry in entries)
        for part in ("prompt", "cached", "completion")
    }


def _action(work: Work, version: int, first_run: dict[str, int]) -> str:
    """What became of it after the last revision."""
    if work.version == version:
        return Action.RECOMPUTE if first_run.get(work.node, version) < version else "run"
    return Action.CONTINUE if work.ended_at in (None, version) else Action.REUSE


def _effect(ledger: Ledger, effect: Effect) -> JsonObject:
    return {
        "id": effect.id,
        "node": ledger.attempts[effect.attempt].labels["node"],
        "tool": effect.write.tool,
        "arguments": effect.write.arguments,
        "state": effect.state,
        "reason": effect.reason,
    }
