"""From Enter to the request that holds the correction, for each real agent, with and without us.

The model is scripted. Its stale reply has a shell write, and ends `REPLY_SECONDS` after Enter
unless it is cut. Nothing is held, so there is no review.
"""

import asyncio
import tempfile
import time
from pathlib import Path

from tests.bench.records import recording
from tests.live.agents.desk import RUN, Desk
from tests.live.agents.homes import Claude, Codex, OpenCode
from tests.support import web

ROUNDS = 10
REPLY_SECONDS = 3


async def one_round(desk, request, number):
    request.text(f"Reply {number} begins.\n\n")
    await desk.window.shows(f"Reply {number} begins.")
    await desk.window.write(correction := f"No, correction {number}.")

    def end_with_a_write():
        name, arguments = desk.agent.shell(f"touch stale-{number}")
        request.call(name, **arguments).finish()

    began = time.perf_counter()
    ending = asyncio.get_running_loop().call_later(REPLY_SECONDS, end_with_a_write)
    await desk.window.press("Enter")
    corrected = await desk.request()
    seconds = time.perf_counter() - began
    ending.cancel()
    assert correction in corrected.prompt
    return corrected, seconds


async def measure(kind, proxied, record):
    with tempfile.TemporaryDirectory() as folder:
        async with Desk.set_up(kind, Path(folder)) as desk:
            no_daemon = ["--no-daemon"] if kind is Codex else []  # which would outlive the run
            request = await desk.begin("Begin.", *no_daemon, under=RUN if proxied else ["env"])
            way = "under `run`" if proxied else "alone"
            for number in range(ROUNDS):
                request, seconds = await one_round(desk, request, number)
                record(round=number, case=f"{kind.name}, s", of=way, value=seconds)
            record(round=0, case=f"{kind.name}, stale writes", of=way, value=len(desk.files))


async def main(record):
    web.PATIENCE = 90
    for kind in (Claude, Codex, OpenCode):
        for proxied in (False, True):
            await measure(kind, proxied, record)


if __name__ == "__main__":
    with recording("enter_to_request") as record:
        asyncio.run(main(record))
