"""A message that may be no correction: it is fenced at once, and cuts only for cause."""

import pytest

from revise_proxy.handlers import idle
from revise_proxy.handlers.model import narrator
from revise_proxy.session import messages
from tests.support.agent import Agent
from tests.support.hooked import HookedAgent, bash
from tests.support.rig import close, comment, label, unlabel
from tests.support.web import soon

QUESTION = "what are you doing?"


@pytest.fixture
async def agent(rig):
    return await HookedAgent.prompted(rig)


async def at_work(agent):
    """A comment is staged, and the next reply has shown some text, and begun a write."""
    await agent.step(comment(1))
    answer, reply = await agent.ask()
    reply.text("Next, issue 2. ").call("comment", id=2, body="Fixed.")
    await answer.shows("Next, issue 2.")
    return answer, reply


async def has_ended_upstream(rig, reply):
    await soon(reply.closed.wait())
    await rig.view()  # by when the proxy has read all of it


class TestAMessageThatIsCleared:
    async def test_leaves_no_trace_in_the_reply_or_the_prompt(self, rig, agent):
        answer, reply = await at_work(agent)
        await agent.type(QUESTION)
        review = await rig.model.review()
        assert (review.ids, await rig.effects()) == (["e1", "reply"], {"e1": "held"})
        assert "Next, issue 2." in review.messages[-2]["content"]
        review.keep_all()
        assert (await rig.receipt())["provisional"] == "cleared"
        reply.finish()
        said = await answer.end()
        assert said["content"] == "Next, issue 2. "

        await agent.run(said["tool_calls"])
        agent.hear(QUESTION)
        history = list(agent.messages)
        assert await agent.conclude() == "Done."
        assert rig.model.exchanges[-1].messages == history
        assert (rig.model.aborts, len(rig.model.reviews)) == ([], 1)
        assert rig.tracker.writes == [comment(1), comment(2)]

    async def test_is_never_told_to_a_sub_agent(self, rig, agent):
        await agent.choose(("task", {"prompt": "Label them."}))
        helper = HookedAgent(rig, "Label them.", thread="helper")
        [call] = await helper.choose(label(1))
        await agent.type(QUESTION)
        running = rig.background(helper.run([call]))
        (await rig.model.review()).keep_all()
        await soon(running)
        await helper.conclude()
        assert rig.tracker.writes == [label(1)]
        assert QUESTION not in rig.model.exchanges[-1].prompt

    async def test_from_a_chat_reaches_the_model_as_it_was_typed(self, rig):
        answer, reply = await at_work(rig.agent)
        await rig.revise(op="message", text=QUESTION)
        (await rig.model.review()).keep_all()
        reply.finish()
        await rig.agent.run((await answer.end())["tool_calls"])
        history = list(rig.agent.messages)
        assert await rig.agent.conclude() == "Done."
        assert rig.model.exchanges[-1].messages == [*history, {"role": "user", "content": QUESTION}]

    async def test_frees_no_call_that_is_held_for_another_cause(self, rig, agent):
        await agent.step(comment(1), close(1))
        rig.tracker.hold("comment").fail()
        await agent.step(("revise_commit", {}))
        await agent.type(QUESTION)
        review = await rig.model.review()
        assert review.ids == ["reply"]
        review.keep_all()
        agent.hear(QUESTION)
        await agent.conclude()
        assert (await rig.effects(), len(rig.model.reviews)) == ({"e1": "failed", "e2": "held"}, 1)

    async def test_does_not_lift_an_earlier_correction(self, rig, agent):
        [stale] = await agent.choose(comment(1))
        await rig.say("not issue 1")
        await agent.type(QUESTION)
        (await rig.model.review()).keep_all()
        [result] = await agent.run([stale])
        assert result.refused == "stale"


