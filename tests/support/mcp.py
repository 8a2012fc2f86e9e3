"""MCP clients of either generation, and the config for a scripted stdio server."""

import asyncio
import itertools
import json
import sys
from contextlib import asynccontextmanager
from pathlib import Path

import anyio
import psutil
from mcp import Client

from tests.support import cli
from tests.support.agent import Result
from tests.support.web import soon

SCRIPT = str(Path(__file__).with_name("stdio_server.py"))
GENERATIONS = ["old", "new"]
META = "io.modelcontextprotocol/"


def scripted(generation="old", *quirks, **config):
    return {"command": sys.executable, "args": ["-IS", SCRIPT, generation, *quirks]} | config


def official(target, generation, **options):
    """The SDK's own client, held to one generation."""
    return Client(target, mode="legacy" if generation == "old" else "auto", **options)


def url(rig, endpoint="mcp", session="default"):
    return f"{rig.url}/k/{rig.keys.agent}/s/{session}/{endpoint}"


def is_alive(pid):
    """A zombie is not: it is only waiting for whoever adopted it."""
    try:
        return psutil.Process(int(pid)).status() not in (psutil.STATUS_ZOMBIE, psutil.STATUS_DEAD)
    except psutil.NoSuchProcess:
        return False


def children(pid=None):
    return {str(child.pid) for child in psutil.Process(pid and int(pid)).children()}


async def gone(*pids):
    async def wait():
        while any(map(is_alive, pids)):  # noqa: ASYNC110 - they are not our children
            await anyio.sleep(0.02)

    await soon(wait())


class RawClient:
    """Plain JSON over a process's stdio, so that a test sees every field and every id."""

    def __init__(self, process, generation, capabilities):
        self.process = process
        self.new = generation == "new"
        self.capabilities = capabilities
        self.notifications = []
        self._ids = itertools.count(101)

    async def greet(self):
        if self.new:
            return await self.request("server/discover")
        info = {"name": "raw", "version": "1"}
        hello = {
            "protocolVersion": "2025-11-25",
            "capabilities": self.capabilities,
            "clientInfo": info,
        }
        greeting = await self.request("initialize", hello)
        self.write(method="notifications/initialized")
        return greeting

    def write(self, **message):
        self.process.stdin.write(json.dumps({"jsonrpc": "2.0", **message}).encode() + b"\n")

    def send(self, method, params=None, meta=None):
        meta = dict(meta or {})
        if self.new:
            meta |= {
                META + "protocolVersion": "2026-07-28",
                META + "clientCapabilities": self.capabilities,
            }
        params = (params or {}) | ({"_meta": meta} if meta else {})
        self.write(id=(request_id := next(self._ids)), method=method, params=params)
        return request_id

    async def read(self):
        line = await soon(self.process.stdout.readline())
        assert line, (await self.process.stderr.read()).decode()
        return json.loads(line)

    async def answer_to(self, request_id):
        while (message := await self.read()).get("id") != request_id or "method" in message:
            self.notifications.append(message)
        return message

    async def request(self, method, params=None, meta=None):
        answer = await self.answer_to(self.send(method, params, meta))
        return answer.get("result", answer.get("error"))

    async def call(self, tool, /, **arguments):
        return Result(await self.request("tools/call", {"name": tool, "arguments": arguments}))

    async def notification(self, method):
        while not (found := [n for n in self.notifications if n.get("method") == method]):
            self.notifications.append(await self.read())
        self.notifications.remove(found[0])
        return found[0].get("params", {})


@asynccontextmanager
async def raw(process, generation="old", capabilities=None):
    client = RawClient(process, generation, capabilities or {})
    try:
        client.greeting = await client.greet()
        yield client
    finally:
        if process.returncode is None:
            process.kill()
        await process.wait()


@asynccontextmanager
async def proxied(config, *arguments, generation="old", capabilities=None):
    """A raw client on `revise-proxy mcp`."""
    process = await cli.spawn("mcp", *arguments, "--config", config)
    async with raw(process, generation, capabilities) as client:
        yield client


@asynccontextmanager
async def direct(server, generation="old"):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), asyncio.subprocess.PIPE)
    process = await asyncio.create_subprocess_exec(
        server["command"], *server["args"], limit=2**26, **pipes
    )
    async with raw(process, generation) as client:
        yield client
