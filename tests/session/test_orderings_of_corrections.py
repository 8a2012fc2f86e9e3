"""Races between corrections, requests and reviews, each written as one fixed ordering."""

import pytest

from tests.support.agent import Agent
from tests.support.rig import close, comment, label, notify, read, standing
from tests.support.web import soon


class TestARequestThatLacksAnAcknowledgedCorrection:
    async def test_gets_its_text_in_every_thread(self, rig):
        helper = Agent(rig, "Look at issue 2.", x_revise_thread="helper")
        await rig.agent.choose(("task", {}))
        await helper.step(("get_issue", {"id": 2}))
        await rig.say("not issue 2")
        for late in (helper, Agent(rig, "A new helper.", x_revise_thread="other"), Agent(rig)):
            _, request = await late.ask()
            assert request.prompt.count("not issue 2") == 1

    async def test_gets_it_when_the_correction_came_in_another_history(self, rig):
        retry = Agent(rig)
        await rig.agent.step(("get_issue", {"id": 2}))
        rig.agent.hear("not issue 2")
        await rig.agent.step(("get_issue", {"id": 1}))
        for agent in (retry, rig.agent):
            _, request = await agent.ask()
            assert request.prompt.count("not issue 2") == 1

    async def test_gets_it_after_the_turn_has_closed(self, rig):
        helper = Agent(rig, "Look at issue 2.", x_revise_thread="helper")
        await helper.step(("get_issue", {"id": 2}))
        await rig.say("not issue 2")
        await rig.agent.conclude()
        rig.agent.hear("Next task.")
        await rig.agent.conclude()
        assert "not issue 2" in (await helper.ask())[1].prompt


class TestACallReleasedBeforeACorrection:
    @pytest.mark.parametrize("call", [comment(2), notify(2)])
    async def test_is_refused_when_it_arrives_after(self, rig, call):
        released = await rig.agent.choose(call)
        await rig.say("not issue 2")
        [result] = await rig.agent.run(released)
        assert result.refused == "stale"
        assert (await rig.effects(), rig.tracker.calls) == ({}, [])

    async def test_makes_any_call_that_cannot_be_joined_count_as_old(self, rig):
        helper = Agent(rig, "Help.", x_revise_thread="helper")
        old = await helper.choose(comment(2))
        await rig.say("not issue 2")
        new = await rig.agent.choose(comment(1))
        assert (
            await rig.agent.call("comment", id=2, body="Reworded by a hook.")
        ).refused == "stale"
        assert (await rig.agent.run(new))[0].effect["state"] == "staged"

        await helper.run(old)
        await helper.conclude()
        assert (await rig.agent.call("comment", id=3)).effect["state"] == "staged"


async def test_a_second_correction_cancels_the_review_and_starts_one_over_both(rig):
    await rig.agent.step(comment(1))
    await rig.say("not issue 2")
    first = await rig.model.review()
    first.text('{"keep": ["e1"], "drop": []}')
    await rig.say("not issue 1 either")
    first.finish()

    second = await rig.model.review()
    assert "not issue 2" in second.prompt
    assert "not issue 1 either" in second.prompt
    await soon(first.closed.wait())
    assert await rig.effects() == {"e1": "held"}
    second.verdict(drop=["e1"])
    assert standing((await rig.receipt("@2"))["effects"]) == {"e1": "dropped"}


async def test_a_keep_does_not_outlast_the_next_correction(start):
    rig = await start(review="none")
    await rig.agent.step(comment(1))
    await rig.say("not issue 2")
    await rig.judge(keep=["e1"])
    await rig.say("not issue 1 either")
    assert standing((await rig.commit())["effects"]) == {"e1": "held"}