@pytest.mark.parametrize("words", ["looks good, continue", "+ and the docs"])
async def test_an_acknowledgement_or_an_addition_holds_and_asks_nothing(rig, agent, words):
    answer, reply = await at_work(agent)
    await agent.type(words)
    assert await rig.effects() == {"e1": "staged"}
    reply.finish()
    await agent.run((await answer.end())["tool_calls"])
    await agent.step(comment(3))  # the agent has yet to send the message, and is not made to
    agent.hear(words)
    history = list(agent.messages)
    assert await agent.conclude() == "Done."
    assert rig.model.exchanges[-1].messages == history
    assert (rig.model.reviews, len(rig.tracker.writes)) == ([], 3)


async def test_an_acknowledgement_during_a_review_does_not_repeat_it(rig, agent):
    await at_work(agent)
    await agent.type(QUESTION)
    review = await rig.model.review()
    await agent.type("thanks")
    review.keep_all()
    assert ((await rig.receipt())["provisional"], len(rig.model.reviews)) == ("cleared", 1)


class TestAReplyThatEndsWithAWriteBeforeTheVerdict:
    async def buffered(self, rig, agent):
        answer, reply = await at_work(agent)
        await agent.type("why issue 2?")
        review = await rig.model.review()
        reply.finish()
        await has_ended_upstream(rig, reply)
        assert not any(chunk.choices[0].delta.tool_calls for chunk in answer.chunks)
        return answer, review

    async def test_is_released_by_a_keep(self, rig, agent):
        answer, review = await self.buffered(rig, agent)
        review.keep_all()
        assert len((await answer.end())["tool_calls"]) == 1

    @pytest.mark.parametrize(
        "judge",
        [
            lambda review: review.verdict(keep=["e1"], drop=["reply"]),
            lambda review: review.verdict(keep=["reply"], drop=["e1"]),
            lambda review: review.verdict(keep=["e1"]),
            lambda review: review.verdict(keep=["reply"]),
            lambda review: review.verdict(keep=["e1", "reply", "e2"]),
            lambda review: review.text("I cannot tell.").finish(),
        ],
    )
    async def test_is_discarded_by_anything_less(self, rig, agent, judge):
        answer, review = await self.buffered(rig, agent)
        judge(review)
        yielded = await answer.end()
        assert ("tool_calls" in yielded, "Paused" in yielded["content"]) == (False, True)
        assert (await rig.receipt())["provisional"] == "upheld"

    async def test_is_discarded_by_a_time_out_which_the_user_is_told_of(self, start):
        rig = await start(review_timeout="1ms")
        answer, _ = await at_work(agent := await HookedAgent.prompted(rig))
        await agent.type("why issue 2?")
        assert "tool_calls" not in await answer.end()
        agent.hear("why issue 2?")
        assert "it ran out of time" in await agent.conclude()
        assert rig.tracker.writes == []

    async def test_is_discarded_by_a_crash(self, rig, agent):
        await self.buffered(rig, agent)
        await rig.crash()
        view = await rig.view()
        assert view["revisions"][0]["provisional"] == "upheld"
        assert (await rig.effects(), rig.tracker.writes) == ({"e1": "held"}, [])

    async def test_shows_a_long_wait_to_the_user_but_not_to_the_model(
        self, rig, agent, monkeypatch
    ):
        monkeypatch.setattr(narrator, "PATIENCE_SECONDS", 0)
        answer, review = await self.buffered(rig, agent)
        await answer.shows("Checking what your message changes")
        review.keep_all()
        await agent.run((await answer.end())["tool_calls"])
        agent.hear("why issue 2?")
        await agent.conclude()
        assert rig.model.exchanges[-1].messages[4]["content"] == "Next, issue 2. "


