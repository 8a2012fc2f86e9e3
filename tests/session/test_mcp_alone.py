"""A session whose model traffic does not pass through the proxy, and the `revise_*` tools."""

import pytest

from revise_proxy.session import committing
from tests.support.rig import comment, notify


async def stage(rig, *issues):
    return [await rig.agent.call("comment", id=issue, body="Fixed.") for issue in issues]


async def test_the_turn_closes_on_revise_commit_and_every_staged_answer_says_so(rig):
    assert all("when you call revise_commit" in r.text for r in await stage(rig, 1, 2))
    assert "e2 tracker.comment" in (await rig.agent.call("revise_status")).text
    committed = await rig.agent.call("revise_commit")
    assert ': done. comment {"id": 2' in committed.text
    assert (rig.tracker.writes, (await rig.view())["turn_open"]) == (
        [comment(1), comment(2)],
        False,
    )
    assert (await rig.agent.call("get_issue", id=1)).text == 'get_issue {"id": 1}'


async def test_after_a_correction_writes_are_refused_until_the_token_comes_back(rig):
    await stage(rig, 1, 2)
    await rig.say("not issue 2")
    for tool, arguments in [comment(3), notify(3), ("revise_commit", {})]:
        refusal = await rig.agent.call(tool, **arguments)
        assert (refusal.refused, "not issue 2" in refusal.text) == ("stale", True)
    token = refusal.effect["token"]
    assert f'token="{token}"' in refusal.text
    assert (await rig.agent.call("revise_resolve", token="guess")).refused == "stale"

    await rig.agent.call("revise_resolve", token=token, keep=["e1"], drop=["e2"])
    await stage(rig, 3)
    await rig.agent.call("revise_commit")
    assert rig.tracker.writes == [comment(1), comment(3)]


async def test_a_token_lasts_until_the_next_revision_and_across_a_restart(rig):
    await rig.say("one")
    first = (await stage(rig, 1))[0].effect["token"]
    await rig.say("two")
    refusal = await rig.agent.call("revise_resolve", token=first)
    assert (refusal.refused, "two" in refusal.text) == ("stale", True)
    await rig.restart()
    await rig.agent.call("revise_resolve", token=refusal.effect["token"])
    await rig.restart()
    assert (await stage(rig, 1))[0].effect["state"] == "staged"


async def test_a_read_carries_the_news_once(rig):
    await rig.say("+ and issue 3")
    first, second = [await rig.agent.call("get_issue", id=1) for _ in range(2)]
    assert ("and issue 3" in first.text, "and issue 3" in second.text) == (True, False)


async def test_an_undelivered_append_comes_before_the_commit(rig):
    await stage(rig, 1)
    await rig.say("+ and issue 3")
    assert "and issue 3" in (await rig.agent.call("revise_commit")).text
    assert rig.tracker.writes == []
    await rig.agent.call("revise_commit")
    assert rig.tracker.writes == [comment(1)]


async def test_silence_commits_if_the_config_says_so(start):
    rig = await start(commit_after_idle="10ms")
    assert "0.01 s with no call" in (await stage(rig, 1))[0].text
    await rig.until(lambda: not rig.session.transcript.turn_open)
    assert rig.tracker.writes == [comment(1)]


async def test_a_running_call_is_not_silence(start):
    rig = await start(commit_after_idle="1h")
    await stage(rig, 1)
    hold = rig.tracker.hold("get_issue")
    reading = rig.background(rig.agent.call("get_issue", id=9))
    await hold.arrived()
    assert rig.session.idle_timer.cancel_called
    hold.succeed()
    await reading
    assert not rig.session.idle_timer.cancel_called


@pytest.mark.parametrize("said", ["not issue 1", "+ and issue 3"])
async def test_silence_sends_nothing_that_the_user_has_spoken_after(rig, said):
    await stage(rig, 1)
    await rig.say(said)
    await committing.when_idle(rig.session)
    assert rig.tracker.writes == []


async def test_a_read_only_endpoint_lists_none_of_our_tools(start):
    rig = await start(tracker={"tools": {"*": "read"}})
    listed = (await rig.agent.rpc("tools/list"))["result"]["tools"]
    assert listed == rig.tracker.tools


@pytest.mark.parametrize("keep", [3, [3], {"a": 1}, ["e9"]])
async def test_bad_arguments_are_refused(rig, keep):
    await rig.agent.call("revise_status")
    assert (await rig.agent.call("revise_resolve", token=rig.session.token, keep=keep)).refused


class TestOurOwnToolsPassTheGate:
    async def test_a_stale_batch_can_neither_resolve_nor_commit(self, start):
        rig = await start(review="none")
        await rig.agent.step(comment(1))
        resolve = ("revise_resolve", {"token": rig.session.token, "keep": ["e1"]})
        batch = await rig.agent.choose(resolve, ("revise_commit", {}))
        await rig.say("not issue 1")
        assert [result.refused for result in await rig.agent.run(batch)] == ["stale", "stale"]
        assert await rig.effects() == {"e1": "held"}

    async def test_they_never_approve(self, rig):
        await rig.agent.call("merge", id=1)
        await rig.agent.call("revise_resolve", token=rig.session.token, keep=["e1"])
        assert "approval" in (await rig.agent.call("revise_commit")).text
        assert (await rig.effects(), rig.tracker.writes) == ({"e1": "approval"}, [])

    async def test_they_never_override_manual(self, start):
        rig = await start(commit="manual")
        assert "only when the user" in (await stage(rig, 1))[0].text
        assert (await rig.agent.call("revise_commit")).refused == "approval"
        await committing.when_idle(rig.session)
        assert rig.tracker.writes == []

    async def test_they_never_override_the_user(self, rig):
        await stage(rig, 1, 2)
        await rig.judge(keep=["e1"], drop=["e2"])
        await rig.agent.call("revise_resolve", token=rig.session.token, keep=["e2"], drop=["e1"])
        assert await rig.effects() == {"e1": "staged", "e2": "dropped"}

    async def test_only_a_human_message_ends_a_stop(self, start):
        rig = await start(review="none")
        await rig.agent.step(comment(1))
        await rig.revise(op="cancel")
        await rig.revise(op="control", forbid="merge")
        await rig.control("PUT", "/artifacts/plan", {})
        rig.agent.messages.append({"role": "system", "content": "A background task has ended."})
        assert "Stopped" in (await rig.agent.send().end())["content"]
        for tool in ("revise_resolve", "revise_commit"):
            assert (
                await rig.agent.call(tool, token=rig.session.token, keep=["e1"])
            ).refused == "stopped"

        await rig.say("go on")
        await rig.agent.step(("revise_resolve", {"token": rig.session.token, "keep": ["e1"]}))
        await rig.agent.conclude()
        assert rig.tracker.writes == [comment(1)]
