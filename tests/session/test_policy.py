"""Approval, `deny`, `forbid` and `stop`, for MCP calls."""

import pytest

from tests.support.rig import comment, notify, standing
from tests.support.web import soon


class TestApprove:
    async def test_a_staged_call_waits_for_the_user_and_blocks_nothing_else(self, rig):
        [waiting, _] = await rig.agent.step(("merge", {"id": 1}), comment(1))
        assert (waiting.get("isError"), "revise-proxy keep e1" in waiting.text) == (None, True)
        assert "held e1" in await rig.agent.conclude()
        assert rig.tracker.writes == [comment(1)]
        await rig.judge(keep=["e1"])
        await rig.commit()
        assert rig.tracker.writes[-1] == ("merge", {"id": 1})

    async def test_the_reviews_keep_is_no_approval(self, rig):
        await rig.agent.step(("merge", {"id": 1}))
        await rig.say("hmm")
        (await rig.model.review()).verdict(keep=["e1"])
        assert standing((await rig.receipt())["effects"]) == {"e1": "approval"}

    async def test_an_immediate_call_runs_when_it_is_issued_again_and_only_that_once(self, start):
        rig = await start(rules={"notify": {"effect": "immediate", "approve": True}})
        assert (await rig.agent.step(notify(1)))[0]["isError"]
        await rig.judge(keep=["e1"])
        assert (await rig.agent.step(notify(1)))[0].text == 'notify {"id": 1}'
        await rig.agent.step(notify(1))
        assert await rig.effects() == {"e1": "applied", "e2": "approval"}


async def test_deny_names_its_rule(rig):
    refusal = await rig.agent.call("delete_issue", id=1)
    assert (refusal.refused, "`delete_*`" in refusal.text, rig.tracker.calls) == (
        "denied",
        True,
        [],
    )


async def test_a_staged_call_that_lacks_an_argument_is_told_now_and_not_at_commit(rig):
    next(t for t in rig.tracker.tools if t["name"] == "comment")["inputSchema"]["required"] = [
        "id",
        "body",
    ]
    assert "lacks required arguments: body" in (await rig.agent.call("comment", id=1)).text


@pytest.mark.parametrize(
    "rule", ["comm*", "tracker.comment", "mcp__tracker__*", "file:./notes", "file:*.md"]
)
async def test_forbid_holds_until_it_is_lifted(start, rule):
    rig = await start(
        rules={"comment": {"effect": "staged", "reads": [], "writes": ["file:notes/{id}.md"]}}
    )
    await rig.agent.step(comment(1))
    [forbidden] = (await rig.revise(op="control", forbid=rule))["effects"]
    assert forbidden["forbidden_by"]
    await rig.restart()
    assert (await rig.agent.step(comment(2)))[0].refused == "forbidden"
    assert "forbidden e1" in await rig.agent.conclude()
    assert rig.tracker.writes == []
    await rig.revise(op="control", lift=rule)
    await rig.commit()
    assert rig.tracker.writes == [comment(1)]


async def test_forbid_covers_reads_and_lifting_an_unknown_rule_lists_the_real_ones(rig):
    await rig.revise(op="control", forbid="get_*")
    assert (await rig.agent.call("get_issue", id=1)).refused == "forbidden"
    assert "'get_*'" in await rig.revise(404, op="control", lift="get")


@pytest.mark.parametrize(("tool", "effects"), [("get_issue", {}), ("notify", {"e1": "in_doubt"})])
async def test_stop_cancels_running_calls(rig, tool, effects):
    hold = rig.tracker.hold(tool)
    calling = rig.background(rig.agent.call(tool, id=1))
    await hold.arrived()
    await rig.revise(op="cancel")
    assert "stopped this call" in (await calling).text
    await soon(rig.tracker.cancelled.get())
    await soon(rig.session.runtime.drain())
    assert await rig.effects() == effects
