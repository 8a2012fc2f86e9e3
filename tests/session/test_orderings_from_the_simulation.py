"""Orderings in which the simulation found a promise broken."""

import pytest

from revise_proxy.session.exchange import Exchange
from tests.support.agent import Agent
from tests.support.hooked import HookedAgent
from tests.support.rig import comment, notify, read
from tests.support.web import soon


@pytest.mark.parametrize(
    ("messages", "op", "standing"),
    [
        (["+ and issue 3", "not issue 2"], "replace", "held"),
        (["stop", "not issue 2"], "replace", "held"),
        (["not issue 2", "stop"], "cancel", "held"),
        (["stop", "stop"], "cancel", "held"),
        (["+ and issue 3", "+ and issue 4"], "append", "applied"),
    ],
)
async def test_messages_that_arrive_together_fence_what_any_would(start, messages, op, standing):
    rig = await start(review="none")
    await rig.agent.step(comment(2))
    for message in messages:
        rig.agent.hear(message)
    await (rig.agent.send().end() if op == "cancel" else rig.agent.conclude())
    assert [revision["op"] for revision in (await rig.view())["revisions"]] == [op]
    assert await rig.effects() == {"e1": standing}


async def test_a_correction_that_only_a_failed_request_saw_is_still_due(rig):
    await rig.say("not issue 2")
    answer, exchange = await rig.agent.ask()
    await answer.disconnect()
    await soon(exchange.aborted.wait())
    await rig.until(lambda: not rig.session.ledger.interrupted)
    await rig.commit()
    assert not (await rig.view())["turn_open"]

    _, retry = await rig.agent.ask()
    assert "not issue 2" in str(retry.messages)


@pytest.mark.parametrize("hooks", [False, True])
async def test_a_task_that_is_sent_again_after_a_crash_does_not_end_a_stop(rig, monkeypatch, hooks):
    monkeypatch.setattr("revise_proxy.runtime.backlog._BATCH_SECONDS", 3600)
    agent = await HookedAgent.prompted(rig) if hooks else rig.agent
    if not hooks:
        await agent.ask()
    await rig.crash()
    assert (await rig.view())["turn_open"]

    await rig.revise(op="cancel")
    assert "Stopped" in (await agent.send().end())["content"]
    assert (await rig.view())["stopped"]


async def test_with_mcp_alone_a_token_never_comes_without_its_corrections(rig):
    await rig.say("not issue 1")
    await rig.agent.call("get_issue", id=1)  # the agent never gets this answer
    await rig.say("not issue 2")
    for tool, arguments in [("get_issue", {"id": 1}), ("revise_status", {})]:
        text = (await rig.agent.call(tool, **arguments)).text
        assert (text.count("not issue 1"), text.count("not issue 2")) == (1, 1)

    await rig.agent.call("revise_resolve", token=rig.session.token)
    assert "not issue" not in (await rig.agent.call("get_issue", id=1)).text


async def test_a_crash_does_not_forget_that_a_call_was_chosen_before_a_correction(rig, monkeypatch):
    monkeypatch.setattr("revise_proxy.runtime.backlog._BATCH_SECONDS", 3600)
    stale = await rig.agent.choose(notify(1))
    await rig.crash()
    await rig.say("tell no one")
    await Agent(rig, "A sub-agent's task.", x_revise_thread="sub").choose(read(1))
    assert ((await rig.agent.run(stale))[0].refused, rig.tracker.writes) == ("stale", [])


async def test_a_task_that_was_never_answered_does_not_end_a_stop_once_its_turn_is_closed(rig):
    answer, _ = await rig.agent.ask()
    await answer.disconnect()
    await rig.until(lambda: not rig.session.ledger.interrupted)
    await rig.revise(op="cancel")
    await rig.commit()
    assert not (await rig.view())["turn_open"]
    assert "Stopped" in (await rig.agent.send().end())["content"]


async def test_a_task_whose_answer_was_lost_does_not_turn_an_addition_into_a_correction(rig):
    await rig.agent.conclude()
    rig.agent.messages.pop()
    await rig.revise(op="cancel")
    rig.agent.hear("+ and issue 3")
    await rig.agent.conclude()
    assert [revision["op"] for revision in (await rig.view())["revisions"]] == ["cancel", "append"]


@pytest.mark.parametrize("meanwhile", ["forbidden", "depends on e2"])
async def test_a_call_that_left_before_the_first_hook_passes_the_whole_gate(start, meanwhile):
    pushes = {"effect": "immediate", "reads": ["tracker:issues"]}
    rig = await start(agent_tools={"push": pushes})
    agent = HookedAgent(rig)
    staged, push = await agent.choose(comment(1), ("push", {}))
    if meanwhile == "forbidden":
        await rig.revise(op="control", forbid="push")
    else:
        await agent.run([staged])
    assert meanwhile in await agent.begin(push)


async def test_a_correction_during_a_replys_receipt_still_discards_its_calls(rig, monkeypatch):
    note_own_line = Exchange.note_own_line

    async def corrected_first(self, line):
        monkeypatch.setattr(Exchange, "note_own_line", note_own_line)
        await rig.say("tell no one")
        await note_own_line(self, line)

    await rig.agent.step(comment(1))
    rig.agent.hear("and issue 2?")
    answer, reply = await rig.agent.ask()
    (await rig.model.review()).verdict(drop=["reply"])
    await rig.receipt()
    monkeypatch.setattr(Exchange, "note_own_line", corrected_first)
    reply.call("notify", id=1).finish()

    (await rig.model.review()).verdict(drop=["e1"])
    (await rig.model.request()).text("Told no one.").finish()
    assert not (await answer.end()).get("tool_calls")


async def test_an_addition_does_not_shield_a_message_that_counts_as_a_correction(start):
    rig = await start(review="none", messages="correct")
    await rig.agent.step(comment(2))
    rig.agent.hear("+ and issue 3")
    rig.agent.hear("thanks")
    await rig.agent.conclude()
    assert await rig.effects() == {"e1": "held"}
