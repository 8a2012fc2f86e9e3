"""The checks that the simulation does not reach, as a session never puts such an event."""

from dataclasses import replace

import pytest

from revise_proxy.core.effects import Write
from revise_proxy.core.errors import Cause, Refused
from revise_proxy.core.events import Cleared, Finished, Proposed, Revised, Sending, Split
from revise_proxy.core.revisions import Op
from tests.support.ledger import Driver

WRITE = Write("s", "tool", {})


def refusal(run, event):
    with pytest.raises(Refused) as refused:
        run.do(event)
    return refused.value.cause


@pytest.fixture
def run():
    run = Driver()
    run.run("a")
    return run


def test_an_attempt_that_failed_proposes_nothing(run):
    run.start("b")
    run.do(Finished("b", "it raised"))
    assert refusal(run, Proposed("e", "b", WRITE)) is Cause.STALE


def test_the_ledger_checks_a_proposal_that_its_maker_did_not(run):
    run.do(Revised(run.ledger.revisions.draft_rule("r1", "tool", None)))
    assert refusal(run, Proposed("e", "a", replace(WRITE, names=("tool",)))) is Cause.FORBIDDEN


def test_a_verdict_for_an_old_version_clears_nothing(run):
    for name in ("r1", "r2"):
        message = run.ledger.revisions.draft_text(name, Op.REPLACE, "hm")
        run.do(Revised(replace(message, provisional=True)))
    assert refusal(run, Cleared(1)) is Cause.WRONG_VERSION
    assert len(run.ledger.revisions.pending) == 2


def test_a_write_that_needs_approval_is_not_sent_as_it_is_proposed(run):
    write = replace(WRITE, needs_approval=True)
    assert refusal(run, Proposed("e", "a", write, send=True)) is Cause.APPROVAL


def test_nothing_is_sent_while_its_attempt_runs(run):
    run.start("b")
    run.propose("e", "b")
    assert refusal(run, Sending("e")) is Cause.DEPENDENCY


@pytest.mark.parametrize("event", [Sending("e"), Split("e", "part", WRITE, {}, {})])
def test_what_is_being_sent_is_neither_sent_again_nor_split(run, event):
    run.propose("e", "a")
    run.do(Sending("e"))
    assert refusal(run, event) is Cause.WRONG_STATE
