"""From Enter to the last write of a running command, for each real agent, with and without us.

The model is scripted. Its command writes every 20 ms, and ends by itself `COMMAND_SECONDS` after
the key press. The user types "stop", or presses Esc in the agent alone.
"""

import asyncio
import tempfile
import time
from pathlib import Path

from tests.bench.records import recording
from tests.live.agents.desk import Desk
from tests.live.agents.homes import Claude, Codex, OpenCode
from tests.support import web
from tests.support.shells import eventually

ROUNDS = 7
COMMAND_SECONDS = 3
WAYS = ("`stop` under `run`", "`stop` alone", "Esc alone")


async def press_escape(desk):
    """Returns the time of the press that interrupts."""
    if isinstance(desk.agent, OpenCode):
        await desk.window.press("Escape")
        await desk.window.shows("again to interrupt")
    began = time.time()
    await desk.window.press("Escape")
    return began


async def one_round(desk, request, way, folder):
    beat, finish = folder / "beat", folder / "finish"
    loop = f"until [ -e {finish} ]; do echo >> {beat}; sleep 0.02; done"
    name, arguments = desk.agent.shell(loop)
    request.call(name, **arguments).finish()
    await eventually(beat.exists)
    if way == "Esc alone":
        await asyncio.sleep(0.5)
        began = await press_escape(desk)
    else:
        await desk.window.write("stop")
        await asyncio.sleep(0.5)  # the word may be on the screen from an earlier round
        began = time.time()
        await desk.window.press("Enter")
    await asyncio.sleep(COMMAND_SECONDS)
    finish.touch()
    if way == "`stop` alone":
        (await desk.request()).text("Stopped.").finish()
    await asyncio.sleep(1)
    return beat.stat().st_mtime - began


async def measure(kind, way, record):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        async with Desk.set_up(kind, folder, has_tracker=False, proxied=way == WAYS[0]) as desk:
            request = await desk.begin("Begin.")
            for number in range(ROUNDS):
                (outputs := folder / f"round-{number}").mkdir()
                seconds = await one_round(desk, request, way, outputs)
                record(round=number, case=f"{kind.name}, s", of=way, value=seconds)
                await desk.window.enter(task := f"Task {number}.")
                request = await desk.request_with(task)


async def main(record):
    web.PATIENCE = 90
    for kind in (Claude, Codex, OpenCode):
        for way in WAYS:
            await measure(kind, way, record)


if __name__ == "__main__":
    with recording("enter_to_last_write") as record:
        asyncio.run(main(record))
