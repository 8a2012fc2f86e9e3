"""Tell the truth: each effect is sent at most once, and the user is shown what the server has."""

from collections import Counter, defaultdict

from tests.simulation.checker.facts import IN_PLACE, UNCERTAIN, call_of


def each_call_is_sent_at_most_once(facts):
    for call, received in facts.received.items():
        times = Counter()
        for write in (each for each in received if each.what == "write"):
            times[write["sent_as"]] += 1
            if times[write["sent_as"]] > 1 + len(facts.said(call, "restore", before=write.began)):
                yield f"{write} had been sent before"


def a_staged_call_that_is_made_twice_is_sent_once(facts):
    """Unless a write that it builds on came between the two."""
    for call, received in facts.received.items():
        if call.rule.effect != "staged" or len(received) < 2 or facts.said(call, "restore"):
            continue
        both_waiting = all(each.ended < received[0].began for each in facts.issued[call])
        parted = any(call.builds_on(other) for other in facts.issued if other != call)
        if both_waiting and not parted:
            yield f"{received[1]} repeats {received[0]}"


def nothing_in_doubt_is_sent_again(facts):
    for call, received in facts.received.items():
        for lost in (each for each in received if each.outcome == "lost"):
            earlier = [each for each in facts.issued[call] if each.began < lost.ended]
            if len(earlier) > 1:
                continue  # it may have been meant twice, before there was any doubt
            for again in (each for each in received if each.began > lost.ended):
                verdicts = facts.said(call, "keep", "drop", by="user", before=again.began)
                if not any(word.exchange.ended > lost.began for word in verdicts):
                    yield f"{again} came while {lost} was in doubt"


def only_what_is_in_place_is_undone(facts):
    for undo in facts.all["undo"]:
        if not facts.in_place(undo["call"], undo.began) and not facts.misjudged(undo["call"]):
            yield f"{undo} found nothing to undo"


def the_status_agrees_with_the_server(facts):
    for status in facts.statuses:
        states = defaultdict(list)
        for effect in status.answer["effects"]:
            states[call_of(effect)].append(effect["state"])
        for call in {**states, **facts.received}:
            there = facts.in_place(call, status.ended)
            certain = sum(state in IN_PLACE for state in states[call])
            possible = certain + sum(state in UNCERTAIN for state in states[call])
            # The proxy cannot know that an agent never got its leave to run a built-in call.
            least = 0 if call.rule.builtin else certain
            if not least <= there <= possible and not facts.misjudged(call):
                yield f"{status} shows {call} as {states[call]}, and the server has {there}"


def a_receipt_leaves_nothing_out(facts):
    for say in facts.all["say"]:
        if not say.answered or say["op"] == "append":
            continue
        [message] = (each for each in facts.messages if each.mark == say["mark"])
        listed = {effect["id"]: effect for effect in say.answer["effects"]}
        beyond_recall = [facts.calls[name] for name in say.answer["unsafe_effects"]]
        # Nothing is beyond recall for a message that is not, or not yet, a correction.
        corrects = say.answer["provisional"] in (None, "upheld")
        for write in facts.all["write"] if corrects else ():
            call = write["call"]
            out = write.began < say.ended < write.ended and message.affects(call)
            if out and call.rule.effect != "undoable" and call not in beyond_recall:
                yield f"{say} does not say that {write} had started"
        for call, issues in facts.issued.items():
            answers = [each.answer for each in issues if each.what == "call" and each.answered]
            staged = [a["id"] for a in answers if a.get("state") == "staged"]
            waits = facts.is_plain(call) and staged and issues[0].ended < say.ended
            received = facts.received.get(call)
            if waits and received and received[0].began > say.ended and staged[0] not in listed:
                yield f"{say} does not list {staged[0]}, which was staged"


def what_is_fenced_is_shown_as_held(facts):
    for report in facts.reports:
        for effect in report.answer["effects"]:
            free = effect["state"] == "staged" and effect["held_for"] != "verdict"
            if free and (message := facts.fencing(call_of(effect), report.ended)):
                yield f"{report} shows {effect['id']} as free to go, after {message}"


RULES = [
    each_call_is_sent_at_most_once,
    a_staged_call_that_is_made_twice_is_sent_once,
    nothing_in_doubt_is_sent_again,
    only_what_is_in_place_is_undone,
    the_status_agrees_with_the_server,
    a_receipt_leaves_nothing_out,
    what_is_fenced_is_shown_as_held,
]