class TestAReviewThatDoesNotSettleIt:
    async def test_cannot_overturn_the_users_drop_or_keep(self, rig):
        await rig.agent.step(comment(1), comment(2), comment(3))
        await rig.say("not issue 2")
        review = await rig.model.review()
        await rig.judge(drop=["e1"], keep=["e2"])
        review.verdict(keep=["e1", "e3"], drop=["e2"])
        effects = (await rig.receipt())["effects"]
        assert standing(effects) == {"e1": "dropped", "e2": "staged", "e3": "staged"}
        assert [effect["decided_by"] for effect in effects] == ["user", "user", "model"]

    @pytest.mark.parametrize(
        ("misbehave", "problem"),
        [
            (lambda review: review.text("Keep them all!").finish(), "not a verdict"),
            (lambda review: review.verdict(keep=["e7"]), "no verdict on e1"),
            (lambda review: review.verdict(keep=["e1"], drop=["e1"]), "no verdict on e1"),
            (lambda review: review.call("comment", id=1).finish(), "not a verdict"),
            (lambda r: r.delta(tool_calls=[{"function": "comment"}]).finish(), "not a verdict"),
            (lambda review: review.respond(500, {"error": "boom"}), "500"),
            (lambda review: review.text('{"keep": ["e1"]}').reset(), "broke off"),
        ],
    )
    async def test_leaves_effects_held(self, rig, misbehave, problem):
        await rig.agent.step(comment(1))
        await rig.say("not issue 2")
        misbehave(await rig.model.review())
        assert problem in (await rig.receipt())["review"]["problem"]
        assert "held e1" in await rig.agent.conclude()
        assert rig.tracker.writes == []

    async def test_runs_out_of_time_and_the_agent_goes_on(self, start):
        rig = await start(review_timeout="1ms")
        await rig.agent.step(comment(1))
        await rig.say("not issue 2")
        assert "held e1" in await rig.agent.conclude()
        assert (await rig.receipt())["review"]["problem"] == "it ran out of time"
        assert rig.tracker.writes == []


class TestACallThatDependsOnAnEarlierOne:
    async def held_comment(self, start):
        rig = await start(review="none")
        await rig.agent.step(comment(1))
        await rig.say("hmm")
        return rig

    async def test_is_staged_behind_a_held_parent_and_names_it(self, start):
        rig = await self.held_comment(start)
        [result, _] = await rig.agent.step(close(1), comment(5))
        assert "before e1 (tracker.comment) is settled" in result.text
        answer = await rig.commit()
        assert "e1 (tracker.comment), which is held" in answer["refused"]["e2"]
        assert rig.tracker.writes == [comment(5)]

    async def test_is_refused_if_immediate_and_names_it(self, start):
        rig = await self.held_comment(start)
        [result] = await rig.agent.step(notify(1))
        assert (result.refused, rig.tracker.writes) == ("dependency", [])
        assert "e1" in result.text

    async def test_first_commits_its_valid_parents_and_no_others(self, rig):
        await rig.agent.step(comment(1), comment(2), close(1))
        assert rig.tracker.writes == []
        await rig.agent.step(notify(1))
        assert rig.tracker.writes == [comment(1), close(1), notify(1)]

    async def test_does_not_run_if_its_parent_fails(self, rig):
        rig.tracker.hold("comment").fail()
        [_, result] = await rig.agent.step(comment(1), notify(1))
        assert (result.refused, rig.tracker.writes) == ("dependency", [comment(1)])

    @pytest.mark.parametrize(
        "config",
        [
            {"commit": "manual"},
            {"rules": {"comment": {"effect": "staged", "approve": True}}},
        ],
    )
    async def test_is_refused_where_only_the_user_may_send_its_parent(self, start, config):
        rig = await start(**config)
        [_, result] = await rig.agent.step(comment(1), notify(1))
        assert (result.refused, rig.tracker.writes) == ("dependency", [])

    async def test_waits_for_a_parent_that_is_being_sent(self, rig):
        await rig.agent.step(comment(1))
        hold = rig.tracker.hold("comment")
        rig.background(rig.commit())
        await hold.arrived()
        attempts = rig.session.ledger.attempts.by_id
        before = len(attempts)
        child = rig.background(rig.agent.call("notify", id=1))
        await rig.until(lambda: len(attempts) > before)
        assert rig.tracker.writes == [comment(1)]
        hold.succeed()
        assert not (await child).get("isError")
        assert rig.tracker.writes == [comment(1), notify(1)]


