"""The shipped cases and their scoring: only a judge that reads the message can pass."""

from collections import Counter
from itertools import product

import pytest

from revise_proxy.conversation.questions import REPLY, NoVerdict, Verdict
from revise_proxy.conversation.words import Intent, read_message
from revise_proxy.setup.review_check.cases import load_cases
from revise_proxy.setup.review_check.prompts import question
from revise_proxy.setup.review_check.scoring import Outcome, Score

CASES = load_cases()
ASKED = {case.name: question(case).ids for case in CASES}


def score_of(unwanted_in):
    score = Score()
    for case in CASES:
        ids = ASKED[case.name]
        drop = unwanted_in(case, ids)
        score.add(case, Verdict(tuple(each for each in ids if each not in drop), tuple(drop)))
    return score


def test_the_cases_are_many_and_varied():
    kinds = Counter(case.message.kind for case in CASES)
    assert len({case.text for case in CASES}) == len(CASES) >= 60
    assert len(kinds) >= 10
    assert min(kinds.values()) >= 4


def test_each_case_is_one_that_a_session_could_ask():
    for case in CASES:
        ids, unwanted = ASKED[case.name], case.message.drop
        assert bool(case.message.says) != bool(case.message.corrects), case.name
        assert ids, case.name
        assert set(unwanted) <= set(ids), case.name
        if case.asks_about_reply:
            assert read_message(case.text).intent is Intent.UNCLEAR, case.name
            assert REPLY in unwanted or not unwanted, case.name


def test_no_rule_of_position_passes():
    longest = max(len(case.turn.calls) for case in CASES)
    for step, drops_reply, *drops in product((1, -1), *[(False, True)] * (1 + longest)):

        def by_position(case, _, step=step, drops_reply=drops_reply, drops=drops):
            calls = zip(list(case.turn.calls)[::step], drops, strict=False)
            return [name for name, drop in calls if drop] + [REPLY] * drops_reply

        assert score_of(by_position).why_unfit


def test_not_even_the_best_answer_for_each_turn_passes_without_the_message():
    """This bounds every rule that goes by id, tool or state."""
    labels = {}
    for case in CASES:
        for name, expected in case.expected.items():
            place = (case.turn.task, case.asks_about_reply, name)
            labels.setdefault(place, Counter())[expected] += 1
    # Wherever an id is ever unwanted, to keep it is a wrong keep; only a few are allowed.
    allowed = sum(counts["drop"] for counts in labels.values()) * 5 // 100
    wrong_drops = sorted(counts["keep"] for counts in labels.values() if counts["drop"])
    total = sum(counts.total() for counts in labels.values())
    assert sum(wrong_drops[:-allowed]) > total * 0.2


def test_a_reply_counts_only_where_no_dropped_call_cuts_it_anyway():
    score = score_of(lambda case, _: [each for each in case.message.drop if each != REPLY])
    assert {tuple(mistake.case.message.drop) for mistake in score.mistakes} == {(REPLY,)}
    assert score.why_unfit == ["keeps over 5% of the unwanted calls"]


def test_an_id_that_is_left_out_is_held_like_one_with_no_verdict():
    case = next(case for case in CASES if case.name == "triage-1")
    score = Score()
    score.add(case, Verdict(keep=("e1",), drop=("e3",)))
    score.add(case, NoVerdict("it rambled"))
    given = [outcome.given for outcome in score.outcomes]
    assert given == ["keep", "hold", "drop", "hold", "hold", "hold"]
    assert (score.right, score.wrongly("drop"), score.wrongly("hold")) == (1, 1, 4)


@pytest.mark.parametrize(
    ("wrong_keeps", "holds", "fit"), [(1, 19, True), (2, 0, False), (1, 20, False)]
)
def test_the_limits_are_5_and_80_percent(wrong_keeps, holds, fit):
    pairs = [("drop", "keep")] * wrong_keeps + [("drop", "drop")] * (20 - wrong_keeps)
    pairs += [("keep", "hold")] * holds + [("keep", "keep")] * (80 - holds)
    score = Score(outcomes=[Outcome(CASES[0], "e1", *pair, None) for pair in pairs])
    assert (not score.why_unfit) == fit
