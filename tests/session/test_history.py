"""Corrections that arrive as a new user message, and requests that are not the main thread's."""

import asyncio

import pytest

from tests.support.agent import Agent
from tests.support.rig import comment
from tests.support.web import soon


@pytest.mark.parametrize("tools", [True, False])
@pytest.mark.parametrize("partial", [[], [{"role": "assistant", "content": "Once"}]])
async def test_a_new_message_cancels_the_request_that_still_runs(rig, tools, partial):
    chat = Agent(rig, tools=tools)
    older, stale = await chat.ask()
    stale.call("comment", id=2).text("Once")
    await older.shows("Once")

    chat.messages += partial
    chat.hear("not issue 2")
    newer, fresh = await chat.ask()
    await soon(stale.aborted.wait())
    seen = partial or [{"role": "assistant", "content": "Once [cut short]"}]
    assert fresh.messages == [*stale.messages, *seen, chat.messages[-1]]
    fresh.text("Fine.").finish()

    assert "tool_calls" not in await older.end()
    assert "Stopped for your newer message" in older.text
    assert (await newer.end())["content"] == "Fine."
    assert len(rig.model.exchanges) == 2
    assert [revision["text"] for revision in (await rig.view())["revisions"]] == ["not issue 2"]


async def test_a_new_message_between_steps_has_the_staged_calls_reviewed_first(rig):
    await rig.agent.step(comment(1), comment(2))
    rig.agent.hear("not issue 2")
    answer = rig.agent.send()
    review = await rig.model.review()
    assert review.messages[:-1] == rig.agent.messages
    review.verdict(keep=["e1"], drop=["e2"])
    (await rig.model.request()).text("Done.").finish()
    await answer.end()
    assert rig.tracker.writes == [comment(1)]


async def test_a_message_after_the_turn_has_closed_only_opens_the_next(rig):
    await rig.agent.step(comment(1))
    await rig.agent.conclude()
    rig.agent.hear("Now issue 2.")
    await rig.agent.conclude()
    view = await rig.view()
    assert (view["turn"], view["revisions"]) == (2, [])


async def test_a_message_holds_what_an_earlier_turn_left_unsent(start):
    rig = await start(commit="manual", review="none")
    await rig.agent.step(comment(2))
    assert "staged e1" in await rig.agent.conclude()
    rig.agent.hear("not issue 2")
    await rig.agent.conclude()
    assert await rig.effects() == {"e1": "held"}


async def test_a_repeated_or_trimmed_history_is_no_correction(rig):
    await rig.agent.step(comment(1))
    await rig.agent.conclude()
    rig.agent.hear("Now issue 2.")
    await rig.agent.step(comment(2))
    rig.agent.messages[0]["content"] = "Be brief. It is now Tuesday."
    rig.agent.messages[3]["content"] = "[old result removed]"
    await rig.agent.step(comment(3))
    del rig.agent.messages[1:5]
    await rig.agent.conclude()
    assert (await rig.view())["revisions"] == []
    assert len(rig.tracker.writes) == 3


async def test_the_same_words_twice_are_two_corrections(rig):
    await rig.agent.step(("get_issue", {"id": 1}))
    for _ in range(2):
        rig.agent.hear("no")
        await rig.agent.step(("get_issue", {"id": 1}))
    assert len((await rig.view())["revisions"]) == 2


async def test_a_title_request_neither_corrects_nor_closes_the_turn(rig):
    await rig.agent.step(comment(1))
    assert await Agent(rig, "Write a title.", tools=False).conclude("Issues") == "Issues"
    view = await rig.view()
    assert (view["revisions"], view["turn_open"], rig.tracker.writes) == ([], True, [])


async def test_a_title_request_that_comes_first_is_not_taken_for_the_task(rig):
    title, exchange = await Agent(rig, "Write a title.", tools=False).ask()
    await rig.agent.step(comment(1))
    exchange.text("Issues").finish()
    assert (await title.end())["content"] == "Issues"
    assert ((await rig.view())["revisions"], rig.tracker.writes) == ([], [])


async def test_a_plain_client_can_correct_its_second_chat_too(rig):
    await Agent(rig, "First chat.", tools=False).conclude()
    chat = Agent(rig, "Second chat.", tools=False)
    _, stale = await chat.ask()
    chat.hear("Shorter.")
    await chat.ask()
    await soon(stale.aborted.wait())
    assert len((await rig.view())["revisions"]) == 1


async def test_a_sub_agent_neither_corrects_nor_commits(rig):
    await rig.agent.step(comment(1))
    helper = Agent(rig, "Look at issue 3.", x_revise_thread="helper")
    await helper.step(comment(3))
    await helper.conclude()
    assert await rig.effects() == {"e1": "staged", "e2": "staged"}


async def test_a_retried_title_request_does_not_commit(rig):
    title = Agent(rig, "Write a title.", tools=False)
    answer, exchange = await title.ask()
    exchange.respond(429, {"error": {"message": "slow down"}})
    await asyncio.wait([answer.task])
    await rig.agent.step(comment(1))
    await title.conclude("Issues")
    assert rig.tracker.writes == []


async def test_a_final_answer_whose_duplicate_failed_is_committed(rig):
    await rig.agent.step(comment(1))
    answer, exchange = await rig.agent.ask()
    duplicate, second = await rig.agent.ask()
    await duplicate.disconnect()
    await soon(second.aborted.wait())
    exchange.text("Done.").finish()
    await answer.end()
    assert rig.tracker.writes == [comment(1)]


async def test_a_new_chat_with_the_same_task_gets_no_old_correction(rig):
    answer, _ = await rig.agent.ask()
    await rig.say("not issue 2")
    (await rig.model.request()).text("Fine.").finish()
    await answer.end()
    rig.agent.hear("Thanks.")
    await rig.agent.conclude()
    await rig.restart()
    _, request = await Agent(rig).ask()
    assert "not issue 2" not in request.prompt