class TestTheSameCallIssuedAgain:
    async def test_is_the_same_effect(self, rig):
        results = await rig.agent.step(comment(1), comment(2))
        results.append(await rig.agent.call("comment", body="Fixed.", id=1.0))
        assert [result.effect["id"] for result in results] == ["e1", "e2", "e1"]
        await rig.agent.conclude()
        assert rig.tracker.writes == [comment(1), comment(2)]

    async def test_gets_the_result_if_it_was_sent_in_this_turn_and_is_new_in_the_next(self, rig):
        await rig.agent.step(comment(1), ("revise_commit", {}))
        [again] = await rig.agent.step(comment(1))
        assert again.effect == {"id": "e1", "state": "applied"}
        await rig.agent.conclude()
        rig.agent.hear("Once more.")
        assert (await rig.agent.step(comment(1)))[0].effect["id"] == "e2"

    async def test_is_new_after_an_overlapping_write_and_a_rewording_is_told_of_its_twin(self, rig):
        results = await rig.agent.step(comment(1), comment(1, "Fixed now."), comment(1))
        assert [result.effect["id"] for result in results] == ["e1", "e2", "e3"]
        assert 'e1 tracker.comment {"id": 1, "body": "Fixed."} is staged too' in results[1].text

    async def test_keeps_a_held_effect(self, start):
        rig = await start(review="none")
        await rig.agent.step(comment(1), comment(2))
        await rig.say("not issue 2")
        await rig.agent.step(comment(1))
        await rig.agent.conclude()
        assert rig.tracker.writes == [comment(1)]
        assert (await rig.view())["effects"][0]["decided_by"] == "agent"

    async def test_is_refused_if_the_user_dropped_it(self, rig):
        await rig.agent.step(comment(2))
        await rig.judge(drop=["e1"])
        assert (await rig.agent.step(comment(2)))[0].refused == "dropped"

    async def test_may_repeat_if_it_is_not_staged(self, rig):
        await rig.agent.step(notify(1), notify(1))
        assert rig.tracker.writes == [notify(1), notify(1)]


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


async def choose_raw(agent, call_id, name, arguments):
    answer, exchange = await agent.ask()
    function = {"name": name, "arguments": arguments}
    exchange.delta(
        tool_calls=[{"index": 0, "id": call_id, "type": "function", "function": function}]
    )
    exchange.finish("tool_calls")
    return (await answer.end())["tool_calls"]


async def test_a_stale_call_is_not_joined_to_a_tool_whose_name_ends_like_it(start):
    rig = await start(rules={"lock": "immediate", "unlock": "immediate"})
    rig.tracker.tools += [
        {"name": n, "inputSchema": {"type": "object"}} for n in ("lock", "unlock")
    ]
    helper = Agent(rig, "Help.", x_revise_thread="helper")
    stale = await helper.choose(("lock", {"id": 2}))
    await rig.say("do not lock issue 2, unlock it")
    await rig.agent.choose(("unlock", {"id": 2}))
    await helper.run(stale)
    assert rig.tracker.writes == []


async def test_a_reused_call_id_does_not_answer_another_threads_call(rig):
    await rig.agent.run(await choose_raw(rig.agent, "call_0", "get_issue", '{"id": 1}'))
    helper = Agent(rig, "Help.", x_revise_thread="helper")
    stale = await choose_raw(helper, "call_0", "notify", '{"id": 2}')
    await rig.say("not issue 2")
    await rig.agent.choose(read(3))
    await helper.run(stale)
    assert rig.tracker.writes == []


@pytest.mark.parametrize("interrupted", [False, True])
async def test_a_released_call_stays_stale_once_the_agent_has_moved_on(rig, interrupted):
    [stale] = await rig.agent.choose(notify(2))
    if interrupted:
        rig.agent.messages.append({"role": "tool", "tool_call_id": stale["id"], "content": "Esc"})
    rig.agent.hear("not issue 2")
    await (rig.agent.choose(read(1)) if interrupted else rig.agent.conclude("Understood."))
    await rig.agent.call("notify", id=2)  # the old call arrives late
    assert rig.tracker.writes == []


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
