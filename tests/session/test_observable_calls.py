"""Staging never reorders a call and the later work that may depend on it unseen."""

import pytest

from tests.support.hooked import HookedAgent, bash
from tests.support.rig import close, comment, read

MERGE = "merge_pull_request", {"pullNumber": 7}
OBSERVABLE = {"effect": "staged", "reads": [], "writes": ["issues/{id}"], "observable": True}


@pytest.fixture
async def open_agent(start):
    async def open_agent(rule=None, **config):
        rig = await start(rules={"close": OBSERVABLE | (rule or {})}, **config)
        agent = await HookedAgent.prompted(rig)
        await agent.step(comment(1), close(2))
        return agent

    return open_agent


async def test_it_is_sent_before_a_shell_write_and_a_comment_is_not(open_agent):
    agent = await open_agent()
    await agent.use(bash("git status"))
    await agent.use(("write", {"filePath": "a"}))
    assert agent.rig.tracker.writes == []
    assert await agent.use(bash("./deploy")) is None
    assert agent.rig.tracker.writes == [close(2)]


async def test_it_is_sent_before_a_read_of_what_it_writes(open_agent):
    agent = await open_agent()
    await agent.step(read(3))
    assert agent.rig.tracker.writes == []
    [result] = await agent.step(read(2))
    assert agent.rig.tracker.writes == [close(2)]
    assert "does not show" not in result.text


@pytest.mark.parametrize("config", [{"rule": {"approve": True}}, {"commit": "manual"}])
async def test_where_only_the_user_may_send_it_the_command_is_refused(open_agent, config):
    agent = await open_agent(**config)
    assert "may rely on e2" in await agent.use(bash("./deploy"))
    assert agent.rig.tracker.writes == []


async def test_a_command_that_is_refused_anyway_sends_nothing(open_agent):
    agent = await open_agent()
    await agent.rig.revise(op="control", forbid="make deploy")
    assert "forbidden" in await agent.use(bash("make deploy"))
    assert agent.rig.tracker.writes == []


async def test_a_command_that_was_chosen_before_a_correction_sends_nothing(open_agent):
    agent = await open_agent(review="none")
    [call] = await agent.choose(bash("./deploy"))
    await agent.rig.say("do not close it")
    assert await agent.begin(call)
    assert agent.rig.tracker.writes == []


async def test_if_it_fails_the_command_does_not_run(open_agent):
    agent = await open_agent()
    held = agent.rig.tracker.hold("close")
    refusal = agent.rig.background(agent.use(bash("./deploy")))
    await held.arrived()
    held.fail()
    assert "e2 (tracker.close) failed" in await refusal


@pytest.mark.parametrize(
    ("earlier", "later"),
    [
        (MERGE, ("actions_run_trigger", {"ref": "main"})),
        (MERGE, ("create_branch", {"branch": "next"})),
        (MERGE, ("update_pull_request_branch", {"pullNumber": 8})),
        (MERGE, ("list_commits", {})),
        (("label_write", {"name": "bug"}), ("create_issue", {"labels": ["bug"]})),
    ],
)
async def test_githubs_preset_keeps_the_order_of_dependent_calls(start, earlier, later):
    rig = await start(tracker={"preset": "github"})
    job = [(name, {"owner": "o", "repo": "r"} | given) for name, given in (earlier, later)]
    rig.tracker.tools = [{"name": name, "inputSchema": {"type": "object"}} for name, _ in job]
    for name, arguments in job:
        await rig.agent.call(name, **arguments)
    assert rig.tracker.calls == job


async def test_with_no_hooks_it_is_sent_before_the_reply_leaves(start):
    rig = await start(rules={"close": OBSERVABLE})
    await rig.agent.step(close(2))
    await rig.agent.choose(bash("./deploy"))
    assert rig.tracker.writes == [close(2)]
