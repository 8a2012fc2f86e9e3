"""Races and faults around a commit, each written as one fixed ordering."""

import asyncio
import threading

import openai
import pytest
from aiohttp import web

from revise_proxy.journal.store import Store
from tests.support.agent import Agent
from tests.support.databases import full_disk
from tests.support.rig import close, comment, notify, standing
from tests.support.web import soon


async def begin_commit(rig, stream=True):
    """Stage two comments, and stop the final answer's commit with the first on the wire."""
    await rig.agent.step(comment(1), comment(2))
    hold = rig.tracker.hold("comment")
    answer, exchange = await rig.agent.ask(stream)
    exchange.text("Done!").finish()
    await hold.arrived()
    return answer, hold


async def test_the_response_ends_only_after_the_commit(rig):
    answer, hold = await begin_commit(rig)
    await answer.shows("Done!")
    assert all(chunk.choices[0].finish_reason is None for chunk in answer.chunks)
    hold.succeed()
    assert (await answer.end())["content"] == "Done!"
    assert rig.tracker.writes == [comment(1), comment(2)]
    assert not (await rig.view())["turn_open"]


async def test_a_correction_during_a_commit_is_acknowledged_at_once_and_holds_the_rest(rig):
    answer, hold = await begin_commit(rig)
    receipt = await rig.say("not issue 2")
    assert standing(receipt["effects"]) == {"e1": "sending", "e2": "held"}
    assert receipt["unsafe_effects"] == ["e1"]

    hold.succeed()
    (await rig.model.review()).verdict(drop=["e2"])
    (await rig.model.request()).text("Issue 2 is untouched.").finish()
    assert (await answer.end())["content"].endswith("Issue 2 is untouched.")
    assert rig.tracker.writes == [comment(1)]


async def test_no_correction_can_come_between_the_check_and_the_sending(rig, monkeypatch):
    await rig.agent.step(comment(1))
    loop, writing, proceed = asyncio.get_running_loop(), asyncio.Event(), threading.Event()
    append = Store.append

    def slow_append(store, claim, rows):
        if rows[-1].kind == "Sending":
            loop.call_soon_threadsafe(writing.set)
            proceed.wait()
        append(store, claim, rows)

    monkeypatch.setattr(Store, "append", slow_append)
    hold = rig.tracker.hold("comment")
    rig.background(rig.commit())
    await soon(writing.wait())
    saying = rig.background(rig.say("not issue 1"))
    while not (saying.done() or rig.session.runtime._lock.statistics().tasks_waiting):
        await soon(rig.http.get(f"{rig.url}/healthz"))
    acknowledged_early = saying.done()
    proceed.set()

    assert not acknowledged_early
    assert (await saying)["unsafe_effects"] == ["e1"]
    await hold.arrived()


@pytest.mark.parametrize("fails", [False, True])
async def test_a_second_commit_joins_the_first(rig, fails):
    await rig.agent.step(comment(1), comment(2))
    hold = rig.tracker.hold("comment")
    first = rig.background(rig.commit())
    await hold.arrived()
    attempts = rig.session.ledger.attempts.by_id
    before = len(attempts)
    second = rig.background(rig.agent.call("revise_commit"))
    await rig.until(lambda: len(attempts) > before)
    hold.fail() if fails else hold.succeed()

    assert bool((await first)["failure"]) is fails
    assert (await second).get("isError", False) is fails
    assert rig.tracker.writes == ([comment(1)] if fails else [comment(1), comment(2)])


