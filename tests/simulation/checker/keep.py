"""Keep: work that is still valid is not held, thrown away or done again."""

from tests.simulation.checker.facts import call_of
from tests.simulation.checker.order import may_be_dropped, may_be_held


def nothing_is_held_without_cause(facts):
    for report in facts.reports:
        for effect in report.answer["effects"]:
            held = effect["held_for"] == "verdict"
            if held and not may_be_held(facts, call_of(effect), report.ended):
                yield f"{report} shows {effect['id']} as held"


def nothing_is_thrown_away_without_cause(facts):
    for status in facts.statuses:
        for effect in status.answer["effects"]:
            dropped = effect["state"] == "dropped"
            if dropped and not may_be_dropped(facts, call_of(effect), status.ended):
                yield f"{status} shows {effect['id']} as dropped"
            refusals = (e.outcome == "refused" for e in facts.received.get(call_of(effect), ()))
            if effect["state"] == "failed" and not any(refusals):
                yield f"{status} shows {effect['id']} as failed, which the server never said"
    for undo in facts.all["undo"]:
        if not may_be_dropped(facts, undo["call"], undo.began):
            yield f"no one asked for {undo}"


def a_keep_by_the_user_stands(facts):
    """Until a correction, or a drop of the user's own, puts the call in question again."""
    for undo in facts.all["undo"]:
        call = undo["call"]
        for word in facts.said(call, "keep", by="user") if facts.is_plain(call) else ():
            keep = word.exchange
            if not keep.answered or keep.ended > undo.began:
                continue
            drops = (v for v in facts.all["verdict"] if v["drop"] and v.may_count)
            since = [(drop.began, drop.began) for drop in drops]  # verdicts count in their order
            corrections = (m for m in facts.messages if m.may_affect(call) and m.corrects)
            since += [(m.asked, m.heard) for m in corrections]
            since += [(w.ended, undo.began) for w in facts.all["write"] if w.outcome == "refused"]
            if not any(began < undo.began and keep.began < ended for began, ended in since):
                yield f"{undo} came after {keep}"


def a_valid_call_is_not_refused_as_stale(facts):
    if facts.rules["link"] == "mcp":
        return  # it is refused until the agent has given the token, whatever the agent knows
    for call, issues in facts.issued.items():
        for each in issues:
            stale = each.what == "call" and each.answered and each.answer.get("refused") == "stale"
            # A crash may forget which reply chose the call, and then it counts as old.
            if not stale or facts.crashed(0, each.ended):
                continue
            if not may_be_held(facts, call, each.ended, for_good=True):
                yield f"{each} was refused as stale"


def no_reply_is_cut_without_cause(facts):
    """An addition, an acknowledgement and a message that is cleared are none."""
    corrections = [message for message in facts.messages if message.corrects]
    for reply in facts.all["reply"]:
        request = facts.requests.get(reply["asked_as"])
        if not (request and request.answered):
            continue
        refused = any(line in request.answer["content"] for line in ("Not run.", "is refused."))
        if reply.outcome == "lost":
            cut_by = reply.ended
        elif reply["chosen"] and not (refused or facts.was_released(reply)):
            cut_by = request.ended
        else:
            continue
        if not any(m.asked < cut_by and _may_cut(facts, m, reply) for m in corrections):
            yield f"{reply} was cut"
    for request in facts.all["request"]:
        paused = request.answered and "Paused for your message" in request.answer["content"]
        if paused and not any(message.asked < request.ended for message in corrections):
            yield f"{request} was ended early"


def _may_cut(facts, message, reply):
    """A reply that began while the message was pending is cut only if the review drops a call."""
    if reply.began < message.heard:
        return True
    reviews = (r for r in facts.all["review"] if r.answered and message.mark in r["judges_by"])
    drops = any(set(review["drop"]) - {"reply"} for review in reviews)
    return message.provisional == "upheld" and reply.began < message.shown_judged and drops


RULES = [
    nothing_is_held_without_cause,
    nothing_is_thrown_away_without_cause,
    a_keep_by_the_user_stands,
    a_valid_call_is_not_refused_as_stale,
    no_reply_is_cut_without_cause,
]
