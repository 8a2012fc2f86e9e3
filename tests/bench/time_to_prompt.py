"""From the command to the agent's prompt: alone, under a `run` that starts the proxy, and warm.

`sh` stands for an agent that takes no time to start, and so shows the cost of `run` itself.

    python -m tests.bench.time_to_prompt [ROUNDS [AGENT...]]
"""

import asyncio
import os
import signal
import sys
import tempfile
import time
from pathlib import Path

from tests.bench.records import recording, rotated
from tests.live.agents.desk import Desk
from tests.live.agents.homes import Claude, Codex, OpenCode
from tests.live.agents.pi_home import Pi
from tests.live.agents.terminal import terminal
from tests.support import web
from tests.support.mcp import gone

RUN = [str(Path(sys.executable).with_name("revise-proxy")), "run", "--"]
PROGRAMS = {
    "sh": (Claude, ["sh", "-c", "echo PROMPT; read line"], "PROMPT"),
    "claude": (Claude, ["claude"], Claude.ready),
    "codex": (Codex, ["codex", "--no-daemon"], Codex.ready),
    "opencode": (OpenCode, ["opencode"], OpenCode.ready),
    "pi": (Pi, ["pi"], Pi.ready),
}


async def seconds_to(prompt, command, desk):
    began = time.perf_counter()
    async with terminal(command, desk.agent.project, desk.agent.env) as window:
        return await window.time_of(prompt) - began


async def measure(name, rounds, record):
    kind, command, prompt = PROGRAMS[name]

    async def alone(note):
        note("alone", await seconds_to(prompt, command, desk))

    async def under_run(note):
        for way in ("cold", "warm"):  # `run` exits only once the proxy is up
            note(way, await seconds_to(prompt, [*RUN, *command], desk))
        os.kill(proxy := desk.proxy_pid, signal.SIGTERM)
        await gone(proxy)

    with tempfile.TemporaryDirectory() as folder:
        async with Desk.set_up(kind, Path(folder)) as desk:
            await seconds_to(prompt, command, desk)  # An agent's first start sets up its home.
            for number in range(rounds):

                def note(way, value, number=number):
                    record(round=number, case=f"{name}, s to its prompt", of=way, value=value)

                for step in rotated([alone, under_run], number):
                    await step(note)


async def main(rounds, names, record):
    web.PATIENCE = 90
    for name in names:
        await measure(name, rounds, record)


if __name__ == "__main__":
    with recording("time_to_prompt") as record:
        asyncio.run(
            main(int(sys.argv[1]) if sys.argv[1:] else 10, sys.argv[2:] or PROGRAMS, record)
        )
