"""Real shell commands, started as an agent starts them, that take each step when a test says."""

import asyncio
import os
import signal
from contextlib import suppress

import anyio
import psutil

from tests.support.web import soon

# Makes a file for each line of its input.
WRITER = "while read name; do echo made > gen_$name; echo made; done"


async def eventually(condition):
    async def poll():
        while not condition():  # noqa: ASYNC110 - a process's state has no event
            await anyio.sleep(0.01)

    await soon(poll())


def status_of(process):
    with suppress(psutil.NoSuchProcess):
        if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            return "paused" if process.status() == psutil.STATUS_STOPPED else "running"
    return "gone"


class Shell:
    """A command under a stand-in for the agent's process, which the proxy must never signal."""

    def __init__(self, agent, shell):
        self.agent, self.shell = agent, shell
        self.others = []

    @classmethod
    async def start(cls, line, folder, **variables):
        marks = [f"{name}={value}" for name, value in variables.items()]
        command = ["env", *marks, "setsid", "sh", "-c", f"echo $$; {line}"]
        agent = await asyncio.create_subprocess_exec(
            *["sh", "-c", '"$@"; echo "exit $?"; cat', "agent", *command],
            cwd=folder,
            env={"PATH": os.environ["PATH"], "REVISE_URL": "http://127.0.0.1"},
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.DEVNULL,
        )
        return cls(agent, psutil.Process(int(await soon(agent.stdout.readline()))))

    @property
    def status(self):
        return status_of(self.shell)

    async def becomes(self, status):
        await eventually(lambda: self.status == status)

    def send(self, line):
        self.agent.stdin.write(f"{line}\n".encode())

    async def says(self):
        return (await soon(self.agent.stdout.readline())).decode().strip()

    async def names_a_process(self):
        self.others.append(process := psutil.Process(int(await self.says())))
        return process

    async def make(self, name):
        self.send(name)
        assert await self.says() == "made"

    async def close(self):
        with suppress(psutil.Error):
            self.others += self.shell.children(recursive=True)
        for process in (self.shell, *self.others):
            with suppress(psutil.Error):
                process.send_signal(signal.SIGKILL)
        with suppress(ProcessLookupError):
            self.agent.kill()
        self.agent.stdin.close()
        await soon(self.agent.wait())
