"""Thinking and forks in the real agents. The scripted model signs its thoughts, and checks them."""

import asyncio

import pytest

from tests.live.agents.homes import Claude, Codex

THOUGHT = "Weighing the options"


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
    async with asyncio.TaskGroup() as tasks:
        finished = tasks.create_task(desk.headless("Go on.", *fork))
        forked = await desk.request()
        forked.text("Forked.").finish()
    assert "Forked." in finished.result().out
    assert forked.prompt.count("use another name") == 1
    assert THOUGHT not in forked.prompt
