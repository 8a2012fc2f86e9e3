"""Fence, along declared edges: a write does not start before what it builds on is settled."""

from tests.simulation.checker.facts import call_of


def _pairs(facts):
    """Each write of a plain call, with each plain call made before it that it builds on."""
    plain = [call for call in facts.issued if facts.is_plain(call)]
    for write in facts.all["write"]:
        child = write["call"]
        if not facts.is_plain(child):
            continue
        # Without hooks a built-in call is never issued: it starts as its reply leaves.
        made_at = facts.issued[child][0].began if child in facts.issued else write.began
        for parent in plain:
            [issue] = facts.issued[parent]
            if parent != child and child.builds_on(parent) and issue.ended < made_at:
                yield write, parent, made_at


def parents_go_first(facts):
    for write, parent, _ in _pairs(facts):
        if not facts.issued[parent][0].answered:
            continue
        for other in facts.received.get(parent, ()):
            if other.what == "write" and write.began < other.began:
                yield f"{write} overtook {other}"
            elif other.began < write.began < other.ended:
                yield f"{write} did not wait for the outcome of {other}"


def nothing_builds_on_what_is_in_question(facts):
    for write, parent, _ in _pairs(facts):
        shown = [
            (report, effect)
            for report in facts.reports
            for effect in report.answer["effects"]
            if report.ended < write.began and call_of(effect) == parent
        ]
        if not shown or not (shown[-1][1]["held_for"] or shown[-1][1]["state"] == "in_doubt"):
            continue
        report, effect = shown[-1]
        undone = any(each.what == "undo" for each in facts.received.get(parent, ()))
        dropped = effect["state"] != "applied" or undone
        cleared = effect["held_for"] == "verdict" and _was_cleared(facts, parent, report, write)
        if cleared or facts.said(parent, "keep", before=write.began):
            continue
        if not (may_be_dropped(facts, parent, write.began) and (dropped or _undo_may_fail(facts))):
            yield f"{write} builds on {parent}, which {report} showed as waiting for a verdict"


def _was_cleared(facts, call, report, write):
    """To clear a message frees all that it held, also a call that ended during the review."""
    return any(
        message.asked < report.ended and report.began < message.lifted < write.began
        for message in facts.messages
        if any(map(message.may_affect, with_ancestors(facts, call)))
    )


def _undo_may_fail(facts):
    """Whether an undo may have been given up without reaching the server."""
    failed = any(not undo.answered for undo in facts.all["undo"])
    return bool(failed or facts.all["disk full"] or facts.all["crash"] or facts.all["forbid"])


def nothing_builds_on_a_failure(facts):
    for write, parent, made_at in _pairs(facts):
        child = write["call"]
        if child.rule.effect != "staged" or facts.said(child, "keep", before=write.began):
            continue
        for other in facts.received.get(parent, ()):
            failed = other.what == "write" and other.outcome == "refused"
            staged_then = facts.issued[child][0].ended < other.ended
            if failed and staged_then and not facts.crashed(made_at, write.began):
                yield f"{write} was staged on top of {other}, which failed"


def no_undo_from_under_what_stays(facts):
    """A write that could not be taken back keeps what it builds on in place."""
    for write, parent, _ in _pairs(facts):
        child = write["call"]
        stuck = [e for e in facts.received[child] if e.what == "undo" and not e.answered]
        for undo in facts.received.get(parent, ()):
            if undo.what != "undo" or not stuck or stuck[0].ended > undo.began:
                continue
            verdicts = facts.said(child, "keep", "drop", by="user", before=undo.began)
            settled = any(word.exchange.ended > stuck[0].ended for word in verdicts)
            wanted = facts.said(child, "keep", by="user", before=undo.began)
            dropped_again = len(facts.said(parent, "drop", before=undo.began)) > 1
            if not (settled or wanted or dropped_again):
                yield f"{undo} came though {stuck[0]} did not succeed"


def may_be_dropped(facts, call, at):
    """Whether anyone had dropped it, or a call that it builds on, however indirectly."""
    strict = facts.rules["review"] == "drop"
    return any(
        facts.said(member, "drop", before=at) or (strict and may_be_held(facts, member, at))
        for member in with_ancestors(facts, call)
    )


def with_ancestors(facts, call):
    family = [call]
    for member in family:
        family += [c for c in facts.issued if member.builds_on(c) and c not in family]
    return family


def may_be_held(facts, call, at, for_good=False):
    """Whether a correction that its maker did not know of, or a failure, can have held it.

    A message that was cleared holds it only until then, and so never `for_good`.
    """
    made = facts.said(call, "make", before=at)
    for message in facts.messages:
        is_over = message.cleared and (for_good or message.shown_judged <= at)
        if message.asked < at and message.may_affect(call) and not is_over:
            # A message that is typed into the agent may reach the proxy long after it was typed.
            later = (word.exchange.began < message.heard for word in made)
            if any(later) or not all(word.knows(message) for word in made):
                return True
    failures = (w for w in facts.all["write"] if w.outcome == "refused" and w.ended < at)
    return any(call.builds_on(failure["call"]) for failure in failures)


RULES = [
    parents_go_first,
    nothing_builds_on_what_is_in_question,
    nothing_builds_on_a_failure,
    no_undo_from_under_what_stays,
]
