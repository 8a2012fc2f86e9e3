"""Every turn can end."""

from tests.simulation.checker.facts import GONE, IN_PLACE


def nothing_raises_or_hangs(facts):
    for exchange in facts.all["broke"] + facts.all["stuck"]:
        yield str(exchange)


def the_turn_ends(facts):
    """Once the faults have stopped, and the user has settled what the status asks them to."""
    for status in facts.statuses:
        if status["last"]:
            if status.answer["turn_open"]:
                yield "the turn is still open"
            for effect in status.answer["effects"]:
                if effect["held_for"] or effect["state"] not in GONE + IN_PLACE:
                    yield f"{effect['id']} is still {effect['state']}"


RULES = [nothing_raises_or_hangs, the_turn_ends]
