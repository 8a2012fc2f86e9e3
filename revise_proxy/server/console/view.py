"""One turn as the console draws it. The words are the command line's, so the two never differ."""

from collections import Counter

from revise_proxy.core.attempts import Attempt
from revise_proxy.core.effects import GONE, Effect, Kind, State
from revise_proxy.core.labels import total
from revise_proxy.core.revisions import Revision
from revise_proxy.core.values import JsonObject
from revise_proxy.receipts import views, wording
from revise_proxy.receipts.shapes import EffectView
from revise_proxy.session.session import Session

_UNSETTLED = (State.STAGED, State.SENDING, State.IN_DOUBT, State.UNDOING, State.UNDO_FAILED)


def of_turn(session: Session, turn: int | None = None) -> JsonObject:
    ledger, latest = session.ledger, session.transcript.turn
    turn = latest if turn is None else min(turn, latest)
    everything = list(ledger.attempts.by_id.values())
    attempts = [attempt for attempt in everything if attempt.labels["turn"] == turn]
    revisions = _revisions_of(session, everything, turn)
    # Whatever still waits for the user is shown with every turn.
    effects = [
        effect
        for effect in ledger.effects.ordered
        if ledger.attempts[effect.attempt].labels["turn"] == turn
        or effect.state in _UNSETTLED
        or ledger.gate.why_held(effect)
    ]
    return {
        **views.summary(session),
        "seq": session.runtime.backlog.written,
        "shown_turn": turn,
        "attempts": [views.attempt(attempt) for attempt in attempts],
        "receipts": [_receipt(session, revision) for revision in revisions],
        "effects": [_effect(session, effect) for effect in effects],
        "usage": {"turn": _usage(attempts), "session": _usage(everything)},
    }


def _revisions_of(session: Session, attempts: list[Attempt], turn: int) -> list[Revision]:
    """Those that the turn's first attempt had not seen, and the next turn's had."""

    def version_at_start(of: int) -> int:
        later = (a.certificate.version for a in attempts if a.labels["turn"] >= of)
        return next(later, session.ledger.version)

    first = version_at_start(turn) if turn > 1 else 0
    last = version_at_start(turn + 1)
    return [r for r in session.ledger.revisions.since(first) if r.version <= last]


def _receipt(session: Session, revision: Revision) -> JsonObject:
    receipt = views.receipt(session, revision)
    return {
        "id": receipt["id"],
        "version": receipt["version"],
        "op": receipt["op"],
        "actions": receipt["actions"],
        "review": receipt["review"],
        "title": wording.title(receipt),
        "rows": [_row(row) for row in wording.rows(receipt)],
    }


def _effect(session: Session, effect: Effect) -> JsonObject:
    view = views.effect(session, effect)
    return {**view, "row": _row(wording.effect_row(view)), "verdicts": _open_verdicts(effect, view)}


def _row(row: wording.Row) -> JsonObject:
    return {"verb": row.verb, "subject": row.subject, "remark": row.remark}


def _open_verdicts(effect: Effect, view: EffectView) -> list[str]:
    if effect.state in GONE:
        return ["restore"]
    if effect.state in (State.SENDING, State.UNDOING):
        return []
    if view["forbidden_by"]:
        return ["drop"]
    if view["held_for"] or effect.state in (State.IN_DOUBT, State.UNDO_FAILED):
        return ["keep", "drop"]
    return ["drop"] if effect.state is State.STAGED or effect.write.kind is Kind.UNDOABLE else []


def _usage(attempts: list[Attempt]) -> JsonObject:
    kinds = Counter(attempt.labels["kind"] for attempt in attempts)
    usages = [usage for attempt in attempts if (usage := attempt.labels.get("usage"))]
    return {
        "requests": kinds["model"] + kinds["review"],
        "reads": kinds["read"],
        "writes": kinds["write"],
        **total(usages),
    }
