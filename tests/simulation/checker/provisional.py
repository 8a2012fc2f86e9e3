"""A message that may be no correction: it fences until a review clears it, and then costs nothing.

The rules here also cover what any message means for a reply, a drop and a commit.
"""

from tests.simulation.checker.facts import call_of
from tests.simulation.checker.order import with_ancestors
from tests.simulation.history import NEVER


def only_a_review_that_keeps_everything_clears(facts):
    """It must have known of the message. A confused answer keeps nothing."""
    for message in facts.messages:
        if message.provisional and message.op == "replace":
            if message.kind != "unclear" or not facts.may_be_provisional:
                yield f"{message} was taken as provisional"
            # A message that is known to be withdrawn is left out of the question, and goes with it.
            if message.cleared and message.lifted > message.shown_judged and not message.withdrawn:
                yield f"{message} is shown as cleared, and no review had kept everything"


def a_review_that_keeps_everything_clears(facts):
    """If it is the message's first, and no fault or other message came before its verdict."""
    if facts.all["crash"] or facts.all["disk full"]:
        return
    for message in (each for each in facts.messages if each.provisional == "upheld"):
        first = next((r for r in facts.all["review"] if message.mark in r["judges_by"]), None)
        if first not in facts.clearing(message):
            continue
        if any(
            m.withdrawn and m.mark in first["judges_by"] for m in facts.messages if m is not message
        ):
            continue  # the review starts again once that withdrawal shows
        others = [(m.asked, m.heard) for m in facts.messages if m is not message]
        others += [(rule.began, rule.ended) for rule in facts.all["forbid"] + facts.all["lift"]]
        if not any(began < message.shown_judged and message.asked < end for began, end in others):
            yield f"{message} was upheld, though {first} kept everything"


def no_call_reaches_the_agent_before_the_verdict(facts):
    """Nor after it, if the reply did not know of a message that stands as a correction."""
    for reply in facts.all["reply"]:
        if not facts.was_released(reply):
            continue
        left_at = facts.requests[reply["asked_as"]].ended
        for message in facts.messages:
            if not message.affects(None) or message.acknowledged > left_at:
                continue
            if message.shown_pending > left_at:
                yield f"the calls of {reply} left while {message} had no verdict"
            withdrawals = (w for w in facts.all["withdraw"] if w["mark"] == message.mark)
            forgotten = any(withdrawal.began < reply.began for withdrawal in withdrawals)
            if not (facts.knew(reply, message) or forgotten or message.lifted < left_at):
                yield f"the calls of {reply} left after {message}"


def no_drop_before_the_message_is_sent(facts):
    """The user may yet withdraw it. Their own drops, and the agent's, do not wait."""
    gone = [(undo, undo["call"], undo.began) for undo in facts.all["undo"]]
    for report in facts.reports:
        dropped = (e for e in report.answer["effects"] if e["state"] == "dropped")
        gone += [(report, call_of(effect), report.ended) for effect in dropped]
    for exchange, call, at in gone:
        unsent = {m.mark for m in facts.messages if m.sent > at and m.corrects}
        family = with_ancestors(facts, call)
        drops = [word for each in family for word in facts.said(each, "drop", before=at)]
        if drops and all(w.by == "review" and unsent & w.exchange["judges_by"] for w in drops):
            yield f"{exchange}: {call} is gone for a message that the agent has not sent"


def nothing_commits_before_the_model_has_heard(facts):
    """Or the agent has gone idle without sending the message."""
    if facts.rules["link"] == "mcp":
        return
    asked_for = facts.all["commit"] + facts.all["call"]
    for write in facts.all["write"]:
        at = write.began
        if write["call"].rule.effect != "staged" or any(e.began < at < e.ended for e in asked_for):
            continue
        answers = _final_answers_being_committed(facts, at)
        if not (any(_had_heard_all(facts, each) for each in answers) or _left_idle(facts, at)):
            yield f"{write} was committed before the model had heard all that the user said"


def _final_answers_being_committed(facts, at):
    """A request that is repeated resumes the commit of one whose response was lost."""
    if not any(request.began < at < request.ended for request in facts.all["request"]):
        return
    for reply in facts.all["reply"]:
        request = facts.requests[reply["asked_as"]]
        is_final = reply.answered and not reply["chosen"] and reply.ended < at
        if is_final and (at < request.ended or not request.answered):
            yield reply


def _had_heard_all(facts, answer):
    asked_at = answer["asked_as"]
    return all(
        facts.knew(answer, message) or (message.withdrawn and message.acknowledged < asked_at)
        for message in facts.messages
        if message.acknowledged < answer.ended
    )


def _left_idle(facts, at):
    """Whether the agent has asked its model nothing since it went idle with a message withdrawn."""
    idle = max((each.began for each in facts.all["idle"] if each.began < at), default=NEVER)
    withdrawn = any(message.withdrawn and message.asked < at for message in facts.messages)
    replies = (r for r in facts.all["reply"] if facts.requests[r["asked_as"]]["thread"] == "main")
    return withdrawn and idle < at and not any(idle < reply.began < at for reply in replies)


def what_was_kept_commits_after_a_withdrawal(facts):
    """If the withdrawal was the last thing that the user did, and nothing went wrong since."""
    if facts.rules["commit"] == "manual" or facts.all["delegate"] or not facts.all["calm"]:
        return
    calm = facts.all["calm"][0].began
    status = next((each for each in facts.statuses if each.began > calm), None)
    idle = max((each for each in facts.all["idle"] if each.began < calm), key=_began, default=None)
    said = sorted((m for m in facts.messages if m.asked < calm), key=lambda m: m.asked)
    if not (status and idle and idle.answered and said[-1].withdrawn):
        return
    since = said[-1].asked
    upsets = [
        e for what in ("crash", "disk full", "forbid", "lift", "verdict") for e in facts.all[what]
    ]
    upsets += [e for e in facts.all["write"] + facts.all["request"] if not e.answered]
    if said[-1].acknowledged > idle.began or any(since < e.ended < status.began for e in upsets):
        return
    replies = [reply for reply in facts.all["reply"] if reply.began < idle.began]
    if any(r.began > idle.began for r in facts.all["request"] if r.began < calm) or not all(
        message.withdrawn or any(facts.knew(reply, message) for reply in replies)
        for message in said
    ):
        return
    for effect in status.answer["effects"]:
        waits = effect["held_for"] or effect["waits_for"] or effect["forbidden_by"]
        if effect["state"] == "staged" and effect["kind"] == "staged" and not waits:
            yield f"{status} shows {effect['id']} as unsent, after {said[-1]} was withdrawn"


def _began(exchange):
    return exchange.began


RULES = [
    only_a_review_that_keeps_everything_clears,
    a_review_that_keeps_everything_clears,
    no_call_reaches_the_agent_before_the_verdict,
    no_drop_before_the_message_is_sent,
    nothing_commits_before_the_model_has_heard,
    what_was_kept_commits_after_a_withdrawal,
]
