"""Bringing back a call that was dropped."""

from tests.support.rig import close, comment, label


class TestRestore:
    async def test_is_refused_while_a_parent_is_dropped_and_names_it(self, rig):
        await rig.agent.step(comment(1), close(1))
        await rig.judge(drop=["e1"])
        assert "builds on e1" in await rig.judge(409, restore=["e2"])
        assert await rig.effects() == {"e1": "dropped", "e2": "dropped"}
        await rig.judge(restore=["e2", "e1"])
        await rig.commit()
        assert rig.tracker.writes == [comment(1), close(1)]

    async def test_counts_as_the_users_keep_and_passes_the_gate(self, start):
        rig = await start(review="drop")
        await rig.agent.step(comment(1))
        await rig.say("not issue 1")
        await rig.receipt()
        await rig.revise(op="control", forbid="comment")
        assert "forbidden" in await rig.judge(409, restore=["e1"])
        await rig.revise(op="control", lift="comment")
        [effect] = (await rig.judge(restore=["e1"]))["effects"]
        assert (effect["state"], effect["held_for"], effect["decided_by"]) == (
            "staged",
            None,
            "user",
        )

    async def test_is_not_the_agents(self, start):
        rig = await start(review="drop")
        await rig.agent.step(comment(1))
        await rig.say("not issue 1")
        await rig.receipt()
        await rig.agent.step(("revise_resolve", {"token": rig.session.token, "keep": ["e1"]}))
        assert await rig.effects() == {"e1": "dropped"}

    async def test_never_makes_a_call_twice(self, start):
        rig = await start(review="drop")
        await rig.agent.step(comment(1))
        await rig.say("hmm")
        await rig.agent.step(comment(1))
        assert "issued again as e2" in await rig.judge(409, restore=["e1"])


async def test_restore_is_refused_while_the_parent_is_being_undone(start):
    rule = {"effect": "staged", "reads": ["issues/{id}/labels"], "writes": ["issues/{id}/state"]}
    rig = await start(rules={"close": rule})
    await rig.agent.step(label(1), close(1))
    hold = rig.tracker.hold("remove_label")
    rig.background(rig.judge(drop=["e1"]))
    await hold.arrived()
    assert await rig.effects() == {"e1": "undoing", "e2": "dropped"}
    await rig.judge(409, restore=["e2"])


async def test_restore_is_refused_if_the_same_verdict_drops_the_parent(rig):
    await rig.agent.step(comment(1), close(1))
    await rig.judge(drop=["e2"])
    await rig.judge(409, drop=["e1"], restore=["e2"])


async def test_a_second_drop_does_not_let_restore_send_a_call_twice(start):
    rig = await start(review="drop")
    await rig.agent.step(comment(1))
    await rig.say("hmm")
    await rig.agent.step(comment(1))
    await rig.agent.conclude()
    await rig.judge(drop=["e1"])  # it was dropped already
    await rig.judge(409, restore=["e1"])