class TestACallAtTheGate:
    @pytest.mark.parametrize("kept", [True, False])
    async def test_waits_for_the_verdict(self, rig, agent, kept):
        [push, label_1] = await agent.choose(bash("git push"), label(1))
        await agent.type("is this for main?")
        review = await rig.model.review()
        assert "git push" in review.messages[-1]["content"]
        builtin, over_mcp = rig.background(agent.begin(push)), rig.background(agent.run([label_1]))
        assert (await agent.call("get_issue", id=1)).refused is None  # a read does not
        assert (builtin.done(), over_mcp.done(), rig.tracker.writes) == (False, False, [])

        review.verdict(**{"keep" if kept else "drop": ["reply"]})
        assert (await soon(builtin) is None) is kept
        await soon(over_mcp)
        assert rig.tracker.writes == [label(1)] * kept

    @pytest.mark.parametrize("kept", [True, False])
    async def test_and_so_does_the_rest_of_a_commit_by_the_agent(self, rig, agent, kept):
        await agent.step(comment(1), comment(2))
        first = rig.tracker.hold("comment")
        committing = rig.background(agent.step(("revise_commit", {})))
        await first.arrived()
        await agent.type(QUESTION)
        first.succeed()
        review = await rig.model.review()
        await rig.until(lambda: rig.session.ledger.effects["e1"].state == "applied")
        review.verdict(**{"keep" if kept else "drop": review.ids})
        [result] = await soon(committing)
        assert ("isError" in result, len(rig.tracker.writes)) == (not kept, 1 + kept)

    async def test_is_refused_if_a_plain_correction_follows(self, rig, agent):
        [push] = await agent.choose(bash("git push"))
        await agent.type("is this for main?")
        review, waiting = await rig.model.review(), rig.background(agent.begin(push))
        await agent.type("no, wait")
        assert "Refused" in await soon(waiting)
        await soon(review.aborted.wait())


async def test_a_verdict_for_an_older_message_releases_nothing(rig, agent):
    answer, reply = await at_work(agent)
    await agent.type(QUESTION)
    first = await rig.model.review()
    await agent.type("is issue 2 really ours?")
    first.keep_all()
    both = await rig.model.review()
    assert QUESTION in both.prompt
    assert "really ours" in both.prompt
    reply.finish()
    both.verdict(keep=["e1"], drop=["reply"])
    assert "tool_calls" not in await answer.end()
    assert [r["provisional"] for r in (await rig.view())["revisions"]] == ["upheld"] * 2


class TestAFinalAnswerBeforeTheVerdict:
    async def answered(self, rig, agent, **verdict):
        await agent.step(comment(1), comment(2))
        answer, reply = await agent.ask()
        await agent.type(QUESTION)
        reply.text("Done.").finish()
        (await rig.model.review()).verdict(**verdict)
        await answer.end()
        assert rig.tracker.writes == []

    async def test_commits_once_the_model_has_heard_the_message(self, rig, agent):
        await self.answered(rig, agent, keep=["e1", "e2", "reply"])
        await agent.hook("Stop")
        agent.hear(QUESTION)
        answer, reply = await agent.ask()
        assert (rig.session.idle_timer.cancel_called, rig.tracker.writes) == (True, [])
        reply.text("Commenting.").finish()
        await answer.end()
        assert rig.tracker.writes == [comment(1), comment(2)]

    async def test_commits_what_was_kept_if_the_agent_never_sends_it(self, rig, agent, monkeypatch):
        monkeypatch.setattr(idle, "WITHDRAWAL_SECONDS", 0)
        await self.answered(rig, agent, keep=["e1"], drop=["e2", "reply"])
        await agent.hook("Stop")
        await rig.until(lambda: not rig.session.transcript.turn_open)
        assert await rig.effects() == {"e1": "applied", "e2": "held"}


async def test_a_withdrawal_after_a_refused_call_commits_what_was_kept(rig, agent, monkeypatch):
    monkeypatch.setattr(idle, "WITHDRAWAL_SECONDS", 0)
    await agent.step(comment(1))
    [push] = await agent.choose(bash("git push"))
    await agent.type("is this for main?")
    (await rig.model.review()).verdict(keep=["e1"], drop=["reply"])
    agent.carry(push, await agent.begin(push))
    assert "Paused" in (await agent.send().end())["content"]
    await agent.hook("Stop")
    await rig.until(lambda: not rig.session.transcript.turn_open)
    assert rig.tracker.writes == [comment(1)]