class TestAResponseWithNoCallThatIsNoFinalAnswer:
    @pytest.mark.parametrize("reason", ["length", "content_filter"])
    async def test_a_cut_does_not_commit(self, rig, reason):
        await rig.agent.step(comment(1))
        await rig.agent.conclude("I was about to", reason)
        assert (rig.tracker.writes, (await rig.view())["turn_open"]) == ([], True)

    @pytest.mark.parametrize("end", ["abort", "reset", "end"])
    async def test_a_broken_stream_is_an_error_and_does_not_commit(self, rig, end):
        await rig.agent.step(comment(1))
        answer, exchange = await rig.agent.ask()
        exchange.text("Done")
        await answer.shows("Done")
        exchange.finish("abort") if end == "abort" else getattr(exchange, end)()
        with pytest.raises(openai.APIError):
            await answer.end()
        assert rig.tracker.writes == []

    async def test_a_yield_does_not_commit(self, start):
        rig = await start(review="none")
        await rig.agent.step(comment(1))
        older, _ = await rig.agent.ask()
        rig.agent.hear("not issue 2")
        await rig.agent.ask()
        await rig.judge(keep=["e1"])
        await older.end()
        assert (older.finish_reason, rig.tracker.writes) == ("stop", [])

    async def test_a_compaction_does_not_commit(self, rig):
        await rig.agent.step(comment(1))
        compaction = Agent(rig, x_revise_purpose="compaction")
        compaction.messages = [*rig.agent.messages, {"role": "user", "content": "Summarise."}]
        await compaction.conclude("A summary.")
        assert (await rig.effects(), rig.tracker.writes) == ({"e1": "staged"}, [])


class TestACommitThatFails:
    @pytest.mark.parametrize("stream", [True, False])
    async def test_continues_the_response_with_the_error_once(self, rig, stream):
        answer, hold = await begin_commit(rig, stream)
        hold.fail("issue 1 is locked")
        retry = await rig.model.request()
        assert retry.messages[4 + 1] == {"role": "assistant", "content": "Done!"}
        assert "issue 1 is locked" in retry.prompt
        retry.text("Sorry, it is locked.").finish()

        paragraphs = (await answer.end())["content"].split("\n\n")
        assert paragraphs[0] == "Done!"
        assert "e1 (tracker.comment) failed: issue 1 is locked" in paragraphs[1]
        assert paragraphs[2] == "Sorry, it is locked."
        assert "staged e2" in paragraphs[3]
        assert (rig.tracker.writes, len(rig.model.exchanges)) == ([comment(1)], 3)

        rig.agent.hear("I see.")
        rig.agent.send()
        review = await rig.model.review()
        assert review.messages[: len(retry.messages)] == retry.messages
        assert review.messages[len(retry.messages)]["content"] == "Sorry, it is locked."

    async def test_holds_what_built_on_the_failed_call(self, rig):
        await rig.agent.step(comment(1), close(1))
        rig.tracker.hold("comment").fail()
        await rig.commit()
        await rig.commit()
        assert await rig.effects() == {"e1": "failed", "e2": "held"}
        await rig.judge(restore=["e1"], keep=["e2"])
        await rig.commit()
        assert rig.tracker.writes == [comment(1), comment(1), close(1)]


class TestASocketThatDropsDuringACommit:
    async def drop(self, rig):
        answer, hold = await begin_commit(rig)
        await answer.disconnect()
        while rig.session.requests:
            await rig.view()
        return hold

    @pytest.mark.parametrize("restart", [False, True])
    async def test_pauses_it_until_the_same_request_comes_again(self, rig, restart):
        hold = await self.drop(rig)
        hold.succeed()
        await rig.until(lambda: rig.session.ledger.effects["e1"].state == "applied")
        if restart:
            await rig.crash()
        assert await rig.effects() == {"e1": "applied", "e2": "staged"}

        assert (await rig.agent.send().end())["content"] == "Done!"
        assert (rig.tracker.writes, len(rig.model.exchanges)) == ([comment(1), comment(2)], 2)

    async def test_does_not_hide_a_failure_that_came_meanwhile(self, rig):
        (await self.drop(rig)).fail("issue 1 is locked")
        _, retry = await rig.agent.ask()
        assert "issue 1 is locked" in retry.prompt
        assert rig.tracker.writes == [comment(1)]

    async def test_is_not_replayed_after_a_correction(self, start):
        rig = await start(review="none")
        (await self.drop(rig)).succeed()
        await rig.say("not issue 2")
        assert "held e2" in await rig.agent.conclude("As you wish.")
        assert rig.tracker.writes == [comment(1)]


