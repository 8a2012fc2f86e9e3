"""Where a session stands, as `status` and `sessions` show it. It works from the API's JSON."""

from collections.abc import Iterator

from revise_proxy.core.labels import total
from revise_proxy.receipts import next_steps, wording
from revise_proxy.receipts.reports import Report
from revise_proxy.receipts.shapes import AttemptView, SessionSummary, SessionView
from revise_proxy.receipts.wording import Row, count

STOPPED = Row("stopped", "writes are refused until your next message")
_TOKENS = "{prompt_tokens} tokens in, {cached_tokens} of them cached; {completion_tokens} out"
_UNSETTLED = ("staged", "sending", "in_doubt", "undoing", "undo_failed")
_READS_LISTED = 8
_UNITS = (("day", 86400), ("hour", 3600), ("minute", 60))


def of_turn(view: SessionView, turn: int | None = None) -> Report:
    """One turn, by default the latest, with whatever any other has left unsettled."""
    turn = turn or view["turn"]
    rows = [
        Row("forbidden", rule, "" if scope == "session" else f"by a rule of the {scope}")
        for rule, scope in view["rules"].items()
    ]
    if view["stopped"]:
        rows.append(STOPPED)
    rows += [
        Row("revised", wording.title(revision))
        for revision in view["revisions"]
        if revision["turn"] == max(turn, 1) and revision["op"] != "control"
    ]
    rows += _work([attempt for attempt in view["attempts"] if attempt["turn"] == turn])
    effects = [
        e for e in view["effects"] if e["turn"] == turn or e["held_for"] or e["state"] in _UNSETTLED
    ]
    rows += map(wording.effect_row, effects)
    return Report(_title(view, turn), rows, next_steps.for_effects(effects))


def age(session: SessionSummary, now: float) -> str:
    seconds = now - session["updated_at"]
    for unit, length in _UNITS:
        if seconds >= length:
            return f"{count(int(seconds // length), unit)} ago"
    return "just now"


def state(session: SessionSummary) -> str:
    """What waits for the user in it, or else whether it is in use."""
    parts = []
    if session["waiting"]:
        parts.append(f"{session['waiting']} waiting for you")
    elif session["unsent"]:
        parts.append(count(session["unsent"], "unsent call"))
    if session["stopped"]:
        parts.append("stopped")
    return ", ".join(parts) or ("active" if session["active"] else "idle")


def _title(view: SessionView, turn: int) -> str:
    if not turn:
        return "No turn yet"
    is_open = view["turn_open"] and turn == view["turn"]
    title = f"Turn {turn}, {'open' if is_open else 'closed'}"
    if words := view["turns"][turn - 1]["title"]:
        return f'{title}: "{words}"'
    return title


def _work(attempts: list[AttemptView]) -> Iterator[Row]:
    if requests := [attempt for attempt in attempts if attempt["kind"] in ("model", "review")]:
        usages = [attempt["usage"] for attempt in requests if attempt["usage"]]
        running = ", generating now" if any(a["state"] == "running" for a in requests) else ""
        tokens = _TOKENS.format(**total(usages)) if usages else ""
        yield Row("model", count(len(requests), "request") + running, tokens)
    reads = (attempt["reads"] for attempt in attempts if attempt["kind"] == "read")
    if paths := list(dict.fromkeys(path for each in reads for path in each)):
        more = f"and {len(paths) - _READS_LISTED} more" if len(paths) > _READS_LISTED else ""
        yield Row("read", ", ".join(paths[:_READS_LISTED]), more)
