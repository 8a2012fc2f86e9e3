"""Messages that `run` reports from the agent's stdin, some time before the agent's own hook."""

import pytest

from tests.support.hooked import HookedAgent, bash
from tests.support.launch import KEY, launched
from tests.support.rig import comment


@pytest.fixture
async def agent(start):
    rig = await start(review="drop")
    async with launched(rig, agent="opencode", hooks=True, routed=None):
        agent = HookedAgent(rig)
        agent.key = KEY
        yield agent


async def send(agent, text, launch="one", **body):
    url = f"{agent.rig.url}/api/launches/{launch}/messages"
    answer = await agent.rig.http.post(url, json={"text": text} | body, headers=agent.rig.as_user)
    return answer.status_code


async def begin(agent):
    task = agent.messages[-1]["content"]
    assert await send(agent, task) == 200
    await agent.type(task)


async def said(agent):
    return [revision["text"] for revision in (await agent.rig.view())["revisions"]]


async def test_the_fence_holds_from_the_line_and_its_hook_does_not_count_again(agent):
    await begin(agent)
    [call] = await agent.choose(bash("touch stale"))
    await send(agent, "no, not that")
    assert "not run" in await agent.begin(call)
    await agent.type("no, not that")
    assert await said(agent) == ["no, not that"]


async def test_a_message_in_several_blocks_is_seen_to_be_delivered(agent):
    await begin(agent)
    await agent.step(comment(1))
    await send(agent, "no comments on\n@one\nplease")
    agent.messages += [{"role": "user", "content": t} for t in ("no comments on", "@one", "please")]
    await agent.choose(bash("ls"))
    assert await agent.rig.effects() == {"e1": "dropped"}


async def test_a_line_for_another_conversation_or_launch_changes_nothing(agent):
    await begin(agent)
    assert await send(agent, "no", session="new") == 200
    assert await send(agent, "no", launch="gone") == 404
    assert (await said(agent), "new" in agent.rig.proxy.registry) == ([], False)


async def test_a_control_runs_at_once_and_its_hook_only_shows_the_answer(agent):
    await begin(agent)
    await agent.step(comment(1))
    await send(agent, "revise: drop e1")
    assert await agent.rig.effects() == {"e1": "dropped"}

    await agent.rig.judge(restore=["e1"])
    answer = await agent.hook("UserPromptSubmit", prompt="revise: drop e1")
    assert (answer["decision"], "e1" in answer["reason"]) == ("block", True)
    assert await agent.rig.effects() == {"e1": "staged"}


async def test_a_control_that_the_agent_joins_to_a_message_swallows_neither(agent):
    await begin(agent)
    await send(agent, "revise: status")
    await send(agent, "+ and a test")
    answer = await agent.hook("UserPromptSubmit", prompt="revise: status\n\n+ and a test")
    assert (list(answer), await said(agent)) == (["systemMessage"], ["and a test"])
