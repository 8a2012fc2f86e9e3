"""The user undoes or restores a turn, through the control API or in an agent's own box."""

from collections.abc import Mapping
from dataclasses import replace

from revise_proxy.core.effects import State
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
) -> TurnReport:
    plan = undoing.plan_undo(session, turn, force)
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
) -> TurnReport:
    plan = undoing.plan_restore(session, turn)
    if not dry_run:
        not_sent = await undoing.restore(session, plan, seen)
        sent = [effect for effect in plan.effects if effect.id not in not_sent]
        plan = replace(plan, effects=sent, left=plan.left | not_sent)
    return views.turn_report(session, "restore", plan, dry_run, {})
