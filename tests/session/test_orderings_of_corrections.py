"""Races between corrections, requests and reviews, each written as one fixed ordering."""

import pytest

from revise_proxy.session import asking
from tests.support.agent import Agent
from tests.support.rig import comment, notify, read, standing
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
            (lambda review: review.verdict(keep=["e1", "e7"]), "'e7', which it was not asked"),
            (lambda review: review.verdict(keep=["e1"], drop=["e1"]), "named e1 twice"),
            (lambda review: review.verdict(), "no verdict on e1"),
            (lambda review: review.call("comment", id=1).finish(), "not a verdict"),
            (lambda r: r.delta(tool_calls=[{"function": "comment"}]).finish(), "not a verdict"),
            (lambda review: review.respond(403, {"error": "boom"}), "403"),
        ],
    )
    async def test_leaves_effects_held(self, rig, misbehave, problem):
        await rig.agent.step(comment(1))
        await rig.say("not issue 2")
        misbehave(await rig.model.review())
        assert problem in (await rig.receipt())["review"]["problem"]
        assert "held e1" in await rig.agent.conclude()
        assert rig.tracker.writes == []

    @pytest.mark.parametrize(
        ("fail", "problem"),
        [
            (lambda review: review.respond(500, {"error": "boom"}), "500"),
            (lambda review: review.text('{"keep": ["e1"]}').reset(), "broke off"),
        ],
    )
    async def test_gives_up_on_a_server_that_keeps_failing(self, rig, monkeypatch, fail, problem):
        monkeypatch.setattr(asking, "_PAUSES_SECONDS", (0, 0))
        await rig.agent.step(comment(1))
        await rig.say("not issue 2")
        for _ in range(3):
            fail(await rig.model.review())
        assert problem in (await rig.receipt())["review"]["problem"]
        assert "held e1" in await rig.agent.conclude()
        assert rig.tracker.writes == []

    async def test_runs_out_of_time_and_the_agent_goes_on(self, start):
        rig = await start(review_timeout="1ms")
        await rig.agent.step(comment(1))
        await rig.say("not issue 2")
        assert "held e1" in await rig.agent.conclude()
        assert (await rig.receipt())["review"]["problem"] == "it ran out of time after 0.001 s"
        assert rig.tracker.writes == []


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
    [result] = await helper.run(stale)
    assert (result.refused, rig.tracker.writes) == ("stale", [])


async def test_a_reused_call_id_does_not_answer_another_threads_call(rig):
    await rig.agent.run(await choose_raw(rig.agent, "call_0", "get_issue", '{"id": 1}'))
    helper = Agent(rig, "Help.", x_revise_thread="helper")
    stale = await choose_raw(helper, "call_0", "notify", '{"id": 2}')
    await rig.say("not issue 2")
    await rig.agent.choose(read(3))
    [result] = await helper.run(stale)
    assert (result.refused, rig.tracker.writes) == ("stale", [])


@pytest.mark.parametrize("interrupted", [False, True])
async def test_a_released_call_stays_stale_once_the_agent_has_moved_on(rig, interrupted):
    rig.model.is_strict = interrupted  # or else the agent leaves its call with no result
    [stale] = await rig.agent.choose(notify(2))
    if interrupted:
        rig.agent.messages.append({"role": "tool", "tool_call_id": stale["id"], "content": "Esc"})
    rig.agent.hear("not issue 2")
    await (rig.agent.choose(read(1)) if interrupted else rig.agent.conclude("Understood."))
    result = await rig.agent.call("notify", id=2)  # the old call arrives late
    assert (result.refused, rig.tracker.writes) == ("stale", [])
