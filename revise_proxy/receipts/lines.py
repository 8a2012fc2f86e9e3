"""The few lines that the proxy adds to a response, for the user to read in the agent's window."""

from collections.abc import Iterator, Sequence

from revise_proxy.conversation.connection import Via
from revise_proxy.conversation.notices import TAG
from revise_proxy.conversation.rewrite import unreported
from revise_proxy.core.effects import Decider, State
from revise_proxy.core.revisions import Op, Revision
from revise_proxy.receipts import breaches, layout, reports, views, wording
from revise_proxy.receipts.reports import Report
from revise_proxy.receipts.shapes import EffectView
from revise_proxy.receipts.standing import Standing
from revise_proxy.session import turns
from revise_proxy.session.session import Session

SUPERSEDED = f"{TAG} Stopped for your newer message."
PAUSED = f"{TAG} Paused for your message."
NO_HOOKS = (
    f"{TAG} The agent's hooks are not running, so what you type takes effect only at its next "
    "request. `revise-proxy say` still takes effect at once."
)

_TAKEN_BACK = (Standing.UNDONE, Standing.NOT_UNDONE, Standing.DROPPED, Standing.ENDED)
_FAILED = (State.FAILED, State.UNDO_FAILED)


def receipts(session: Session, revisions: Sequence[Revision]) -> list[str]:
    """A receipt for each revision that changed something. An effect is shown only with the last."""
    shown = [revision for revision in revisions if _is_worth_a_line(session, revision)]
    texts = []
    for revision in shown:
        receipt = views.receipt(session, revision)
        if any(later.delta for later in shown if later.version > revision.version):
            receipt["effects"], receipt["refused"], receipt["released"] = [], [], []
        report = reports.of_receipt(receipt)
        # If nothing happened, the user has their own message on the screen, and that is all.
        if report.rows or not revision.typed:
            texts.append(_for_a_reply(session, report))
    return texts


def new_breaches(session: Session) -> str | None:
    """For the start of a reply: the forbidden files that have changed since the last one."""
    report = _new_breaches(session)
    return report and _for_a_reply(session, report)


def breaches_by_hook(session: Session) -> str | None:
    """The same, for the answer to the hook that ends a call."""
    report = _new_breaches(session)
    return report and layout.for_the_box(report)


def _new_breaches(session: Session) -> Report | None:
    effects, session.guard.unshown = dict.fromkeys(e.id for e in session.guard.unshown), []
    shown = views.effects(session, (session.ledger.effects[name] for name in effects))
    return breaches.report(shown) if shown else None


def waiting(session: Session) -> str:
    limit = session.config.review_timeout
    return f"{TAG} Checking what your message changes. This waits for up to {limit:g} s."


def refused(objections: list[str]) -> str:
    return f"{TAG} Not run. {'. '.join(objections)}."


def gave_up(objections: list[str]) -> str:
    return f"{TAG} Stopped, as the model keeps making a call that is refused. {objections[0]}."


def commit_failed(failure: str) -> str:
    return f"{TAG} Not everything was sent. {failure}"


def loose_ends(session: Session) -> str | None:
    """For the end of a reply: what the model may have called done, though it is not."""
    report = _loose_ends(session, shown=[])
    return report and _for_a_reply(session, report)


def last_word(session: Session) -> str | None:
    """For the end of a turn's last reply: its receipt once more, and its loose ends."""
    return "\n\n".join(_for_a_reply(session, report) for report in _at_the_end(session)) or None


def last_word_by_hook(session: Session) -> str | None:
    """The same, for the answer to a stop hook."""
    return "\n".join(map(layout.for_the_box, _at_the_end(session))) or None


def _at_the_end(session: Session) -> list[Report]:
    """A receipt from before the final answer has scrolled off, or the agent has folded it away."""
    turn, turn_of = session.transcript.turn, session.transcript.turn_log.turn_of
    corrections = [
        r for r in session.ledger.revisions.since(0) if r.delta and turn_of[r.id] == turn
    ]
    in_play = {name for r in corrections for name in session.ledger.plans[r.id].effects}
    effects = views.effects(session, (e for e in session.ledger.effects.ordered if e.id in in_play))
    # The user has seen the outcome of their own verdicts.
    taken = [e for e in effects if e["standing"] in _TAKEN_BACK and e["decided_by"] != "user"]
    at_the_end = [_loose_ends(session, shown=taken)]
    is_still_in_view = {r.id for r in corrections} <= session.receipts_in_answer
    if taken and not is_still_in_view:
        kept = wording.kept(views.receipt(session, corrections[-1]))
        report = reports.of_effects(_heading_for(taken), taken)
        at_the_end.insert(0, report._replace(kept=kept))
    return [report for report in [*_about_rules(session), *at_the_end] if report is not None]


def _about_rules(session: Session) -> Iterator[Report]:
    """This turn's breaches that the user has not dealt with, and an edit that they must accept."""
    breached = [
        effect
        for effect in session.ledger.effects.ordered
        if effect.breaches
        and effect.decided_by is not Decider.USER
        and turns.turn_of(session, effect) == session.transcript.turn
    ]
    if breached:
        yield breaches.report(views.effects(session, breached))
    if notice := session.services.settings.notice:
        yield Report(f"{notice}.")


def _heading_for(taken: list[EffectView]) -> str:
    standings = {effect["standing"] for effect in taken}
    if Standing.NOT_UNDONE in standings:
        return "Unwanted in this turn, and not all taken back:"
    if Standing.ENDED in standings:
        return (
            "Cut short or taken back in this turn:"
            if len(standings) > 1
            else "Cut short in this turn:"
        )
    return "Taken back in this turn:"


def _loose_ends(session: Session, shown: list[EffectView]) -> Report | None:
    ledger, transcript = session.ledger, session.transcript
    # A held edit blocks nothing, and its receipt has shown it.
    held = {e.id for e in ledger.gate.held() if not (e.is_applied_edit or e.is_running)}
    unsent = [e for e in ledger.effects.open if e.state in views.UNSENT or e.id in held]
    failed = [
        effect
        for effect in unreported(ledger, transcript)
        if effect.state in _FAILED and turns.turn_of(session, effect) == transcript.turn
    ]
    waiting = {effect.id: effect for effect in failed + unsent}
    for effect in shown:
        waiting.pop(effect["id"], None)
    if not waiting:
        return None
    report = reports.of_effects("Waiting for you:", views.effects(session, waiting.values()))
    if len(report.rows) == 1:
        line = layout.line_of(report.rows[0]).removeprefix("- ")
        return report._replace(title=f"{report.title} {line}", rows=())
    return report


def _for_a_reply(session: Session, report: Report) -> str:
    has_controls = session.connection.hears_messages is Via.HOOK
    return layout.for_a_reply(report, layout.IN_THE_BOX if has_controls else layout.IN_A_SHELL)


def _is_worth_a_line(session: Session, revision: Revision) -> bool:
    if revision.id in session.transcript.inbox.withdrawn:
        return False
    if revision.op is Op.CANCEL and not revision.text:
        return False  # its response said so as it ended, and the next receipt has its effects
    return bool(revision.delta or (revision.text and not revision.typed))
