"""The user undoes or restores a turn, through the control API or in an agent's own box."""

from collections.abc import Mapping
from dataclasses import replace

from revise_proxy.core.effects import State
from revise_proxy.core.errors import Cause, Refused
from revise_proxy.receipts import views
from revise_proxy.receipts.shapes import TurnReport
from revise_proxy.session import undoing
from revise_proxy.session.session import Session


async def undo(
    session: Session,
    turn: int | None,
    dry_run: bool = False,
    force: bool = False,
    seen: Mapping[str, State] | None = None,
    only_seen: bool = False,
) -> TurnReport:
    """With `only_seen`, the undo is refused if it would take an effect that is not in `seen`."""
    plan = undoing.plan_undo(session, turn, force)
    if only_seen:
        _check_all_seen(plan, seen or {})
    # Afterwards nothing would show which files a forced undo overwrote.
    files = await undoing.preview(session, plan) if dry_run or force else {}
    if not dry_run:
        await undoing.undo(session, plan, seen)
    return views.turn_report(session, "undo", plan, dry_run, files)


async def restore(
    session: Session,
    turn: int | None,
    dry_run: bool = False,
    seen: Mapping[str, State] | None = None,
    only_seen: bool = False,
) -> TurnReport:
    plan = undoing.plan_restore(session, turn)
    if only_seen:
        _check_all_seen(plan, seen or {})
    if not dry_run:
        not_sent = await undoing.restore(session, plan, seen)
        sent = [effect for effect in plan.effects if effect.id not in not_sent]
        plan = replace(plan, effects=sent, left=plan.left | not_sent)
    return views.turn_report(session, "restore", plan, dry_run, {})


def _check_all_seen(plan: undoing.TurnPlan, seen: Mapping[str, State]) -> None:
    """An agent that is still at work may have added to the turn since its preview."""
    if unseen := [effect.id for effect in plan.effects if effect.id not in seen]:
        message = f"the preview did not have {', '.join(unseen)}: look at it again"
        raise Refused(Cause.WRONG_STATE, message)
