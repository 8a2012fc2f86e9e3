"""What `stop` does to a call that the proxy is sending."""

import pytest

from revise_proxy.session import sender
from tests.support.rig import comment, label
from tests.support.web import soon


@pytest.fixture
def no_grace(monkeypatch):
    monkeypatch.setattr(sender, "STOP_GRACE_SECONDS", 0)


async def test_a_send_that_hangs_is_cancelled_and_is_in_doubt(rig, no_grace):
    await rig.agent.step(comment(1), comment(2))
    hold = rig.tracker.hold("comment")
    committing = rig.background(rig.commit())
    await hold.arrived()
    await rig.revise(op="cancel")
    await soon(committing)
    await soon(rig.tracker.cancelled.get())
    assert await rig.effects() == {"e1": "in_doubt", "e2": "held"}
    assert rig.tracker.writes == [comment(1)]


async def test_a_send_that_answers_just_after_the_stop_has_a_known_outcome(rig, monkeypatch):
    monkeypatch.setattr(sender, "STOP_GRACE_SECONDS", 600)
    await rig.agent.step(comment(1))
    hold = rig.tracker.hold("comment")
    committing = rig.background(rig.commit())
    await hold.arrived()
    await rig.revise(op="cancel")
    hold.succeed()
    await soon(committing)
    assert await rig.effects() == {"e1": "applied"}


async def test_an_undo_that_hangs_is_in_doubt(rig, no_grace):
    await rig.agent.step(label(1))
    hold = rig.tracker.hold("remove_label")
    dropping = rig.background(rig.judge(drop=["e1"]))
    await hold.arrived()
    await rig.revise(op="cancel")
    await soon(dropping)
    assert await rig.effects() == {"e1": "in_doubt"}
