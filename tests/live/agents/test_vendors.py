"""Thinking and forks in the real agents. The scripted model signs its thoughts, and checks them."""

import asyncio

import pytest

from tests.live.agents.homes import Claude, Codex

THOUGHT = "Weighing the options"


async def go_on(desk, *arguments):
    async with asyncio.TaskGroup() as tasks:
        finished = tasks.create_task(desk.headless("Go on.", *arguments))
        request = await desk.request()
        request.text("Forked.").finish()
    assert "Forked." in finished.result().out
    return request


@pytest.mark.parametrize("kind", [Claude, Codex], ids=lambda kind: kind.name)
async def test_a_thought_is_seen_live_and_its_cut_spoils_no_fork(desk):
    claude = desk.agent.name == "claude"
    stale = await desk.begin("Do the task.", *["--verbose"] * claude)
    stale.begin_to_think(f"**{THOUGHT}**\n\n")
    await desk.window.shows("thinking" if claude else THOUGHT)
    await desk.command("say", "use another name")
    last = await desk.answer(await desk.request(), desk.agent.shell("touch corrected"))
    await desk.conclude(last)
    await desk.has_closed_the_turn()
    assert THOUGHT not in last.prompt

    fork = ("--continue", "--fork-session") if claude else ("fork", (await desk.view())["id"])
    forked = await go_on(desk, *fork)
    assert forked.prompt.count("use another name") == 1
    assert THOUGHT not in forked.prompt

    if not claude:  # Codex has not stored the cut thought, so it needs no proxy to go on.
        desk.proxied = False
        assert THOUGHT not in (await go_on(desk, *fork)).prompt