class TestASendWhoseOutcomeIsUnknown:
    @pytest.mark.parametrize(
        "lose",
        [
            lambda hold: hold.break_connection(),
            lambda hold: hold.answer(web.Response(status=504)),
            lambda hold: hold.answer(web.Response(text="{", content_type="application/json")),
        ],
    )
    async def test_is_in_doubt_and_never_retried(self, rig, lose):
        await rig.agent.step(comment(1), close(1))
        lose(rig.tracker.hold("comment"))
        await rig.commit()
        await rig.commit()
        assert (await rig.agent.step(comment(1)))[0].refused == "in_doubt"
        assert await rig.effects() == {"e1": "in_doubt", "e2": "staged"}
        assert rig.tracker.writes == [comment(1)]

    async def test_after_a_time_out(self, rig):
        await rig.agent.step(comment(1))
        [upstream] = rig.proxy.registry.services.servers.all()
        upstream.config = upstream.config.model_copy(update={"timeout": 0.001})
        rig.tracker.hold("comment")
        [effect] = (await rig.commit())["effects"]
        assert (effect["state"], "timeout" in effect["reason"]) == ("in_doubt", True)

    async def test_after_a_crash(self, rig):
        await begin_commit(rig)
        await rig.crash()
        assert await rig.effects() == {"e1": "in_doubt", "e2": "staged"}
        assert rig.tracker.writes == [comment(1)]

    async def test_is_settled_by_keep_as_having_happened(self, rig):
        await rig.agent.step(comment(1), close(1))
        rig.tracker.hold("comment").break_connection()
        await rig.commit()
        await rig.judge(keep=["e1"])
        await rig.commit()
        assert rig.tracker.writes == [comment(1), close(1)]

    async def test_is_settled_by_drop_as_not_and_may_be_issued_again(self, rig):
        rig.tracker.hold("notify").break_connection()
        [result] = await rig.agent.step(notify(1))
        assert (result["isError"], result.effect["state"]) == (True, "in_doubt")
        await rig.judge(drop=["e1"])
        await rig.agent.step(notify(1))
        assert await rig.effects() == {"e1": "dropped", "e2": "applied"}


class TestAnAppendDuringTheLastResponse:
    async def test_is_delivered_before_anything_is_sent(self, rig):
        await rig.agent.step(comment(1))
        answer, exchange = await rig.agent.ask()
        exchange.text("Done.")
        await rig.say("and issue 3", op="append")
        exchange.finish()

        more = await rig.model.request()
        assert more.messages[len(exchange.messages)] == {"role": "assistant", "content": "Done."}
        assert ("and issue 3" in more.prompt, rig.tracker.writes) == (True, [])
        more.call("comment", id=3, body="Fixed.").finish()
        await rig.agent.run((await answer.end())["tool_calls"])
        await rig.agent.conclude()
        assert rig.tracker.writes == [comment(1), comment(3)]

    async def test_that_comes_once_the_commit_has_begun_is_delivered_after_it(self, rig):
        _, hold = await begin_commit(rig)
        await rig.say("and issue 3", op="append")
        hold.succeed()
        assert "and issue 3" in (await rig.model.request()).prompt
        assert rig.tracker.writes == [comment(1), comment(2)]


async def test_a_journal_that_cannot_be_written_refuses_writes_and_corrections(rig):
    await rig.agent.step(comment(1))

    with full_disk():
        assert "disk is full" in await rig.revise(503, text="not issue 1")
        refusal = await rig.agent.call("comment", id=2)
        assert (refusal.refused, "disk is full" in refusal.text) == ("journal", True)
        assert (await rig.agent.call("notify", id=2)).refused == "journal"
        assert (await rig.agent.call("add_label", id=2, label="bug")).refused == "journal"
        assert "disk is full" in await rig.judge(503, drop=["e1"])
        assert "disk is full" in (await rig.commit())["failure"]
        assert not (await rig.agent.call("get_issue", id=1)).get("isError")
    assert rig.tracker.writes == []

    await rig.commit()
    await rig.restart()
    assert (await rig.effects(), (await rig.view())["version"]) == ({"e1": "applied"}, 0)


async def test_a_failed_commit_by_the_user_leaves_the_turn_open(rig):
    await rig.agent.call("add_label", id=1, label="bug")
    await rig.agent.call("comment", id=2, body="Fixed.")
    rig.tracker.hold("comment").fail()
    assert (await rig.commit())["failure"]
    await rig.say("no label")
    assert (await rig.effects())["e1"] == "held"
