"""`audit` on the logs that the real agents write. The model is scripted.

Each time in a log must lie between two that the test took, so a slow machine fails nothing.
"""

import json
import time
from dataclasses import dataclass

import anyio
import pytest

from tests.live.agents.features.test_history import fork_arguments
from tests.live.agents.homes import Claude, Codex, OpenCode
from tests.live.agents.twins import headless_turn

LOGS = {  # where each agent records an Enter
    "claude": ".claude/projects/*/*.jsonl",
    "codex": ".codex/history.jsonl",
    "opencode": ".local/share/opencode/opencode.db*",
}
# No agent's own prompt has these words, so finding them in a log shows that they were logged.
FIRST, SECOND, LAST_REPLY = "Use tabs, Ada.", "Keep it short, Ada.", "Done, Ada."
HOLD_SECONDS = 2
MILLISECOND = 0.001  # to which the logs round their times


@dataclass
class Typed:
    """When the test pressed Enter, and by when the agent had logged that."""

    pressed: float
    logged: float


async def type_and_hold(desk, text):
    async def is_logged():
        files = desk.agent.home.glob(LOGS[desk.agent.name])
        return any(text.encode() in file.read_bytes() for file in files)

    await desk.window.write(text)
    pressed = time.time()
    await desk.window.press("Enter")
    await desk.until(is_logged)
    typed = Typed(pressed, time.time())
    await anyio.sleep(HOLD_SECONDS)
    return typed


def script(exchange, *calls):
    for name, arguments in calls:
        exchange.call(name, **arguments)
    exchange.finish()


async def audit(desk):
    return json.loads(await desk.command("audit", "--json", "--show-text"))


def late_commands(message):
    return [call["subject"] for call in message["late_calls"] if call["kind"] == "command"]


def is_between(earliest, at, latest):
    return earliest - MILLISECOND <= at <= latest + MILLISECOND


# pi logs a message only when it sends it, so it has a test of its own.
@pytest.mark.parametrize("kind", [Claude, Codex, OpenCode], ids=lambda kind: kind.name)
async def test_it_finds_the_messages_waits_and_late_writes(desk):
    agent = desk.agent
    is_codex = agent.name == "codex"  # It cuts a reply at Enter, and logs Enter to the second.
    is_opencode = agent.name == "opencode"  # It starts all of a reply's calls at once.
    no_daemon = ["--no-daemon"] if is_codex else []  # A daemon would outlive the test.
    request = await desk.begin("Do the task.", *no_daemon, under=["env"])
    request = await desk.answer(request, agent.shell("touch early"))

    # The first message is typed during a command. Codex runs nothing beside an MCP call.
    blocking = agent.shell("touch running; until [ -e go ]; do sleep 0.05; done")
    comment = agent.mcp("tracker", "comment", id=1, body="Fixed.")
    script(request, blocking, comment, agent.shell("ls"), agent.shell("touch behind"))
    await desk.has_file("behind" if is_opencode else "running")
    await anyio.sleep(1)
    first = await type_and_hold(desk, FIRST)
    assert ("behind" in desk.files) is is_opencode
    released = time.time()
    (agent.project / "go").touch()
    request = await desk.request()
    first_arrived = time.time()
    assert FIRST in request.prompt

    # The second is typed during a reply, which goes on to make a call.
    request.text("Here comes more.\n\n")
    await desk.window.shows("Here comes more.")
    second = await type_and_hold(desk, SECOND)
    finished = time.time()
    script(request, agent.shell("touch stale"))
    request = await desk.request()
    second_arrived = time.time()
    assert SECOND in request.prompt
    assert ("stale" in desk.files) is not is_codex
    await desk.conclude(await desk.answer(request, agent.shell("touch wanted")), LAST_REPLY)

    async def last_reply_is_logged():
        files = agent.home.glob(".codex/sessions/**/*.jsonl" if is_codex else LOGS[agent.name])
        return any(LAST_REPLY.encode() in file.read_bytes() for file in files)

    await desk.until(last_reply_is_logged)
    found = await audit(desk)
    one, two = found["details"]
    assert (one["text"], two["text"]) == (FIRST, SECOND)
    assert is_between(first.pressed, one["entered"], first.logged + is_codex)
    assert is_between(released, one["delivered"], first_arrived)
    assert is_between(second.pressed, two["entered"], second.logged + is_codex)
    assert is_between(second.pressed if is_codex else finished, two["delivered"], second_arrived)
    assert late_commands(one) == ([] if is_opencode else ["touch behind"])
    assert late_commands(two) == ([] if is_codex else ["touch stale"])
    assert found["late_writes"] == (2 if agent.name == "claude" else 1)
    assert (found["sessions"], found["sessions_with_work"], found["messages"]) == (1, 1, 2)
    assert found["overlap"]["count"] == (0 if is_codex else 1)
    assert is_codex or found["overlap"]["median"] >= finished - second.logged - 2 * MILLISECOND
    assert (found["records"]["unknown"], found["unreadable"]) == (0, {})

    desk.proxied = False
    await headless_turn(desk, "Go on.", *fork_arguments(agent))
    forked = await audit(desk)
    assert (forked["sessions"], forked["details"]) == (2, found["details"])


async def test_a_session_through_the_proxy_is_shown_apart(desk):
    stale = await desk.begin()
    name, arguments = desk.agent.shell("touch stale")
    stale.text("Next comes the stale part. ").call(name, **arguments)
    await desk.window.shows("stale part")
    await desk.command("say", "no, use another name")
    await desk.conclude(await desk.answer(await desk.request(), desk.agent.shell("touch other")))
    [effect] = await desk.effects()
    await desk.command("drop", effect)

    async def is_in_the_report():
        return (await audit(desk))["through_proxy"]["undone_calls"] == 1

    await desk.until(is_in_the_report)
    found = await audit(desk)
    assert (found["sessions"], found["through_proxy"]["sessions"]) == (0, 1)
    assert found["through_proxy"]["stopped_replies"] == 1
