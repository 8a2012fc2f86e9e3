"""The command hook, run as an agent runs it."""

import asyncio
import json
import os
import tempfile

import pytest
from aiohttp import web

from revise_adapters.agents.claude.launcher import ClaudeLauncher
from tests.support.web import serving, soon

WRITE = {"hook_event_name": "PreToolUse", "tool_name": "Bash", "tool_input": {"command": "make"}}
IDS = {"session_id": "default", "tool_use_id": "one"}


@pytest.fixture
def hook(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)

    async def run(payload, url, key="key", spoil=lambda command: command):
        event = payload["hook_event_name"]
        [[entry]] = (e["hooks"] for e in ClaudeLauncher(["claude"]).command_hooks([event])[event])
        pipes = dict.fromkeys(("stdout", "stderr"), asyncio.subprocess.PIPE)
        env = {"PATH": os.environ["PATH"], "REVISE_KEY": key} | ({"REVISE_URL": url} if url else {})
        # A file, since a hook that fails at once may have closed a pipe before it is written to.
        with tempfile.TemporaryFile() as given:
            given.write(json.dumps(payload | IDS).encode())
            given.seek(0)
            command = spoil(entry["command"])
            process = await asyncio.create_subprocess_shell(command, env=env, stdin=given, **pipes)
        out, err = await soon(process.communicate())
        return process.returncode, (out or err).decode()

    return run


async def test_it_passes_on_the_proxys_answer(start, hook):
    rig = await start(workspace="none")
    assert await hook(WRITE, rig.url, rig.keys.agent) == (0, "{}")
    await rig.revise(op="cancel")
    status, said = await hook(WRITE | {"tool_name": "Write"}, rig.url, rig.keys.agent)
    assert (status, json.loads(said)["hookSpecificOutput"]["permissionDecision"]) == (0, "deny")


@pytest.mark.parametrize("fault", ["error", "cut", "no address", "no python", "down"])
async def test_any_error_of_its_own_denies_a_write(hook, fault):
    async def broken(request):
        if fault == "cut":
            request.transport.write(b"HTTP/1.1 200 OK\r\ncontent-length: 90\r\n\r\n{")
            request.transport.close()
        return web.Response(status=500, text="broken")

    async with serving(broken) as url:
        if fault != "down":
            spoil = (lambda command: "/no" + command) if fault == "no python" else str
            status, said = await hook(WRITE, fault != "no address" and url, spoil=spoil)
    if fault == "down":
        status, said = await hook(WRITE, url)
    assert status == 2
    assert fault == "no python" or "Not run" in said


async def test_on_an_error_a_message_is_handed_back_and_the_rest_goes_on(hook):
    status, said = await hook({"hook_event_name": "UserPromptSubmit", "prompt": "no"}, None)
    assert (status, "Not sent" in said) == (2, True)
    assert await hook(WRITE | {"tool_name": "Read"}, None) == (0, "")
    assert await hook({"hook_event_name": "Stop"}, None) == (0, "")
