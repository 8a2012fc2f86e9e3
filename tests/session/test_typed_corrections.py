"""Corrections that a hook reports at Enter, before the agent sends them."""

import pytest

from tests.support.hooked import HookedAgent, HookedClaude, bash, made
from tests.support.rig import comment, label, unlabel
from tests.support.web import soon


@pytest.fixture
async def agent(rig):
    return await HookedAgent.prompted(rig)


async def test_the_reply_yields_and_the_message_is_one_revision_not_two(rig, agent):
    await agent.step(comment(1), comment(2))
    answer, stale = await agent.ask()
    stale.text("Closing both. ").call("close", id=2)
    await answer.shows("Closing both.")

    await agent.type("not issue 2")
    await soon(stale.aborted.wait())
    yielded = await answer.end()
    assert yielded["content"].endswith("Paused for your message.")
    assert "tool_calls" not in yielded
    await agent.hook("Stop")
    (await rig.model.review()).verdict(keep=["e1"], drop=["e2"])  # it began at Enter
    await rig.receipt()
    assert (rig.tracker.writes, await rig.effects()) == ([], {"e1": "staged", "e2": "held"})

    agent.hear("not issue 2")
    answer = agent.send()
    corrected = await rig.model.request()
    assert corrected.prompt.count("not issue 2") == 1
    assert corrected.messages[-3] == {"role": "assistant", "content": "Closing both. [cut short]"}
    corrected.text("Done.").finish()
    assert "dropped e2" in (await answer.end())["content"]
    assert len((await rig.view())["revisions"]) == 1
    assert (rig.tracker.writes, len(rig.model.reviews)) == ([comment(1)], 1)


async def test_a_yield_is_never_empty(agent):
    answer, _ = await agent.ask()
    await agent.type("wait")
    assert (await answer.end())["content"] == "[revise-proxy] Paused for your message."


@pytest.mark.parametrize("review", ["model", "drop"])
async def test_a_withdrawn_message_yields_once_and_undoes_nothing(start, review):
    rig = await start(review=review)
    agent = await HookedAgent.prompted(rig)
    await agent.step(label(1), comment(1))
    await agent.type("no labels")
    if review == "model":
        (await rig.model.review()).verdict(drop=["e1", "e2"])
    assert "Paused" in (await agent.send().end())["content"]

    agent.hear("(a notice of the agent's own)")
    assert "Waiting for you" in await agent.conclude()
    assert "no labels" in rig.model.exchanges[-1].prompt  # it may only be late
    assert await rig.effects() == {"e1": "held", "e2": "held"}
    assert rig.tracker.writes == [label(1)]


async def test_a_later_message_shows_that_an_earlier_one_was_withdrawn(rig, agent):
    await agent.step(label(1))
    await agent.type("no")
    await rig.model.review()
    await agent.send().end()
    await agent.type("do not stop now")  # it holds the letters of the first
    (await rig.model.review()).verdict(drop=["e1"])  # on account of both
    await rig.receipt()
    agent.hear("do not stop now")

    answer = agent.send()
    review = await rig.model.review()
    assert "corrects you:\nno\n" not in review.prompt
    review.verdict(keep=["e1"])
    request = await rig.model.request()
    assert "corrects you" not in request.prompt
    request.text("Done.").finish()
    assert "Correction 1" not in (await answer.end())["content"]


async def test_two_quick_messages_yield_in_order(rig, agent):
    answer, _ = await agent.ask()
    await agent.type("first")
    await answer.end()
    await agent.type("second")
    agent.hear("first")
    assert "Paused" in (await agent.send().end())["content"]
    agent.hear("second")
    await agent.conclude()
    assert len(rig.model.exchanges) == 2
    assert "corrects you" not in rig.model.exchanges[-1].prompt


async def test_a_message_that_the_agent_rewords_is_not_left_unanswered(rig, agent):
    await agent.step(comment(1))
    await agent.type("/review")
    (await rig.model.review()).verdict(drop=["e1", "reply"])
    agent.hear("Review the change, as the command's template has it.")
    assert "Waiting for you" in await agent.conclude()
    assert rig.tracker.writes == []


async def test_an_addition_is_sent_by_the_agent_before_the_commit(rig, agent):
    await agent.step(comment(1))
    answer, last = await agent.ask()
    await agent.type("+ and issue 3")
    last.text("Done.").finish()
    assert (await answer.end())["content"] == "Done."
    assert (rig.model.aborts, rig.tracker.writes) == ([], [])

    agent.hear("+ and issue 3")
    await agent.step(comment(3))
    await agent.conclude()
    assert rig.tracker.writes == [comment(1), comment(3)]


async def test_a_message_during_the_commit_ends_the_response_and_holds_the_rest(rig, agent):
    await agent.step(comment(1), comment(2))
    hold = rig.tracker.hold("comment")
    answer, last = await agent.ask()
    last.text("Done.").finish()
    await hold.arrived()
    await agent.type("not issue 2")
    hold.succeed()
    await answer.end()
    assert await rig.effects() == {"e1": "applied", "e2": "held"}
    assert (await rig.view())["turn_open"]


@pytest.mark.parametrize("hooks", [True, False])
@pytest.mark.parametrize("word", ["stop", " Stop! "])
async def test_a_message_that_is_only_stop_is_stop(rig, hooks, word):
    agent = await HookedAgent.prompted(rig) if hooks else rig.agent
    await agent.step(comment(1))
    if hooks:
        await agent.type(word)
    agent.hear(word)
    assert "Stopped" in (await agent.send().end())["content"]
    view = await rig.view()
    assert (view["stopped"], view["version"], len(rig.model.exchanges)) == (True, 1, 1)


