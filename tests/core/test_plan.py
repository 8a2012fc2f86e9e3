"""The paper's five actions and three scopes, and its six challenging orderings."""

import pytest

from revise_proxy.core.certificate import Mode
from revise_proxy.core.commands import Accept, Cancel, Reject
from revise_proxy.core.errors import Refused
from revise_proxy.core.events import Declared, Finished, Read, Revised, Sealed
from revise_proxy.core.plan import Scope
from revise_proxy.core.selectors import Selector, Use
from tests.support.ledger import Driver, paths

PLAN = {"city": "Oslo", "budget": 100, "stops": {"a": 1}, "route": "rail"}


def changed(**changes):
    return PLAN | changes


def workflow(recovery=Scope.SELECTIVE):
    run = Driver(recovery, plan=PLAN)
    run.run("map", "plan:city")
    run.run("quote", "plan:budget")
    run.start("weather", "plan:city")
    run.start("book", parents=("quote",))
    run.do(Declared("mail", parents=("book",)))
    run.do(Declared("pack", parents=("weather",)))
    return run


def test_each_attempt_gets_its_action_and_the_evidence_for_it():
    run = workflow()
    assert run.put("plan", changed(budget=80)) == [Cancel("book")]
    assert run.actions == {
        "map": "reuse",
        "quote": "recompute",
        "weather": "continue",
        "book": "cancel",
        "mail": "avoid",
    }
    assert (run.plan.scope, run.plan.direct) == ("selective", {"quote"})
    assert run.plan.affected["quote"].reason == "read plan:budget, and plan:budget changed"
    assert run.plan.affected["mail"].reason == "its parent book is affected"
    assert run.start("mail") == [Cancel("mail")]


@pytest.mark.parametrize(("recovery", "kept"), [(Scope.SUFFIX, {"map"}), (Scope.RESTART, set())])
def test_the_baselines_redo_more(recovery, kept):
    run = workflow(recovery)
    run.put("plan", changed(budget=80))
    assert run.plan.scope == recovery
    assert {a for a, action in run.actions.items() if action in ("reuse", "continue")} == kept


def test_a_coarse_reader_widens_the_scope_but_only_for_its_own_artifact():
    run = Driver(plan=PLAN, notes="")
    run.run("vague", "plan", mode=Mode.COARSE)
    run.run("exact", "plan:city")
    run.put("notes", "new")
    assert (run.plan.scope, run.actions["vague"]) == ("selective", "reuse")
    run.put("plan", changed(budget=80))
    assert (run.plan.scope, run.actions) == ("suffix", {"vague": "recompute", "exact": "reuse"})


def test_sealed_work_is_final():
    run = workflow()
    run.do(Sealed())
    run.put("plan", changed(city="Rome", budget=80))
    assert run.actions == {"weather": "cancel", "pack": "avoid", "book": "continue"}


def test_a_revision_must_be_drafted_at_the_current_version():
    run = Driver(plan=PLAN)
    stale = run.ledger.revisions.draft_value("late", "plan", {})
    run.put("plan", changed(budget=80))
    with pytest.raises(Refused, match="version"):
        run.do(Revised(stale))


def test_a_late_read_is_caught_when_the_attempt_finishes():
    run = Driver(plan=PLAN)
    run.start("slow", "plan:city")
    run.propose("mail", "slow")
    run.put("plan", changed(budget=80))
    assert run.actions == {"slow": "continue"}
    run.do(Read("slow", paths("plan:budget")))
    assert run.do(Finished("slow")) == [Reject("slow", "read plan:budget, and plan:budget changed")]
    assert run.effects == {"mail": "dropped"}


@pytest.mark.parametrize("finish_first", [True, False])
def test_a_stale_attempt_does_not_stand_in_either_order_of_finish_and_revision(finish_first):
    run = Driver(plan=PLAN)
    run.start("quote", "plan:budget")
    run.propose("mail", "quote")
    if finish_first:
        assert run.do(Finished("quote")) == [Accept("quote")]
    run.put("plan", changed(budget=80))
    if not finish_first:
        assert run.do(Finished("quote")) == [Reject("quote", "it is cancelled")]
    assert run.effects == {"mail": "dropped"}
    assert run.run("book", parents=("quote",))[0].reason.startswith("its parent quote is")


def test_consecutive_revisions_leave_a_disjoint_sibling_valid():
    run = Driver(plan=PLAN)
    run.start("sibling", "plan:city")
    for number, budget in enumerate([80, 60]):
        run.start(f"quote{number}", "plan:budget")
        assert run.put("plan", changed(budget=budget)) == [Cancel(f"quote{number}")]
    assert run.do(Finished("sibling")) == [Accept("sibling")]
    assert run.run("quote2", "plan:budget") == [Accept("quote2")]


def test_unknown_provenance_fails_closed():
    run = Driver(plan=PLAN)
    run.run("opaque", mode=Mode.UNKNOWN)
    run.start("child", parents=("opaque",))
    run.put("plan", changed(budget=80))
    assert (run.plan.scope, run.actions) == ("restart", {"opaque": "recompute", "child": "cancel"})


def test_a_membership_read_sees_keys_come_and_go_but_not_values():
    run = Driver(plan=PLAN)
    run.run("count", "plan:stops/#members")
    run.put("plan", changed(stops={"a": 2}))
    assert run.actions == {"count": "reuse"}
    run.put("plan", changed(stops={"a": 2, "b": 1}))
    assert run.actions == {"count": "recompute"}


def test_a_changed_route_invalidates_the_branch_that_it_chose():
    run = Driver(plan=PLAN)
    run.start("router")
    run.do(Read("router", (Selector("plan", ("route",), Use.CONTROL),)))
    run.do(Finished("router"))
    run.run("by_rail", "plan:city", parents=("router",))
    run.put("plan", changed(route="air"))
    assert run.actions == {"router": "recompute", "by_rail": "recompute"}
