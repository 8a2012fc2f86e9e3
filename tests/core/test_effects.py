import re
from collections import Counter
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from revise_proxy.core.certificate import Certificate
from revise_proxy.core.commands import Send, Undo
from revise_proxy.core.effects import IN_FLIGHT, TRANSITIONS, Decider, Kind, Trigger
from revise_proxy.core.errors import Refused
from revise_proxy.core.events import Finished, Judged, Recovered, Revised, Sealed, Sending, Started
from revise_proxy.core.ledger import Ledger
from revise_proxy.core.revisions import Op
from tests.support.ledger import Driver, paths


def test_an_effect_waits_for_its_attempt_to_be_accepted():
    run = Driver()
    run.start("a")
    run.propose("e", "a")
    with pytest.raises(Refused, match="not yet accepted"):
        run.send("e")
    run.do(Finished("a", "it raised"))
    assert run.effects == {"e": "dropped"}


def test_proof_drops_along_declared_edges_and_only_holds_along_coarse_ones():
    run = Driver(plan={"budget": 1})
    run.run("stale", "plan:budget")
    run.run("valid")
    run.propose("root", "stale", writes=["s:a"])
    run.propose("declared", "valid", reads=["s:a/b"])
    run.propose("coarse", "valid", reads=["s"])
    run.propose("apart", "valid", reads=["s:c"])
    run.put("plan", {"budget": 2})
    assert run.effects == {
        "root": "dropped",
        "declared": "dropped",
        "coarse": "held",
        "apart": "staged",
    }


def test_undos_go_newest_first_and_what_cannot_be_undone_is_unsafe():
    run = Driver(plan={"budget": 1})
    run.run("a", "plan:budget")
    for effect, kind in [("old", Kind.UNDOABLE), ("gone", Kind.IMMEDIATE), ("new", Kind.UNDOABLE)]:
        run.propose(effect, "a", kind)
        run.settle(effect)
    assert run.put("plan", {"budget": 2}) == [Undo(("new", "old"))]
    assert run.plan.unsafe_effects == ("gone",)


def test_an_explicit_keep_outweighs_a_shared_write_but_not_a_read():
    run = Driver()
    run.run("a")
    run.propose("first", "a", writes=["s:x"])
    run.propose("writer", "a", writes=["s:x"])
    run.propose("reader", "a", reads=["s:x"])
    run.judge(drop=["first"], keep=["writer", "reader"])
    assert run.effects == {"first": "dropped", "writer": "staged", "reader": "dropped"}


@pytest.mark.parametrize(
    ("verdict", "message"),
    [
        ({"drop": ["staged", "nope"]}, "no effect 'nope'"),
        ({"drop": ["staged"], "keep": ["staged"]}, "two verdicts"),
        ({"drop": ["staged", "sent"]}, "already happened"),
        ({"restore": ["staged"]}, "nothing to restore"),
    ],
)
def test_a_verdict_is_refused_whole(verdict, message):
    run = Driver()
    run.run("a")
    run.propose("staged", "a")
    run.propose("sent", "a")
    run.send("sent")
    with pytest.raises(Refused, match=message):
        run.judge(**verdict)
    assert run.effects == {"staged": "staged", "sent": "applied"}


class AnyOrderOfEvents(RuleBasedStateMachine):
    """The promises, checked from the commands by bookkeeping that the ledger has no part in."""

    def __init__(self):
        super().__init__()
        self.run = Driver()
        self.knew = {}  # by effect, the version that its decider or its last keeper knew
        self.corrected_at = 0
        self.sends, self.restores = Counter(), Counter()

    def attempt(self, act):
        with suppress(Refused):
            for command in act():
                if isinstance(command, Send) and not command.undo:
                    self.sends[command.effect] += 1
                    assert self.knew[command.effect] >= self.corrected_at

    def pick(self, data):
        return data.draw(st.sampled_from(self.run.ledger.effects.ordered[-4:]))

    @rule(
        kind=st.sampled_from(Kind),
        lag=st.integers(0, 1),
        reads=st.lists(st.sampled_from(["s", "s:a", "s:b"]), max_size=1),
        writes=st.lists(st.sampled_from(["s", "s:a", "s:b"]), max_size=1),
    )
    def propose(self, kind, lag, reads, writes):
        name = f"e{len(self.knew)}"
        self.knew[name] = version = max(self.run.ledger.version - lag, 0)
        self.run.do(Started(name, Certificate(version, paths("instructions"))))
        self.run.do(Finished(name))
        self.attempt(lambda: self.run.propose(name, name, kind, reads, writes))

    @rule(op=st.sampled_from([Op.REPLACE, Op.APPEND, Op.CANCEL]))
    def revise(self, op):
        revisions = self.run.ledger.revisions
        self.run.do(Revised(revisions.draft_text(f"r{revisions.version + 1}", op, "text")))
        if op is not Op.APPEND:
            self.corrected_at = revisions.version

    @precondition(lambda self: self.run.ledger.effects.ordered)
    @rule(
        data=st.data(),
        by=st.sampled_from(Decider),
        verb=st.sampled_from(["keep", "drop", "restore"]),
        lag=st.integers(0, 1),
    )
    def judge(self, data, by, verb, lag):
        effect, version = self.pick(data).id, self.run.ledger.version - lag
        with suppress(Refused):
            self.run.do(Judged(by, version, **{verb: (effect,)}))
            self.restores[effect] += verb == "restore"
            if verb != "drop":
                self.knew[effect] = version

    @precondition(lambda self: self.run.ledger.effects.ordered)
    @rule(data=st.data(), undo=st.booleans(), outcome=st.sampled_from(["succeed", "fail", "lose"]))
    def advance(self, data, undo, outcome):
        effect = self.pick(data)
        if effect.state in IN_FLIGHT:
            self.run.settle(effect.id, Trigger(outcome))
        else:
            self.attempt(lambda: self.run.do(Sending(effect.id, undo)))

    @rule(event=st.sampled_from([Sealed(), Recovered()]))
    def seal_or_crash(self, event):
        assert self.run.do(event) == []

    @invariant()
    def nothing_is_sent_twice(self):
        assert all(count <= 1 + self.restores[effect] for effect, count in self.sends.items())

    def teardown(self):
        replayed = Ledger()
        for event in self.run.events:
            replayed.apply(event)
        assert replayed.effects.ordered == self.run.ledger.effects.ordered


TestAnyOrderOfEvents = AnyOrderOfEvents.TestCase
TestAnyOrderOfEvents.settings = settings(max_examples=200)


def test_the_manual_shows_the_table_of_transitions():
    manual = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text()
    rows = re.findall(r"^\| `(\w+)` \| (\w+) \| `(\w+)` \|$", manual, re.MULTILINE)
    assert {(state, trigger): to for state, trigger, to in rows} == TRANSITIONS
