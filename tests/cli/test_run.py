"""`revise-proxy run`, with a few lines of Python in the place of an agent."""

import asyncio
import os
import signal
import sys

import pytest

from tests.support import cli
from tests.support.mcp import gone
from tests.support.rig import comment
from tests.support.web import soon

pytestmark = pytest.mark.slow

STAGES_A_COMMENT = """
import asyncio, os, mcp
async def main():
    async with mcp.Client(os.environ["REVISE_MCP_URL"]) as client:
        await client.call_tool("comment", {"id": 1, "body": "Fixed."})
asyncio.run(main())
print("staged", flush=True)
"""
ASKS_THE_MODEL = """
import json, os, urllib.request as web
body = json.dumps({"model": "m", "messages": [{"role": "user", "content": "Hi."}]}).encode()
url = os.environ["OPENAI_BASE_URL"] + "/chat/completions"
print(web.urlopen(web.Request(url, body, {"authorization": "Bearer own"})).read().decode())
"""


def command(rig, script):
    return "run", "--config", rig.file, "--", sys.executable, "-c", script


async def started(rig, script):
    """Returns once the script has printed its first line, and with that line."""
    process = await cli.spawn(*command(rig, script), start_new_session=True)
    return process, (await soon(process.stdout.readline())).decode().strip()


async def test_the_agents_own_server_and_key_are_used_if_the_config_names_none(start):
    rig = await start(model={"replicas": []})
    env = os.environ | {"OPENAI_BASE_URL": f"{rig.model.url}/v1"}
    running = rig.background(cli.run(*command(rig, ASKS_THE_MODEL), env=env))
    request = await rig.model.request()
    assert (request.headers["authorization"], "rid" in request.body) == ("Bearer own", False)
    request.text("Hello.").finish()
    finished = await running
    assert (finished.status, "Hello." in finished.out) == (0, True)
    assert finished.err.count("\n") == 1
    assert f"covers the model at {rig.model.url.removeprefix('http://')}" in finished.err


@pytest.mark.parametrize(
    ("script", "status"),
    [
        ("exit(7)", 7),
        ("import os; os.kill(os.getpid(), 15)", -15),
        (STAGES_A_COMMENT + "exit(7)", 7),
    ],
)
async def test_the_exit_status_is_the_agents(rig, script, status):
    assert (await cli.run(*command(rig, script))).status == status


async def test_unsent_calls_turn_success_into_failure_and_only_the_user_releases_them(rig):
    finished = await cli.run(*command(rig, STAGES_A_COMMENT))
    assert finished.status == 1
    assert "e1 tracker.comment" in finished.err
    session = finished.err.split()[-1]
    assert (await cli.run("commit", "--config", rig.file)).status == 1
    await cli.run("keep", "e1", "--session", session[:-2], "--config", rig.file)
    await cli.run("commit", "--config", rig.file)
    assert rig.tracker.writes == [comment(1)]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
async def test_signals_reach_the_agent(rig, number):
    script = f"""
import signal
signal.pthread_sigmask(signal.SIG_BLOCK, [{int(number)}])
print("ready", flush=True)
exit(signal.sigwait([{int(number)}]) + 40)
"""
    process, _ = await started(rig, script)
    process.send_signal(number)
    assert await soon(process.wait()) == number + 40


async def test_an_interrupt_before_the_agent_starts_ends_run_as_it_would_the_agent(tmp_path):
    os.mkfifo(config := tmp_path / "revise.yaml")
    process = await cli.spawn("run", "--config", config, "--", "true")
    with await soon(asyncio.to_thread(config.open, "w")):  # It opens once `run` is reading.
        process.send_signal(signal.SIGINT)
    assert await soon(process.wait()) == -signal.SIGINT


async def test_when_run_is_killed_its_calls_are_parked_and_its_key_ends(rig):
    script = STAGES_A_COMMENT + "print(os.getpid(), os.environ['REVISE_KEY'], flush=True); input()"
    process, _ = await started(rig, script)
    pid, key = (await soon(process.stdout.readline())).decode().split()
    [session] = rig.proxy.registry
    as_user = {"authorization": f"Bearer {key}"}
    assert (await rig.http.get(f"{rig.url}/api/sessions", headers=as_user)).status_code == 401

    os.killpg(process.pid, signal.SIGKILL)
    await process.wait()
    await gone(int(pid))
    await soon(session.runtime.until(lambda: session.transcript.parked))
    assert (await rig.view(session.name))["effects"][0]["held_for"] == "approval"
    assert (await rig.http.get(f"{rig.url}/k/{key}/v1/models")).status_code == 401


async def test_a_missing_program_is_named(rig):
    finished = await cli.run("run", "--config", rig.file, "--", "no-such-agent")
    assert (finished.status, "no program `no-such-agent`" in finished.err) == (2, True)


@pytest.mark.parametrize(
    "option",
    [
        '--settings={"hooks": {"Stop": 1}}',
        '--mcp-config={"mcpServers": ["abc"]}',
        '--mcp-config={"mcpServers": {"x": {"type": "http", "url": "http://[host]/mcp"}}}',
    ],
)
async def test_a_malformed_setting_of_the_agents_is_an_error(rig, tmp_path, option):
    arguments = "run", "--config", rig.file, "--agent", "claude", "--", "true", option
    finished = await cli.run(*arguments, cwd=tmp_path, env=os.environ | {"HOME": str(tmp_path)})
    assert (finished.status, "is malformed" in finished.err) == (2, True)
