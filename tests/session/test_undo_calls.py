"""Undoable MCP calls: when their undo is sent, with what, and how far back a turn reaches."""

import pytest

from tests.support.rig import label, read, standing, unlabel
from tests.support.tracker import RULES


def undo_rule(**undo):
    return {"add_label": RULES["add_label"] | {"undo": RULES["add_label"]["undo"] | undo}}


def result(text):
    return {"content": [{"type": "text", "text": text}]}


class TestUndo:
    async def test_a_correction_undoes_newest_first_before_the_model_is_asked_again(self, rig):
        await rig.agent.step(label(1), label(2, "a"), label(2, "b"))
        await rig.agent.ask()
        await rig.say("not issue 2")
        (await rig.model.review()).verdict(keep=["e1"], drop=["e2", "e3"])
        retry = await rig.model.request()
        assert rig.tracker.writes[3:] == [unlabel(2, "b"), unlabel(2, "a")]
        assert retry.prompt.count(": undone") == 2

    async def test_the_user_can_reach_a_closed_turn_and_restore_it(self, rig):
        await rig.agent.step(label(1))
        await rig.agent.conclude()
        assert (await rig.say("hmm"))["effects"] == []
        assert standing((await rig.judge(drop=["e1"]))["effects"]) == {"e1": "undone"}
        assert standing((await rig.judge(restore=["e1"]))["effects"]) == {"e1": "applied"}
        assert rig.tracker.writes == [label(1), unlabel(1), label(1)]

    async def test_one_that_was_running_is_judged_once_it_has_finished(self, start):
        rig = await start(review="drop")
        hold = rig.tracker.hold("add_label")
        rig.background(rig.agent.step(label(2)))
        await hold.arrived()
        await rig.say("not issue 2")
        hold.succeed()
        await rig.until(lambda: rig.session.ledger.effects["e1"].state == "undone")
        assert rig.tracker.writes == [label(2), unlabel(2)]

    @pytest.mark.parametrize(
        "answer",
        [
            result('{"ids": {"label": 7}}'),
            result("Added.") | {"structuredContent": {"ids": {"label": 7}}},
        ],
    )
    async def test_it_can_use_the_result(self, start, answer):
        rig = await start(rules=undo_rule(args={"key": "{result.ids.label}", "why": "#{id}"}))
        rig.tracker.hold("add_label").succeed(**answer)
        await rig.agent.step(label(1))
        await rig.restart()
        await rig.judge(drop=["e1"])
        assert rig.tracker.writes[-1] == ("remove_label", {"key": 7, "why": "#1"})

    @pytest.mark.parametrize(
        ("when", "text", "state", "sent"),
        [
            ({"added": True}, '{"added": true}', "undone", True),
            ({"added": True}, '{"added": false}', "undone", False),
            ({"result.added": True}, '{"added": true}', "undone", True),
            ({"text": "Added*"}, "It was already there.", "undone", False),
            ({"addde": True}, '{"added": true}', "undo_failed", False),
        ],
    )
    async def test_when_keeps_it_from_removing_what_was_there(self, start, when, text, state, sent):
        rig = await start(rules=undo_rule(when=when))
        rig.tracker.hold("add_label").succeed(**result(text))
        await rig.agent.step(label(1))
        assert standing((await rig.judge(drop=["e1"]))["effects"]) == {"e1": state}
        assert (unlabel(1) in rig.tracker.writes) is sent

    async def test_it_is_sent_at_most_once_across_a_crash(self, rig):
        await rig.agent.step(label(1), label(2))
        hold = rig.tracker.hold("remove_label")
        rig.background(rig.judge(drop=["e1", "e2"]))
        await hold.arrived()
        await rig.crash()
        del rig.tracker.calls[:]  # what the old process did after the instant of its crash
        assert await rig.effects() == {"e1": "undo_failed", "e2": "in_doubt"}
        await rig.agent.conclude()
        await rig.judge(drop=["e2"])
        assert rig.tracker.writes == []

    async def test_one_that_fails_is_reported_and_only_the_user_tries_again(self, start):
        rig = await start(review="drop")
        await rig.agent.step(label(1))
        rig.tracker.hold("remove_label").fail("locked")
        await rig.say("no labels")
        [effect] = (await rig.receipt())["effects"]
        assert (effect["state"], effect["reason"]) == ("undo_failed", "locked")
        await rig.say("I mean it")
        await rig.agent.conclude()
        assert standing((await rig.judge(drop=["e1"]))["effects"]) == {"e1": "undone"}
        assert rig.tracker.writes.count(unlabel(1)) == 2

    async def test_with_no_undo_call_it_has_simply_happened(self, start):
        rig = await start(rules={"add_label": "undoable"})
        await rig.agent.step(label(1))
        assert (await rig.say("no labels"))["unsafe_effects"] == ["e1"]
        assert "has no undo" in await rig.judge(409, drop=["e1"])


async def labelled_then_corrected_in_the_next_turn(start):
    rig = await start(review="none")
    await rig.agent.step(label(1))
    await rig.agent.conclude()
    rig.agent.hear("Next task.")
    await rig.agent.step(read(2))
    await rig.say("use British spelling")
    return rig


async def test_a_closed_turns_undoable_is_not_shown_as_held(start):
    rig = await labelled_then_corrected_in_the_next_turn(start)
    assert await rig.effects() == {"e1": "applied"}


async def test_a_closed_turns_undoable_does_not_swallow_a_new_call(start):
    rig = await labelled_then_corrected_in_the_next_turn(start)
    await rig.agent.step(label(1))  # someone has removed the label since
    assert rig.tracker.writes == [label(1), label(1)]


async def test_a_closed_turns_undoable_is_not_the_agents_to_undo(start):
    rig = await labelled_then_corrected_in_the_next_turn(start)
    await rig.agent.step(("revise_resolve", {"token": rig.session.token, "drop": ["e1"]}))
    assert rig.tracker.writes == [label(1)]
