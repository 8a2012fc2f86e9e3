"""Undo a whole turn, or bring it back. Each is one verdict of the user's on that turn's effects."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from revise_proxy.conversation.connection import Via
from revise_proxy.core.effects import GONE, Activity, Decider, Effect, Kind, State
from revise_proxy.core.errors import Cause, Refused
from revise_proxy.core.events import Judged
from revise_proxy.core.labels import FileUndo
from revise_proxy.core.verdicts import Verdicts, is_restorable, why_no_undo
from revise_proxy.session import judging, turns
from revise_proxy.session.files import step_of
from revise_proxy.session.session import Session
from revise_proxy.workspace.repositories import HISTORY

_UNREPORTED = "the agent never reported that it ran, so these changes may be your own"
_WHY_NOT_UNDOABLE = {
    State.SENDING: "it may still be running",
    State.IN_DOUBT: "nobody knows whether it took effect",
}


@dataclass(frozen=True, slots=True)
class TurnPlan:
    """What an undo or a restore of one turn covers. Making a plan changes nothing."""

    turn: int
    effects: list[Effect] = field(default_factory=list)  # in the order that they are dealt with
    left: dict[str, str] = field(default_factory=dict)  # why each other change stays, by effect
    force: bool = False


def plan_undo(session: Session, turn: int | None = None, force: bool = False) -> TurnPlan:
    """With no `turn`, it is the last one that changed anything and has not been undone."""
    if turn is None:
        turn = _last_to_undo(session)
    changes = list(filter(is_a_change, turns.effects_of(session, turn)))
    if not changes:
        raise Refused(Cause.WRONG_STATE, f"turn {turn} has nothing to undo")
    left = {effect.id: why for effect in changes if (why := _why_it_stays(effect, force))}
    taken = Verdicts(session.ledger.gate).with_dependants(e for e in changes if e.id not in left)
    for effect in taken:
        left.pop(effect.id, None)
        if effect.trace and HISTORY in effect.trace["git"]:
            left[effect.id] = f"only its files go back, as {why_no_undo(effect)}"
    return TurnPlan(turn, judging.oldest_first(session, taken)[::-1], left, force)


async def preview(session: Session, plan: TurnPlan) -> dict[str, list[FileUndo]]:
    """What an undo would do to the files of each effect that has changed any."""
    in_place = (State.APPLIED, State.UNDO_FAILED)
    edits = [effect for effect in plan.effects if effect.state in in_place and step_of(effect)]
    return await session.files.preview(edits, plan.force) if edits else {}


async def undo(session: Session, plan: TurnPlan, seen: Mapping[str, State] | None = None) -> None:
    """Carry out a plan, and wait until each effect is undone or has failed to be."""
    if not plan.effects:
        return
    drop = tuple(effect.id for effect in plan.effects)
    await judging.carry_out(session, lambda: _verdict(session, drop=drop), seen, plan.force)
    await _close_undone_turn(session, plan.turn)


def plan_restore(session: Session, turn: int | None = None) -> TurnPlan:
    """With no `turn`, it is the one that was undone last."""
    if turn is None:
        turn = _last_undone(session)
    wanted = judging.oldest_first(session, taken_back(turns.effects_of(session, turn)))
    if not wanted:
        raise Refused(Cause.WRONG_STATE, f"turn {turn} has nothing to restore")
    verdicts, plan = Verdicts(session.ledger.gate), TurnPlan(turn)
    restored: set[str] = set()
    for effect in wanted:
        try:
            if is_restorable(effect):
                verdicts.check_restore(effect, together=restored)
        except Refused as refusal:
            plan.left[effect.id] = str(refusal)
        else:
            plan.effects.append(effect)
            restored.add(effect.id)
    return plan


async def restore(
    session: Session, plan: TurnPlan, seen: Mapping[str, State] | None = None
) -> dict[str, str]:
    """Carry out a plan. Returns why any effect that should have run again has not."""
    # An undo that changed nothing has only to be called off.
    keep = tuple(e.id for e in plan.effects if not is_restorable(e))
    gone = tuple(e.id for e in plan.effects if is_restorable(e))
    await judging.carry_out(session, lambda: _verdict(session, keep=keep, restore=gone), seen)
    return judging.not_redone(session, plan.effects)


def _verdict(
    session: Session, keep: judging.Ids = (), drop: judging.Ids = (), restore: judging.Ids = ()
) -> Judged:
    return Judged(Decider.USER, session.ledger.version, keep, drop, restore, whole_turn=True)


def is_a_change(effect: Effect) -> bool:
    """Whether an effect's change is still in place, or would be made at the next commit."""
    write, trace = effect.write, effect.trace
    if effect.state in GONE:
        return False
    if effect.state is not State.APPLIED or not write.delegated:
        return True
    if trace is not None:
        return bool(trace["count"] or trace["uncovered"] or trace["git"])
    # A built-in tool that names no file and runs no command, such as a to-do list, is no change.
    return "command" in write.delivery or any(path.path for path in write.writes)


def _why_it_stays(effect: Effect, force: bool) -> str | None:
    if effect.activity is Activity.PROTECTED:
        return "it is still running, and must not be cut in half"
    if effect.state in _WHY_NOT_UNDOABLE and not effect.is_running:
        return _WHY_NOT_UNDOABLE[effect.state]
    if effect.state is not State.APPLIED or effect.unwanted:
        return None
    if effect.write.kind is not Kind.UNDOABLE:
        return why_no_undo(effect)
    if not (effect.end_was_reported or force):
        return _UNREPORTED
    return None


def _last_to_undo(session: Session) -> int:
    """The latest turn with a change, even one with no undo: an older turn was not asked for."""
    effects = session.ledger.effects.ordered
    undone = {turns.turn_of(session, e) for e in effects if e.dropped_with_turn and e.unwanted}
    candidates = [
        turn
        for effect in filter(is_a_change, effects)
        if (turn := turns.turn_of(session, effect)) not in undone
        or not _why_it_stays(effect, force=True)
    ]
    if not candidates:
        raise Refused(Cause.WRONG_STATE, "there is nothing to undo in this session")
    return max(candidates)


def _last_undone(session: Session) -> int:
    undone = [
        e for e in session.ledger.effects.changes if e.dropped_with_turn and _is_taken_back(e)
    ]
    if not undone:
        raise Refused(Cause.WRONG_STATE, "no turn is undone, so name the calls to restore")
    return turns.turn_of(session, undone[-1])


def taken_back(effects: list[Effect]) -> list[Effect]:
    """The effects to restore: those that the turn's undo took, or else all that were dropped."""
    if any(effect.dropped_with_turn for effect in effects):
        effects = [effect for effect in effects if effect.dropped_with_turn]
    return list(filter(_is_taken_back, effects))


def _is_taken_back(effect: Effect) -> bool:
    """Whether an effect was dropped or undone, and has not been restored."""
    if effect.state is State.FAILED:
        return effect.dropped_with_turn and effect.write.kind is Kind.UNDOABLE
    return effect.unwanted and effect.state in (*GONE, State.UNDO_FAILED)


async def _close_undone_turn(session: Session, undone: int) -> None:
    """End an undone turn that nobody is at work on, so that the next may make the same calls."""
    transcript = session.transcript
    async with session.runtime.locked() as recorder:
        is_seen = session.connection.commits is Via.MODEL_ROUTE
        is_idle = is_seen and not (turns.threads_are_busy(session) or transcript.inbox.waiting)
        if not transcript.turn_open or (is_idle and undone == transcript.turn):
            turns.close_turn(session, recorder)
