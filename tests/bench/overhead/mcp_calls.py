"""CPU for one MCP read through each proxy, to the same server over stdio."""

import asyncio
import sys
import tempfile
from contextlib import AsyncExitStack
from pathlib import Path

from tests.bench.overhead import processes
from tests.bench.overhead.mcp_clients import HttpClient, StdioClient
from tests.bench.records import recording, rotated
from tests.support import cli

ROUNDS = 21
CALLS = 160
HERE = Path(__file__).parent
SERVER = [sys.executable, str(HERE / "echo_server.py")]
RULE = {"effect": "read", "reads": ["texts/{text}"]}
PIPES = {"stdin": asyncio.subprocess.PIPE, "stdout": asyncio.subprocess.PIPE}


async def set_up(stack, folder):
    """For each front and proxy: a client, and the processes that are charged for its calls."""
    enter = stack.enter_async_context
    fastmcp = [processes.peer("fastmcp", "python"), HERE / "fastmcp_proxy.py"]
    mcp_proxy = [processes.peer("mcp-proxy"), "--host", "127.0.0.1", "--log-level", "WARNING"]
    server = {"command": SERVER[0], "args": SERVER[1:], "tools": {"echo": RULE}}
    ours = await enter(processes.revise_proxy(folder, servers={"echo": server}))
    bridge = [*cli.COMMAND, "mcp", "echo", "--config", folder / "project" / "revise.yaml"]
    http, cases = await enter(processes.http_client()), {}

    async def over_http(name, generation, proxy, route="/mcp", headers=None):
        client = HttpClient(generation, http, proxy.url + route, headers or {})
        cases[f"HTTP, {generation}", name] = await client.greet(), [proxy.pid]

    async def over_stdio(name, command, *also_charged):
        process = await enter(processes.running(folder, *command, **PIPES))
        client = await StdioClient("old", process).greet()
        cases["stdio", name] = client, [process.pid, *also_charged]

    for generation in ("old", "new"):
        await over_http("ours", generation, ours, f"/s/{generation}/mcp/echo", processes.AS_AGENT)
        theirs = await enter(processes.listening(folder, lambda port: [*fastmcp, port, *SERVER]))
        await over_http("FastMCP", generation, theirs)
    theirs = processes.listening(folder, lambda port: [*mcp_proxy, "--port", port, *SERVER])
    await over_http("mcp-proxy", "old", await enter(theirs))
    await over_stdio("ours", bridge, ours.pid)
    await over_stdio("FastMCP", [*fastmcp, "stdio", *SERVER])
    return cases


async def call(client, at_once):
    async def in_turn():
        for _ in range(CALLS // at_once):
            await client.echo()

    await asyncio.gather(*(in_turn() for _ in range(at_once)))


async def main():
    with tempfile.TemporaryDirectory() as folder, recording("mcp_calls") as record:
        async with AsyncExitStack() as stack:
            cases = await set_up(stack, Path(folder))
            for client, _ in cases.values():
                await call(client, 1)  # to warm up
            for number in range(ROUNDS):
                for at_once in (1, 16):
                    for (front, proxy), (client, pids) in rotated(cases.items(), number):
                        seconds = await processes.cpu_of(call(client, at_once), *pids)
                        case = f"{front}, {at_once} at once"
                        record(round=number, case=case, of=proxy, value=seconds / CALLS * 1e3)


if __name__ == "__main__":
    asyncio.run(main())
