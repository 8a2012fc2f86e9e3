"""An agent that is known only by its own id, whose session is not in memory when its call comes."""

import pytest

from tests.support.agent import Result
from tests.support.clients import ChatClient

AGENTS = {
    "codex": (
        {"session-id": "own", "x-codex-turn-metadata": "{}"},
        lambda call: {"sessionId": "own", "callId": call},
    ),
    "claude": ({"x-claude-code-session-id": "own"}, lambda call: {"claudecode/toolUseId": call}),
    "one whose calls say nothing": ({"x-claude-code-session-id": "own"}, lambda call: {}),
}


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("agent", AGENTS)
async def test_its_call_still_meets_the_fence(start, agent, restarts):
    rig, (headers, meta) = await start(review="none"), AGENTS[agent]
    pending, exchange = await ChatClient(rig).ask(extra_headers=headers)
    exchange.call("notify", id=1).finish()
    [(call, name, arguments)] = (await pending.end()).calls
    await rig.control("POST", "/revisions", {"text": "tell no one"}, session="own")
    await rig.agent.call("get_issue", id=1)  # so that it is not the latest session
    await rig.sweep()
    if restarts:
        await rig.restart()

    params = {"name": name, "arguments": arguments, "_meta": meta(call)}
    answer = await rig.agent.rpc("tools/call", params, route="/mcp")
    assert (Result(answer["result"]).refused, rig.tracker.writes) == ("stale", [])
