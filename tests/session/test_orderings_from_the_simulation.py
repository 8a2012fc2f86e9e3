"""Orderings in which the simulation found a promise broken."""

import pytest

from tests.support.hooked import HookedAgent
from tests.support.rig import comment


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
    await exchange.aborted.wait()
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
