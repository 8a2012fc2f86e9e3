"""Real processes meet a full disk, a replica that dies, and SIGTERM."""

import asyncio
import re
import signal
import sys
from contextlib import suppress
from pathlib import Path

import openai
import pytest

from tests.live.process import as_a_process
from tests.support import cli
from tests.support.rig import comment
from tests.support.web import soon

SERVE = [*cli.COMMAND, "serve"]
# Sends half of a tool call, and then waits to be killed.
HALF_A_REPLY = """
import json, socket, time
server = socket.create_server(("127.0.0.1", 0))
print(server.getsockname()[1], flush=True)
client, _ = server.accept()
client.recv(2**16)
client.sendall(b"HTTP/1.1 200 OK\\r\\ncontent-type: text/event-stream\\r\\n\\r\\n")
call = {"index": 0, "id": "c", "function": {"name": "comment", "arguments": '{"id": 2}'}}
for delta in ({"tool_calls": [call]}, {"role": "assistant", "content": "On it"}):
    chunk = {"id": "x", "choices": [{"index": 0, "delta": delta}]}
    client.sendall(f"data: {json.dumps(chunk)}\\n\\n".encode())
time.sleep(600)
"""


def fill(file):
    with file.open("wb", buffering=0) as filler, suppress(OSError):
        while filler.write(b"x" * 512):
            pass


async def test_a_full_disk_refuses_writes_and_loses_nothing(start, tmp_path):
    rig = await start(review="none", workspace="none")
    small_disk = [
        "unshare",
        "-Urm",
        "sh",
        "-c",
        'mount -t tmpfs -o size=2m none state && exec "$@"',
    ]
    async with as_a_process(rig, *small_disk, "sh", *SERVE) as proxy:
        await rig.agent.step(comment(1))
        disk = Path(f"/proc/{proxy.pid}/root{tmp_path}/state")
        fill(filler := disk / "filler")

        assert "disk is full" in await rig.revise(503, text="not issue 1")
        refusal = await rig.agent.call("comment", id=2)
        assert (refusal.refused, "disk is full" in refusal.text) == ("journal", True)
        assert "disk is full" in (await rig.commit())["failure"]
        assert not (await rig.agent.call("get_issue", id=1)).get("isError")
        assert rig.tracker.writes == []

        filler.unlink()
        await rig.commit()
        for file in disk.glob("journal.*"):  # noqa: ASYNC240 - as a crash would leave it
            (tmp_path / "state" / file.name).write_bytes(file.read_bytes())
    await rig.start()
    assert (await rig.effects(), (await rig.view())["version"]) == ({"e1": "applied"}, 0)
    assert rig.tracker.writes == [comment(1)]


async def test_sigterm_lets_the_write_under_way_finish_and_starts_no_other(start):
    rig = await start(workspace="none")
    async with as_a_process(rig, *SERVE) as proxy:
        await rig.agent.step(comment(1), comment(2))
        hold = rig.tracker.hold("comment")
        answer, exchange = await rig.agent.ask()
        exchange.text("Done.").finish()
        await hold.arrived()

        proxy.send_signal(signal.SIGTERM)
        await soon(asyncio.wait([answer.task]))
        hold.succeed()
        _, log = await soon(proxy.communicate())
    assert proxy.returncode == 0
    assert "kept for you: e2" in log.decode()
    assert not re.search("Traceback|ASGI", log.decode())

    await rig.start()
    assert await rig.effects() == {"e1": "applied", "e2": "staged"}
    assert rig.tracker.writes == [comment(1)]


async def test_a_replica_is_killed_in_the_middle_of_a_reply(rig):
    doomed = await asyncio.create_subprocess_exec(
        sys.executable, "-c", HALF_A_REPLY, stdout=asyncio.subprocess.PIPE
    )
    try:
        port = int(await soon(doomed.stdout.readline()))
        rig.config["model"]["kind"] = "sglang"  # or asking its kind would use up its one reply
        rig.config["model"]["replicas"].insert(0, f"http://127.0.0.1:{port}")
        await rig.restart()
        await rig.agent.call("comment", id=1, body="Fixed.")
        answer = rig.agent.send()
        await answer.shows("On it")
    finally:
        doomed.kill()
        await doomed.wait()

    with pytest.raises(openai.APIError):
        await answer.end()
    assert not [c for chunk in answer.chunks for c in chunk.choices if c.delta.tool_calls]
    assert rig.tracker.writes == []
    assert await rig.agent.conclude() == "Done."  # from the other replica
    assert rig.tracker.writes == [comment(1)]
