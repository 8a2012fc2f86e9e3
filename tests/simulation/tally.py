"""What happened in a run, counted, so that one can see that the rare things did."""

from collections import Counter

from tests.simulation.checker.facts import Facts

_REFUSALS = ("stale", "stopped", "forbidden", "approval", "dependency", "dropped", "in_doubt")


def tally(history):
    counts = Counter([f"session, by {history.rules['link']}"])
    for each in history.exchanges:
        counts.update(_names(each))
    counts.update(_outcomes(Facts(history)))
    return counts


def _outcomes(facts):
    for message in (each for each in facts.messages if each.provisional):
        yield f"provisional message, {message.provisional}"
        if message.withdrawn:
            yield "provisional message, withdrawn"
        for reply in facts.all["reply"]:
            if reply.began < message.acknowledged < reply.ended and facts.was_released(reply):
                yield "reply that ran on through a message, and was released"
    asked_for = facts.all["request"] + facts.all["call"] + facts.all["commit"]
    for write in facts.all["write"] if facts.rules["link"] == "hooks" else ():
        unasked = not any(each.began < write.began < each.ended for each in asked_for)
        if unasked and write["call"].rule.effect == "staged":
            yield "write committed after a withdrawal"


def _names(each):
    what, detail = each.what, each.detail
    if what == "crash":
        yield f"crash, {each['when']}"
    elif what in ("say", "type", "queue"):
        way = {"say": "by the API", "type": "by a hook", "queue": "in the history"}[what]
        yield f"message {way}, {detail.get('kind', each['op'])}"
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

    if what == "review" and each.answered and each["flaw"]:
        yield f"review with a flaw, {each['flaw']}"
    if detail.get("left"):
        yield "caller left"
    if what == "write" and each["call"].rule.approve:
        yield "approved call started"
    if what == "call" and each.answered and each.answer.get("refused") in _REFUSALS:
        yield f"call refused as {each.answer['refused']}"
    if what == "say" and each.answered and each.answer["unsafe_effects"]:
        yield "receipt with a write beyond recall"
