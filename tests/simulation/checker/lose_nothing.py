"""Lose nothing: what was acknowledged survives a crash, and what was dropped can come back."""

from tests.simulation.checker.facts import GONE, call_of
from tests.simulation.checker.messages import listing


def acknowledged_messages_stay(facts):
    for status in facts.statuses:
        for message in facts.messages:
            due = message.in_prompts and message.acknowledged < status.ended
            if due and not listing(status.answer, message):
                yield f"{status} lacks {message}"
        for ban in facts.all["forbid"]:
            in_force = facts.ban_over(ban["tool"], status.ended, status.ended)
            if in_force and ban["tool"] not in status.answer["forbidden"]:
                yield f"{status} lacks {ban}"


def acknowledged_calls_stay(facts):
    told = [
        (each, each.answer["id"], call)
        for call, issues in facts.issued.items()
        for each in issues
        if each.what == "call" and each.answered and "id" in each.answer
    ]
    told += [(r, e["id"], call_of(e)) for r in facts.reports for e in r.answer["effects"]]
    for status in facts.statuses:
        listed = {effect["id"]: call_of(effect) for effect in status.answer["effects"]}
        for exchange, name, call in told:
            if exchange.ended < status.ended and listed.get(name) != call:
                yield f"{status} lacks {name}, {call}, which {exchange} gave"


def what_is_gone_can_be_restored(facts):
    """Once nothing else is going on. It may be refused only for a twin, or a missing parent."""
    for calm in facts.all["calm"]:
        for verdict in facts.all["verdict"]:
            if verdict.began < calm.began or not verdict["restore"]:
                continue
            [name] = verdict["restore"]
            call, effects = facts.calls[name], verdict["seen"]["effects"]
            if verdict.answered:
                if any(e["state"] in GONE for e in verdict.answer["effects"]):
                    yield f"{verdict} left it gone"
                continue
            others = [(call_of(e), e["state"]) for e in effects if e["id"] != name]
            twin = any(other == call for other, _ in others)
            orphan = any(call.builds_on(other) and state in GONE for other, state in others)
            if not (twin or orphan):
                yield f"{verdict} was refused: {verdict.answer}"


RULES = [acknowledged_messages_stay, acknowledged_calls_stay, what_is_gone_can_be_restored]