async def test_text_that_no_hook_reported_is_not_the_users(rig, agent):
    await rig.revise(op="cancel")
    agent.hear("A background task has ended.")
    assert "Stopped" in (await agent.send().end())["content"]
    await HookedAgent(rig, thread="helper").type("A prompt for a sub-agent.")
    assert (await rig.view())["version"] == 1


async def test_a_sub_agent_is_spliced_and_nothing_is_undone_before_the_message_is_sent(rig, agent):
    [task] = await agent.choose(("task", {"prompt": "Label them."}))
    helper = HookedAgent(rig, "Label them.", thread="helper")
    await helper.step(label(1), label(2))
    answer, _ = await helper.ask()
    await agent.type("not issue 2")

    (await rig.model.review()).verdict(keep=["e1"], drop=["e2"])
    spliced = await rig.model.request()
    assert "not issue 2" in spliced.prompt
    spliced.text("Labelled.").finish()
    assert (await answer.end())["content"] == "Labelled."
    assert await rig.effects() == {"e1": "applied", "e2": "held"}

    agent.carry(task, "Labelled.")
    agent.hear("not issue 2")
    await agent.ask()
    assert (rig.tracker.writes[-1], len(rig.model.reviews)) == (unlabel(2), 1)


async def test_a_queued_message_outlasts_a_crash(rig, agent):
    await agent.step(comment(1))
    await agent.type("not issue 1")
    await rig.model.review()
    await rig.crash()
    agent.hear("not issue 1")
    agent.send()
    (await rig.model.review()).verdict(drop=["e1"])
    assert (await rig.model.request()).prompt.count("not issue 1") == 1
    assert (await rig.view())["version"] == 1


async def test_compaction_gets_the_correction_and_so_does_what_follows_it(start):
    rig = await start(review="none")
    agent = await HookedAgent.prompted(rig)
    await agent.step(comment(1))
    await rig.say("not issue 2")
    await rig.judge(keep=["e1"])
    await agent.step(comment(3))

    answer, compaction = await HookedAgent(rig, "Summarise this.", role="compaction").ask()
    assert "not issue 2" in compaction.prompt
    assert "carry on" not in compaction.prompt
    compaction.text("A summary.").finish()
    assert (await answer.end())["content"] == "A summary."
    assert rig.tracker.writes == []

    agent.messages[1:] = [{"role": "user", "content": "A summary."}]
    await agent.step(comment(4))
    await agent.conclude()
    first, second = rig.model.exchanges[-2:]
    assert first.prompt.count("not issue 2") == 1
    assert first.prompt.count("still staged") == 2
    assert second.messages[: len(first.messages)] == first.messages
    assert second.prompt.count("still staged") == 2
    assert len(rig.tracker.writes) == 3


async def test_a_summary_is_never_cut_or_replaced_by_a_line_of_ours(rig, agent):
    await agent.step(comment(1))
    answer, compaction = await HookedAgent(rig, "Summarise this.", role="compaction").ask()
    await rig.revise(op="cancel")
    compaction.text("A summary.").finish()
    assert (await answer.end())["content"] == "A summary."


class TestWithNoModelRoute:
    async def call(self, agent, name):
        refusal = await agent.begin(made(name, bash(f"touch {name}")))
        await agent.hook("PostToolUse", tool_use_id=name)
        return refusal

    async def test_a_typed_message_fences_until_the_model_is_next_asked(self, agent):
        await agent.type("leave b")
        assert "leave b" in await self.call(agent, "b")
        await agent.hook("PostToolBatch")
        assert await self.call(agent, "c") is None

    @pytest.mark.parametrize("was_routed", [False, True])
    @pytest.mark.parametrize("boundary", ["PostToolBatch", "Stop"])
    async def test_one_from_outside_fences_until_it_is_told(self, rig, agent, was_routed, boundary):
        if was_routed:
            await agent.conclude()
        await rig.say("leave b")
        await agent.hook("PostToolBatch")
        assert "leave b" in await self.call(agent, "b")
        await agent.hook(boundary)
        assert await self.call(agent, "c") is None

    async def test_the_stop_hook_commits(self, rig, agent):
        await agent.call("comment", id=1, body="Fixed.")
        await agent.call("merge", id=1)
        assert "held e2" in (await agent.hook("Stop"))["systemMessage"]
        assert rig.tracker.writes == [comment(1)]


async def test_the_receipt_in_the_window_stays_short(rig, agent):
    for number in range(6):
        await agent.use(("send_mail", {"to": number}))
    await agent.use(bash("ls"))
    await rig.say("enough")
    line = await agent.conclude()
    assert line.count("done e") == 3
    assert "3 more done" in line


async def test_after_esc_an_answer_to_what_no_human_said_commits_nothing(rig):
    agent = await HookedClaude.prompted(rig)
    await agent.step(comment(1))
    agent.hear("[Request interrupted by user]")
    agent.hear("<bash-input>git status</bash-input>")
    await agent.conclude("The tree is clean.")
    assert "staged e1" in (await agent.hook("Stop"))["systemMessage"]

    await agent.type("+ go on")
    agent.hear("+ go on")
    await agent.conclude()
    assert rig.tracker.writes == [comment(1)]


async def test_what_a_withdrawal_leaves_held_is_shown_though_the_stop_hook_is_silent(rig):
    agent = await HookedClaude.prompted(rig)
    await agent.step(comment(1))
    await agent.type("oops")
    (await rig.model.review()).verdict(drop=["e1"])
    await agent.send().end()
    assert await agent.hook("Stop") == {}
    agent.hear("<task-notification>over</task-notification>")
    assert "Waiting for you: held e1" in await agent.conclude()
