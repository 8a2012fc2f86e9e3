"""One turn as the console draws it. The words are the command line's, so the two never differ."""

from collections import Counter
from collections.abc import Iterable

from revise_proxy.core.attempts import Attempt
from revise_proxy.core.effects import Effect, State
from revise_proxy.core.labels import total
from revise_proxy.core.revisions import Op
from revise_proxy.core.values import JsonObject
from revise_proxy.policy.forbid import coverage
from revise_proxy.receipts import reports, views, wording
from revise_proxy.receipts.shapes import EffectView, Receipt
from revise_proxy.receipts.standing import Standing
from revise_proxy.receipts.wording import Row
from revise_proxy.server.console import offers, timeline
from revise_proxy.session import turns, undoing
from revise_proxy.session.coverage import coverage_of
from revise_proxy.session.session import Session

_UNSETTLED = (State.STAGED, State.SENDING, State.IN_DOUBT, State.UNDOING, State.UNDO_FAILED)
_NEARBY_TURNS = 10  # listed on each side of the one that is shown
_ROWS_OF_A_KIND = 6


def of_turn(session: Session, turn: int | None = None) -> JsonObject:
    ledger, latest = session.ledger, session.transcript.turn
    turn = min(turn or latest, latest)
    everything = list(ledger.attempts.by_id.values())
    attempts = [attempt for attempt in everything if attempt.labels["turn"] == turn]
    receipts = _receipts_of(session, turn)
    effects = _effects_of(session, turn)
    effect_views = {view["id"]: view for view in views.effects(session, effects)}
    own = [effect for effect in effects if turns.turn_of(session, effect) == turn]
    return {
        **views.summary(session),
        "seq": session.runtime.backlog.written,
        "shown_turn": turn,
        "turns": _turns_near(session, turn),
        "working": turn == latest and turns.threads_are_busy(session),
        "can_undo": any(map(undoing.is_a_change, own)),
        "can_restore": bool(undoing.taken_back(own)),
        "committable": offers.committable(ledger.gate, effect_views),
        "effects": [_effect(effect, effect_views[effect.id]) for effect in effects],
        "commands": _other_commands(session),
        "receipts": [_receipt(receipt) for receipt in receipts if _is_telling(receipt)],
        "timeline": list(timeline.steps(attempts, receipts, list(effect_views.values()))),
        "rules": [
            {"rule": rule, "scope": scope, "covers": coverage(rule)}
            for rule, scope in ledger.revisions.in_force.items()
        ],
        "gaps": [part for part in coverage_of(session) if part["state"] == "not covered"],
        "usage": {"turn": _usage(attempts), "session": _usage(everything)},
    }


def as_json(rows: Iterable[Row], of_a_kind: int = _ROWS_OF_A_KIND) -> list[JsonObject]:
    return [row._asdict() for row in reports.summarised(rows, of_a_kind)]


def _effects_of(session: Session, turn: int) -> list[Effect]:
    """The turn's own, those of other turns that were dealt with in it, and all that still wait."""
    ledger = session.ledger
    dealt_with = {effect.id for effect in session.turn_changes.during(turn)}
    return [
        effect
        for effect in ledger.effects.ordered
        if turns.turn_of(session, effect) == turn
        or effect.id in dealt_with
        or effect.state in _UNSETTLED
        or ledger.gate.why_held(effect)
    ]


def _receipts_of(session: Session, turn: int) -> list[Receipt]:
    turn_of, revisions = session.transcript.turn_log.turn_of, session.ledger.revisions.since(0)
    return [views.receipt(session, each) for each in revisions if turn_of[each.id] == max(turn, 1)]


def _turns_near(session: Session, turn: int) -> list[JsonObject]:
    transcript = session.transcript
    near = range(max(turn - _NEARBY_TURNS, 1), min(turn + _NEARBY_TURNS, transcript.turn) + 1)
    return [{"turn": each, "title": transcript.turn_log.titles.get(each, "")} for each in near]


def _effect(effect: Effect, view: EffectView) -> JsonObject:
    row = wording.effect_row(view)
    return {**view, "row": row._asdict(), "offers": offers.for_effect(effect, view)}


def _other_commands(session: Session) -> list[JsonObject]:
    """What is running, and has no open effect to stand for it."""
    rows = []
    for command in session.commands.running:
        if command.open_step is None and command.job.is_alive:
            remark = "Stop ends it"
            if command.is_a_server:
                remark = "a server, which Stop leaves running"
            line = wording.one_line(command.call.line, wording.TEXT_LIMIT)
            rows.append(Row(Standing.RUNNING, line, remark))
    return as_json(rows)


def _is_telling(receipt: Receipt) -> bool:
    """A rule that touched nothing is in the list of rules, and must not bury a correction."""
    return receipt["op"] is not Op.CONTROL or bool(wording.changed_effects(receipt))


def _receipt(receipt: Receipt) -> JsonObject:
    report = reports.of_receipt(receipt)
    is_shortened = len(receipt["text"]) > wording.TEXT_LIMIT
    return {
        "id": receipt["id"],
        "op": receipt["op"],
        "title": report.title,
        "whole_text": receipt["text"] if is_shortened else None,
        "rows": as_json(filter(None, [*report.rows, report.kept])),
        "is_under_review": bool(receipt["review"] and receipt["review"]["running"]),
        "was_cleared": receipt["provisional"] == "cleared",
    }


def _usage(attempts: list[Attempt]) -> JsonObject:
    kinds = Counter(attempt.labels["kind"] for attempt in attempts)
    usages = [usage for attempt in attempts if (usage := attempt.labels.get("usage"))]
    return {
        "requests": kinds["model"] + kinds["review"],
        "reads": kinds["read"],
        "writes": kinds["write"],
        **total(usages),
    }
