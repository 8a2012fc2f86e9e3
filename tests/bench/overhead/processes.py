"""The programs that are measured, and what the kernel has charged them."""

import asyncio
import ctypes
import json
import os
import signal
import sys
import time
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import aiohttp

from tests.live.gateway.cluster import KEYS
from tests.live.parts import free_port, part
from tests.support import cli

AS_AGENT = {"authorization": f"Bearer {KEYS['agent']}"}
AS_USER = {"authorization": f"Bearer {KEYS['user']}"}

_LOCAL = "MODEL_COST_MAP ANTHROPIC_BETA_HEADERS AUTOROUTER_PRESETS BLOG_POSTS POLICY_TEMPLATES"
# With these, no peer calls home.
_OFFLINE = {
    "FASTMCP_CHECK_FOR_UPDATES": "off",
    "FASTMCP_TELEMETRY_MODE": "off",
    "FASTMCP_SHOW_SERVER_BANNER": "false",
    "LITELLM_TELEMETRY_DISABLED": "true",
} | {f"LITELLM_LOCAL_{name}": "True" for name in _LOCAL.split()}
_SETTLE_SECONDS = 0.12  # longer than the journal waits before it writes a batch


def peer(name, program=None):
    return part("peers") / name / "bin" / (program or name)


def http_client():
    """The peers close an idle connection after 5 s, which would race with its next use."""
    return aiohttp.ClientSession(connector=aiohttp.TCPConnector(keepalive_timeout=2))


def cpu_seconds(pid):
    """Of all its threads and none of its children, to the nanosecond."""
    clock = ctypes.c_int()
    assert ctypes.CDLL(None).clock_getcpuclockid(pid, ctypes.byref(clock)) == 0
    return time.clock_gettime(clock.value)


def resident_mib(pid):
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 2**20


async def cpu_of(work, *pids):
    """What those processes spend on it, with whatever they put off until just after."""
    await asyncio.sleep(_SETTLE_SECONDS)
    before = sum(map(cpu_seconds, pids))
    await work
    await asyncio.sleep(_SETTLE_SECONDS)
    return sum(map(cpu_seconds, pids)) - before


@asynccontextmanager
async def running(folder, *command, **pipes):
    with (folder / "output.log").open("a") as log:
        process = await asyncio.create_subprocess_exec(
            *map(str, command),
            env=os.environ | _OFFLINE,
            start_new_session=True,
            **{"stdin": asyncio.subprocess.DEVNULL, "stdout": log, "stderr": log} | pipes,
        )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGTERM)
        await process.wait()


@asynccontextmanager
async def listening(folder, command_for):
    """Run `command_for(port)` until it accepts connections."""
    port = free_port()
    async with running(folder, *command_for(port)) as process:
        while True:
            assert process.returncode is None, (folder / "output.log").read_text()
            with suppress(ConnectionError):
                (await asyncio.open_connection("127.0.0.1", port))[1].close()
                break
            await asyncio.sleep(0.1)
        yield SimpleNamespace(url=f"http://127.0.0.1:{port}", pid=process.pid)


def module(folder, name, *arguments):
    """One of this folder's servers, which takes its port first."""
    command = [sys.executable, "-m", f"tests.bench.overhead.{name}"]
    return listening(folder, lambda port: [*command, port, *arguments])


def revise_proxy(folder, **config):
    """As it ships: with its policy, its journal on disk, its workspace and its metrics."""

    def command_for(port):
        own = {"listen": f"127.0.0.1:{port}", "state_dir": "state", "keys": KEYS}
        file.parent.mkdir(exist_ok=True)
        file.write_text(json.dumps(config | own))
        return [*cli.COMMAND, "serve", "--config", file]

    file = folder / "project" / "revise.yaml"
    return listening(folder, command_for)


@asynccontextmanager
async def in_a_process(rig):
    """The rig's own proxy is stopped, and the rig then talks to one that can be measured."""
    await rig.stop()
    async with revise_proxy(rig.file.parent, **rig.config) as proxy:
        rig.talk_to(proxy.url, KEYS)
        yield proxy