class TestAMessageThatComesWithItsRequest:
    async def asked_at_once(self, rig):
        await rig.agent.step(label(1))
        rig.agent.hear("is that label right?")
        answer, reply = await rig.agent.ask()
        assert reply.messages == rig.agent.messages
        reply.text("It is. ").call("comment", id=1)
        await answer.shows("It is.")
        return answer, reply, await rig.model.review()

    @pytest.mark.parametrize("dropped", [[], ["reply"]])
    async def test_keeps_its_own_reply_if_no_call_is_dropped(self, rig, dropped):
        answer, reply, review = await self.asked_at_once(rig)
        review.verdict(keep=[each for each in review.ids if each not in dropped], drop=dropped)
        reply.finish()
        said = await answer.end()
        assert (said["content"], len(said["tool_calls"])) == ("It is. ", 1)

    async def test_is_asked_again_with_the_note_if_one_is(self, rig):
        answer, reply, review = await self.asked_at_once(rig)
        review.verdict(drop=["e1", "reply"])
        await soon(reply.aborted.wait())
        again = await rig.model.request()
        assert rig.tracker.writes == [label(1), unlabel(1)]
        assert "undone" in again.messages[-1]["content"]
        again.text("Removed.").finish()
        assert "undone e1" in (await answer.end())["content"]


class TestWhatIsCutAtOnce:
    async def test_a_young_reply_with_nothing_else_at_stake(self, rig, agent, monkeypatch):
        monkeypatch.setattr(messages, "_WORTH_KEEPING_SECONDS", float("inf"))
        answer, _ = await agent.ask()
        await agent.type(QUESTION)
        assert ("Paused" in (await answer.end())["content"], rig.model.reviews) == (True, [])

    async def test_but_not_an_old_one(self, rig, agent, monkeypatch):
        monkeypatch.setattr(messages, "_WORTH_KEEPING_SECONDS", 0)
        await agent.ask()
        await agent.type(QUESTION)
        assert (await rig.model.review()).ids == ["reply"]

    @pytest.mark.parametrize(
        ("config", "words"),
        [
            ({}, "no, not issue 2"),
            ({"messages": "correct"}, QUESTION),
            ({"messages": "correct"}, "thanks"),
            ({"review": "none"}, QUESTION),
            ({"review": "drop"}, QUESTION),
        ],
    )
    async def test_a_plain_correction_or_any_message_that_no_model_judges(
        self, start, config, words
    ):
        rig = await start(**config)
        answer, reply = await at_work(agent := await HookedAgent.prompted(rig))
        await agent.type(words)
        await soon(reply.aborted.wait())
        assert "tool_calls" not in await answer.end()


class TestABackgroundSubAgent:
    async def after_the_turn(self, rig, agent):
        await agent.conclude()
        helper = HookedAgent(rig, "Write the docs.", thread="helper")
        await helper.use(bash("touch notes"))
        return helper, *await helper.ask()

    async def test_is_not_handed_the_next_task(self, rig, agent):
        helper, answer, reply = await self.after_the_turn(rig, agent)
        await agent.type("meanwhile, bump the version")
        reply.call("add_label", id=1, label="bug").finish()
        await helper.run((await answer.end())["tool_calls"])
        await helper.conclude()
        assert rig.tracker.writes == [label(1)]
        assert "bump" not in rig.model.exchanges[-1].prompt
        assert (await rig.view())["version"] == 0

    async def test_nor_when_it_has_staged_a_call_or_there_are_no_hooks(self, rig):
        await rig.agent.conclude()
        helper = Agent(rig, "Comment.", x_revise_thread="helper")
        await helper.step(comment(1))
        released = await helper.choose(label(1))
        rig.agent.hear("meanwhile, bump the version")
        await rig.agent.ask()
        await helper.run(released)
        assert await rig.effects() == {"e1": "staged", "e2": "applied"}

    async def test_is_told_of_a_plain_correction(self, rig, agent):
        _, _, reply = await self.after_the_turn(rig, agent)
        await agent.type("no docs after all")
        await soon(reply.aborted.wait())
