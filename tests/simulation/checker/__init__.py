"""Judges a history. It imports nothing of the proxy, and sees none of its state.

A rule is a generator that yields a sentence for each breach. Where a history cannot show which
of two things the proxy took in first, the rules allow either order.
"""

from typing import NamedTuple

from tests.simulation.checker import endings, fence, keep, lose_nothing, order, provisional, truth
from tests.simulation.checker.facts import Facts

_PARTS = (fence, order, provisional, keep, lose_nothing, truth, endings)
RULES = [rule for part in _PARTS for rule in part.RULES]


class Breach(NamedTuple):
    rule: str
    how: str

    def __str__(self):
        return f"{self.rule}: {self.how}"


def check(history):
    facts = Facts(history)
    return [Breach(rule.__name__, how) for rule in RULES for how in rule(facts)]
