"""The `login` command and a proxy, each a process, against the SDK's own OAuth server."""

import asyncio
import sys

import pytest

from tests.live.process import as_a_process
from tests.support import cli
from tests.support.oauth import last_address
from tests.support.web import soon


@pytest.fixture
async def notebook():
    server = await asyncio.create_subprocess_exec(
        sys.executable, "-m", "tests.live.oauth_server", stdout=asyncio.subprocess.PIPE
    )
    try:
        yield (await soon(server.stdout.readline())).decode().strip()
    finally:
        server.kill()
        await server.wait()


async def log_in_by_pasting(folder):
    """As on a machine with no browser."""
    login = await cli.spawn("login", "notebook", "--print", cwd=folder)
    address = (await soon(login.stdout.readline())).decode().strip()
    said, _ = await soon(login.communicate(f"{await last_address(address)}\n".encode()))
    assert (login.returncode, said) == (0, b"Logged in to notebook. It has 1 tool.\n")


async def test_a_write_that_outlasts_its_login_is_sent_once(start, notebook, tmp_path):
    async def run(*arguments):
        return await cli.run(*arguments, cwd=tmp_path)

    async def notes():
        return (await rig.http.get(f"{notebook}/notes")).json()

    rig = await start(servers={"notebook": {"url": f"{notebook}/mcp"}}, workspace="none")
    advice = "run `revise-proxy login notebook`"
    async with as_a_process(rig, *cli.COMMAND, "serve") as proxy:
        checked = await run("check")
        assert (checked.status, advice in checked.out) == (1, True)
        await log_in_by_pasting(tmp_path)
        await rig.agent.step(("add_note", {"text": "once"}))

        await rig.http.post(f"{notebook}/forget")
        committed = await run("commit")
        assert (committed.status, advice in committed.out + committed.err) == (1, True)
        assert "needs login" in (await run("status")).out
        assert (await rig.effects(), await notes()) == ({"e1": "staged"}, [])

        await log_in_by_pasting(tmp_path)
        for _ in range(2):
            await rig.commit()
        assert (await rig.effects(), await notes()) == ({"e1": "applied"}, ["once"])

        assert (await run("logout", "notebook")).out == "Logged out of notebook.\n"
        journal = (await run("log", "--json")).out
        proxy.terminate()
        log = (await soon(proxy.stderr.read())).decode()
    assert ("issued-" in journal + log, "Traceback" in log) == (False, False)
