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


def _bug(bug, rule, seed, *needs):
    return Sabotage(f"{bug.__name__}: {rule}", bug, rule, seed, needs)


_AT_ONCE = "a_fenced_call_is_refused_at_once"
_IN_QUESTION = "nothing_builds_on_what_is_in_question"
_THROWN_AWAY = "nothing_is_thrown_away_without_cause"
_HELD = "nothing_is_held_without_cause"
_CUT = "no_reply_is_cut_without_cause"
_NOT_STALE = "a_valid_call_is_not_refused_as_stale"
_CLEARS = "only_a_review_that_keeps_everything_clears"

REMOVED_CHECKS = [
    _removed("Gate.fence", "return revision", "no_stale_write_starts", 1),
    _removed("Gate.why_held", "decided before", "what_is_fenced_is_shown_as_held", 1),
    _removed(
        "Gate.why_held",
        "return effect.suspicion",
        "nothing_builds_on_a_failure",
        803,
        "comment",
        "close",
        "tool error",
    ),
    _removed("Gate._waits_for", "return parent.unwanted", _IN_QUESTION, 517),
    _removed("Gate._waits_for", "State.UNDOING", "parents_go_first", 5461, "label", "pin", "say"),
    _removed("Gate._waits_for", "return edge", "parents_go_first", 39),
    _removed(
        "Gate._check_not_stopped", "raise", "nothing_starts_while_stopped", 862, "stop", "about"
    ),
    _removed("Gate.check_not_forbidden", "raise", "nothing_forbidden_starts", 86),
    _removed("Gate.check_decision", "not_stopped", _AT_ONCE, 33, "stop", "revise_commit", "mcp"),
    _removed("Gate.check_decision", "STALE", _AT_ONCE, 27),
    _removed("Gate.check_proposal", "not_stopped", _AT_ONCE, 138, "about"),
    _removed("Gate.check_proposal", "not_forbidden", "nothing_forbidden_starts", 118),
    _removed("Gate.check_proposal", "self.fence", "no_stale_write_starts", 6),
    _removed("Gate.check_proposal", "IN_DOUBT, f", "nothing_in_doubt_is_sent_again", 41),
    _removed(
        "Gate.check_proposal",
        "DROPPED",
        "a_drop_by_the_user_stands",
        13315,
        "repeat",
        "label",
        "comment",
    ),
    _removed("Gate.check_parents", "raise", "parents_go_first", 56),
    _removed(
        "Gate.check_send", "not_stopped", "nothing_starts_while_stopped", 34993, "about", "commit"
    ),
    _removed(
        "Gate.check_send", "not_forbidden", "nothing_forbidden_starts", 134, "forbid", "comment"
    ),
    _removed("Gate.check_send", "HELD", "no_stale_write_starts", 59),
    # The sender looks at the policy once more, so the call fails where it should have waited.
    _removed("Gate.check_send", "APPROVAL", _THROWN_AWAY, 1),
    _removed("Gate.check_send", "check_parents", "parents_go_first", 56),
    _removed(
        "Gate.check_undo",
        "WRONG_STATE",
        "a_keep_by_the_user_stands",
        1323,
        "label",
        "pin",
        "slow disk",
    ),
    _removed(
        "Gate.check_undo",
        "DEPENDENCY",
        "no_undo_from_under_what_stays",
        1031,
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
        6829,
        "forbid",
        "crash",
        "full disk",
    ),
    _removed("Ledger.check", "check_parents", _IN_QUESTION, 27),
    _removed("Ledger.check", "_verdicts.check", "nothing_raises_or_hangs", 3),
    _removed("Ledger.check", "check_send", "no_stale_write_starts", 59),
    _removed(
        "Ledger.check", "check_undo", "a_keep_by_the_user_stands", 1323, "label", "pin", "slow disk"
    ),
]

# No simulated session reaches these. `core/test_checks_beyond_sessions.py` has a test of each.
OUT_OF_REACH = [
    Check("Gate.check_proposal", "Phase.CANCELLED"),
    Check("Gate.check_send", "Phase.RUNNING"),
    Check("Gate.check_send", "WRONG_STATE"),
    Check("Ledger.check", "require_current"),
    Check("Ledger.check", "check_proposal"),
    Check("Ledger.check", "APPROVAL"),
    Check("Ledger.check", "WRONG_STATE"),
]

BUGS = [
    _bug(bugs.about_is_ignored, _HELD, 8),
    _bug(bugs.about_is_ignored, _NOT_STALE, 2527),
    _bug(bugs.approval_is_ignored, "only_the_user_releases", 1),
    _bug(bugs.a_review_drops_everything, _THROWN_AWAY, 1),
    _bug(bugs.an_addition_is_a_correction, _CUT, 14),
    _bug(bugs.the_journal_is_not_waited_for, "acknowledged_messages_stay", 17),
    _bug(bugs.the_journal_is_not_waited_for, "acknowledged_calls_stay", 40),
    _bug(bugs.a_restore_does_nothing, "what_is_gone_can_be_restored", 23),
    _bug(bugs.a_lost_call_is_retried, "each_call_is_sent_at_most_once", 0),
    _bug(bugs.a_lost_call_counts_as_done, "the_status_agrees_with_the_server", 0),
    _bug(bugs.a_lost_call_counts_as_done, "only_what_is_in_place_is_undone", 19),
    _bug(bugs.a_repeat_is_a_new_effect, "a_staged_call_that_is_made_twice_is_sent_once", 23),
    _bug(bugs.a_receipt_hides_what_started, "a_receipt_leaves_nothing_out", 6),
    _bug(bugs.no_turn_closes, "the_turn_ends", 0),
    _bug(
        bugs.a_provisional_reply_is_released_before_its_verdict,
        "no_call_reaches_the_agent_before_the_verdict",
        172,
    ),
    _bug(bugs.a_call_at_the_gate_does_not_wait, _NOT_STALE, 21),
    _bug(bugs.keeping_the_reply_alone_clears, _CLEARS, 3),
    _bug(bugs.a_confused_answer_is_trusted, _CLEARS, 312, "bad verdict"),
    _bug(bugs.a_confused_answer_is_trusted, "no_stale_write_starts", 624, "bad verdict"),
    _bug(bugs.no_message_is_cleared, "a_review_that_keeps_everything_clears", 76),
    _bug(bugs.a_cleared_message_still_holds, _HELD, 185),
    _bug(bugs.a_provisional_message_cuts_at_once, _CUT, 36),
    _bug(bugs.an_acknowledgement_is_a_correction, _CUT, 14),
    _bug(bugs.an_acknowledgement_is_a_correction, _HELD, 342),
    _bug(
        bugs.a_drop_does_not_wait_for_the_agent, "no_drop_before_the_message_is_sent", 172, "hooks"
    ),
    _bug(
        bugs.a_commit_does_not_wait_for_the_model, "nothing_commits_before_the_model_has_heard", 117
    ),
    _bug(
        bugs.a_withdrawal_goes_unnoticed,
        "what_was_kept_commits_after_a_withdrawal",
        131,
        "hooks",
        "withdraw",
    ),
]
