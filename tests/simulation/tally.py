"""What happened in a run, counted, so that one can see that the rare things did."""

from collections import Counter

_REFUSALS = ("stale", "stopped", "forbidden", "approval", "dependency", "dropped", "in_doubt")


def tally(history):
    counts = Counter([f"session, by {history.rules['link']}"])
    for each in history.exchanges:
        counts.update(_names(each))
    return counts


def _names(each):
    what, detail = each.what, each.detail
    if what == "crash":
        yield f"crash, {each['when']}"
    elif what in ("say", "type", "queue"):
        way = {"say": "by the API", "type": "by a hook", "queue": "in the history"}[what]
        yield f"message {way}, {each['op']}"
        if each["about"]:
            yield "message with about"
    elif what == "verdict" and each.answered:
        yield from (f"user's {kind}" for kind in ("keep", "drop", "restore") if each[kind])
        in_doubt = [e["id"] for e in each["seen"]["effects"] if e["state"] == "in_doubt"]
        if set(in_doubt) & {*each["keep"], *each["drop"]}:
            yield "doubt settled"
    elif what == "write" and each["call"].rule.builtin:
        yield "built-in call started"
    elif what in ("write", "undo", "review", "reply", "request", "call", "verdict"):
        yield f"{what}, {each.outcome}"
    elif what in ("delegate", "disk full", "withdraw", "forbid", "lift", "commit"):
        yield what

    if detail.get("left"):
        yield "caller left"
    if what == "write" and each["call"].rule.approve:
        yield "approved call started"
    if what == "call" and each.answered and each.answer.get("refused") in _REFUSALS:
        yield f"call refused as {each.answer['refused']}"
    if what == "say" and each.answered and each.answer["unsafe_effects"]:
        yield "receipt with a write beyond recall"
