"""Each way in which the tests break the proxy, with a seed that shows it.

A change to the proxy or the actors can move what a seed does. The tests then search on from
seed 0, and `python -m tests.simulation --sabotage` prints the seeds to write here.
"""

from collections.abc import Callable
from functools import partial
from itertools import chain, count, islice
from typing import NamedTuple

from tests.simulation import bugs
from tests.simulation.mutations import Check, without
from tests.simulation.run import first_breach
from tests.simulation.scenario import Scenario

_SEEDS_SEARCHED = 3000


class Sabotage(NamedTuple):
    name: str
    applied: Callable
    rule: str  # of the checker's, which must object
    seed: int
    needs: tuple[str, ...] = ()  # in a scenario, for a search to try it
    check: Check | None = None

    def search(self, *first):
        promising = (seed for seed in count() if Scenario.of(seed).has(self.needs))
        with self.applied():
            return first_breach(chain(first, islice(promising, _SEEDS_SEARCHED)), self.rule)


def _removed(method, words, rule, seed, *needs):
    check = Check(method, words)
    return Sabotage(str(check), partial(without, check), rule, seed, needs, check)


def _bug(bug, rule, seed):
    return Sabotage(f"{bug.__name__}: {rule}", bug, rule, seed)


_AT_ONCE = "a_fenced_call_is_refused_at_once"
_IN_QUESTION = "nothing_builds_on_what_is_in_question"
_THROWN_AWAY = "nothing_is_thrown_away_without_cause"

REMOVED_CHECKS = [
    _removed("Gate.fence", "return revision", "no_stale_write_starts", 5),
    _removed("Gate.why_held", "decided before", "what_is_fenced_is_shown_as_held", 1),
    _removed(
        "Gate.why_held",
        "return effect.suspicion",
        "nothing_builds_on_a_failure",
        109,
        "comment",
        "close",
        "tool error",
    ),
    _removed("Gate._waits_for", "return parent.unwanted", _IN_QUESTION, 150),
    _removed("Gate._waits_for", "State.UNDOING", "parents_go_first", 1801, "label", "pin", "say"),
    _removed("Gate._waits_for", "return edge", "parents_go_first", 39),
    _removed(
        "Gate._check_not_stopped", "raise", "nothing_starts_while_stopped", 486, "stop", "about"
    ),
    _removed("Gate.check_not_forbidden", "raise", "nothing_forbidden_starts", 10),
    _removed("Gate.check_decision", "not_stopped", _AT_ONCE, 1120, "stop", "revise_commit", "mcp"),
    _removed("Gate.check_decision", "STALE", _AT_ONCE, 29),
    _removed("Gate.check_proposal", "not_stopped", _AT_ONCE, 141, "about"),
    _removed("Gate.check_proposal", "not_forbidden", "nothing_forbidden_starts", 10),
    _removed("Gate.check_proposal", "self.fence", "no_stale_write_starts", 22),
    _removed("Gate.check_proposal", "IN_DOUBT, f", "nothing_in_doubt_is_sent_again", 359),
    _removed(
        "Gate.check_proposal",
        "DROPPED",
        "a_drop_by_the_user_stands",
        2992,
        "repeat",
        "label",
        "comment",
    ),
    _removed("Gate.check_parents", "raise", "parents_go_first", 39),
    _removed(
        "Gate.check_send", "not_stopped", "nothing_starts_while_stopped", 129, "about", "commit"
    ),
    _removed(
        "Gate.check_send", "not_forbidden", "nothing_forbidden_starts", 39, "forbid", "comment"
    ),
    _removed("Gate.check_send", "HELD", "no_stale_write_starts", 16),
    # The sender looks at the policy once more, so the call fails where it should have waited.
    _removed("Gate.check_send", "APPROVAL", _THROWN_AWAY, 1),
    _removed("Gate.check_send", "check_parents", "parents_go_first", 129),
    _removed(
        "Gate.check_undo",
        "WRONG_STATE",
        "a_keep_by_the_user_stands",
        585,
        "label",
        "pin",
        "slow disk",
    ),
    _removed(
        "Gate.check_undo",
        "DEPENDENCY",
        "no_undo_from_under_what_stays",
        34535,
        "label",
        "pin",
        "tool error",
        "say",
        "drop",
    ),
    _removed(
        "Ledger.check",
        "revisions.check",
        "nothing_raises_or_hangs",
        1790,
        "forbid",
        "crash",
        "full disk",
    ),
    _removed("Ledger.check", "check_parents", _IN_QUESTION, 100),
    _removed("Ledger.check", "_verdicts.check", "nothing_raises_or_hangs", 4),
    _removed("Ledger.check", "check_send", "no_stale_write_starts", 59),
    _removed(
        "Ledger.check", "check_undo", "a_keep_by_the_user_stands", 585, "label", "pin", "slow disk"
    ),
]

# No simulated session reaches these. `core/test_checks_beyond_sessions.py` has a test of each.
OUT_OF_REACH = [
    Check("Gate.check_proposal", "Phase.CANCELLED"),
    Check("Gate.check_send", "Phase.RUNNING"),
    Check("Gate.check_send", "WRONG_STATE"),
    Check("Ledger.check", "check_proposal"),
    Check("Ledger.check", "APPROVAL"),
    Check("Ledger.check", "WRONG_STATE"),
]

BUGS = [
    _bug(bugs.about_is_ignored, "nothing_is_held_without_cause", 2),
    _bug(bugs.about_is_ignored, "a_valid_call_is_not_refused_as_stale", 137),
    _bug(bugs.approval_is_ignored, "only_the_user_releases", 1),
    _bug(bugs.a_review_drops_everything, _THROWN_AWAY, 1),
    _bug(bugs.an_addition_is_a_correction, "no_reply_is_cut_without_cause", 8),
    _bug(bugs.the_journal_is_not_waited_for, "acknowledged_messages_stay", 6),
    _bug(bugs.the_journal_is_not_waited_for, "acknowledged_calls_stay", 40),
    _bug(bugs.a_restore_does_nothing, "what_is_gone_can_be_restored", 0),
    _bug(bugs.a_lost_call_is_retried, "each_call_is_sent_at_most_once", 11),
    _bug(bugs.a_lost_call_counts_as_done, "the_status_agrees_with_the_server", 11),
    _bug(bugs.a_lost_call_counts_as_done, "only_what_is_in_place_is_undone", 86),
    _bug(bugs.a_repeat_is_a_new_effect, "a_staged_call_that_is_made_twice_is_sent_once", 20),
    _bug(bugs.a_receipt_hides_what_started, "a_receipt_leaves_nothing_out", 0),
    _bug(bugs.no_turn_closes, "the_turn_ends", 0),
]
