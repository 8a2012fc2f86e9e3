"""`revise-proxy mcp`, with no proxy running beforehand."""

import asyncio
import json
import os
import signal
from contextlib import AsyncExitStack

import pytest
from mcp import StdioServerParameters

from tests.support import cli
from tests.support.mcp import GENERATIONS, gone, is_alive, official, proxied, scripted

pytestmark = pytest.mark.slow


class Workspace:
    def __init__(self, folder):
        self.config = folder / "revise.yaml"
        self.address = folder / "state" / "proxy.json"
        servers = {"a": scripted("old", "noisy"), "b": scripted("new")}
        self.config.write_text(json.dumps({"state_dir": "state", "servers": servers}))

    @property
    def pid(self):
        return json.loads(self.address.read_text())["pid"]


@pytest.fixture
async def workspace(tmp_path):
    workspace = Workspace(tmp_path)
    yield workspace
    if workspace.address.exists() and is_alive(workspace.pid):
        os.kill(workspace.pid, signal.SIGTERM)
        await gone(workspace.pid)


async def test_two_at_once_get_the_same_proxy_which_ends_when_both_have_gone(workspace):
    async with AsyncExitStack() as stack:
        entries = (proxied(workspace.config, name, "--exit-when-idle", "3") for name in "ab")
        first, second = await asyncio.gather(*map(stack.enter_async_context, entries))
        staged = [(await client.call("rich_write")).effect["id"] for client in (first, second)]
        server = json.loads((await first.call("pid")).own)[0]
    assert staged == ["e1", "e2"]
    await gone(workspace.pid, server)
    log = (workspace.address.parent / "proxy.log").read_text()
    assert (log.count("is listening"), "e2 (b.rich_write)" in log, "Traceback" in log) == (
        1,
        True,
        False,
    )


@pytest.mark.parametrize("generation", GENERATIONS)
async def test_the_official_client_works_unchanged(workspace, generation):
    arguments = [*cli.COMMAND[1:], "mcp", "a", "--config", str(workspace.config)]
    env = {"XDG_STATE_HOME": os.environ["XDG_STATE_HOME"]}
    async with official(
        StdioServerParameters(command=cli.COMMAND[0], args=arguments, env=env), generation
    ) as client:
        assert client.protocol_version.startswith("2026") is (generation == "new")
        assert (await client.call_tool("count")).content[0].text == "1"


async def test_it_outlives_the_proxy_and_repeats_nothing(workspace):
    async with proxied(workspace.config, "a") as client:
        await client.request("resources/subscribe", {"uri": "x://y"})
        await client.call("rich_write")
        waiting = client.send("tools/call", {"name": "wait"}, {"progressToken": 1})
        await client.notification("notifications/progress")
        os.kill(first := workspace.pid, signal.SIGKILL)
        assert "may or may not have run" in (await client.answer_to(waiting))["error"]["message"]

        assert "e1 a.rich_write {}: still staged" in (await client.call("revise_status")).text
        assert workspace.pid != first
        await client.call("touch", uris=["x://y"])
        assert await client.notification("notifications/resources/updated") == {"uri": "x://y"}


async def test_only_protocol_goes_to_stdout_and_piped_requests_are_answered(workspace):
    process = await cli.spawn("mcp", "a", "--config", workspace.config)
    hello = {
        "protocolVersion": "2024-11-05",
        "capabilities": {},
        "clientInfo": {"name": "t", "version": "1"},
    }
    lines = [
        json.dumps({"jsonrpc": "2.0", "id": 1, "method": "initialize", "params": hello}),
        "not json",
        json.dumps({"id": 2, "method": "no version"}),
        json.dumps({"jsonrpc": "2.0", "id": 3, "method": "ping"}),
    ]
    out, err = await process.communicate("\r\n".join(lines).encode())
    answers = {answer["id"]: answer for answer in map(json.loads, out.splitlines())}
    assert (process.returncode, err, answers.keys()) == (0, b"", {1, 2, 3, None})
    assert answers[1]["result"]["protocolVersion"] == "2024-11-05"


async def test_a_mistake_goes_to_stderr_with_its_fix(workspace):
    unknown = await cli.run("mcp", "c", "--config", workspace.config)
    assert (unknown.status, unknown.out, "it has: a, b" in unknown.err) == (1, "", True)
    os.kill(workspace.pid, signal.SIGTERM)
    await gone(workspace.pid)

    workspace.config.write_text("state_dir: state\ncomit: manual\n")
    bad = await cli.run("mcp", "--config", workspace.config)
    assert (bad.status, bad.out, "revise.yaml:2: comit" in bad.err) == (2, "", True)
