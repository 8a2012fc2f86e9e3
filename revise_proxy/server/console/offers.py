"""What the user can do with effects now. Each label says what its button would really do."""

from typing import Literal, NotRequired, TypedDict

from revise_proxy.core.effects import Effect, Kind, State
from revise_proxy.core.gate import Gate
from revise_proxy.core.verdicts import is_restorable
from revise_proxy.receipts import next_steps
from revise_proxy.receipts.shapes import EffectView


class Offer(TypedDict):
    """A button, and the verdict that it sends."""

    verdict: Literal["keep", "drop", "restore"]
    label: str
    force: NotRequired[bool]


class Committable(TypedDict):
    """How much a commit would let go."""

    calls: int  # the proxy sends these
    commands: int  # the agent runs these, one after another


def for_effect(effect: Effect, view: EffectView) -> list[Offer]:
    if effect.busy:
        return []
    if view["undo_in_doubt"]:
        return [_keep("It still stands"), _drop("It was undone")]
    if effect.state is State.IN_DOUBT:
        return [_keep("It happened"), _drop("It did not")]
    if effect.state is State.UNDO_FAILED:
        return _after_failed_undo(effect, view)
    if is_restorable(effect):
        label = "Try again" if effect.state is State.FAILED else "Restore"
        return [_restore(_approving(label, view))]
    if view["held_for"] and not view["forbidden_by"]:
        label = "Approve" if view["held_for"] == "approval" else _approving("Keep", view)
        return [_keep(label), *_taking_back(effect)]
    return _taking_back(effect)


def committable(gate: Gate, views: dict[str, EffectView]) -> Committable:
    """`views` has every staged effect, by its id."""
    calls, commands = 0, list[Effect]()
    blocked: list[Effect] = []  # not stuck themselves, but behind one that is
    for effect in gate.effects.staged:
        if gate.stuck(effect):
            continue
        if views[effect.id]["waits_for"] or any(gate.parents_among(effect, reversed(blocked))):
            blocked.append(effect)
        elif effect.write.is_staged_command:
            commands.append(effect)
        elif effect.sendable and not any(gate.parents_among(effect, commands)):
            calls += 1
    return Committable(calls=calls, commands=len(commands))


def _after_failed_undo(effect: Effect, view: EffectView) -> list[Offer]:
    offers = [_keep("Leave it"), _drop("Undo again")]
    if is_restorable(effect):
        offers.append(_restore(_approving("Restore", view)))
    if next_steps.is_forcible(view):
        offers.append(Offer(verdict="drop", label="Overwrite", force=True))
    return offers


def _approving(label: str, view: EffectView) -> str:
    """The user's keep or restore of a call is also their approval of it."""
    return f"{label} and approve" if view["needs_approval"] else label


def _taking_back(effect: Effect) -> list[Offer]:
    has_undo = effect.write.kind is Kind.UNDOABLE
    if effect.is_running:
        return [_drop("End and undo" if has_undo else "End")]
    if effect.state is State.STAGED:
        return [_drop("Drop")]
    if effect.state is State.APPLIED and has_undo:
        return [_drop("Undo")]
    return []


def _keep(label: str) -> Offer:
    return Offer(verdict="keep", label=label)


def _drop(label: str) -> Offer:
    return Offer(verdict="drop", label=label)


def _restore(label: str) -> Offer:
    return Offer(verdict="restore", label=label)
