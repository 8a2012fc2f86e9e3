"""Finding and signalling a command's processes. The processes are real."""

import asyncio
import signal
import sys

import anyio
import psutil
import pytest

from revise_proxy.processes import job as jobs
from revise_proxy.processes.job import Job
from tests.support.shells import WRITER, Shell, eventually, status_of
from tests.support.web import soon

DETACHED = "setsid env -i sh -c 'echo $$; exec sleep 600' &"


@pytest.fixture
async def begin(tmp_path, monkeypatch):
    monkeypatch.setattr(jobs, "GRACE_SECONDS", 0.3)
    shells = []

    async def begin(line, mark=None):
        mark = mark or f"{tmp_path}{len(shells)}"
        job = Job(lambda p: p.env.get("MARK") == mark, lambda p, _: "MARK" not in p.env)
        shells.append(await Shell.start(line, tmp_path, MARK=mark))
        return job, shells[-1]

    yield begin
    for shell in shells:
        await shell.close()


async def test_a_pause_reaches_a_child_in_another_session_with_no_environment(begin):
    job, shell = await begin(f"{DETACHED} {WRITER}")
    child = await shell.names_a_process()
    _, bystander = await begin(WRITER)
    job.look()

    job.pause(60)
    await eventually(lambda: (shell.status, status_of(child)) == ("paused", "paused"))
    await bystander.make("other")
    job.resume()

    await shell.make("after")
    assert status_of(child) == "running"


async def test_an_ended_line_does_not_go_on_to_its_next_command(begin, tmp_path):
    job, shell = await begin("sh -c 'trap \"\" TERM; echo $$; exec sleep 600'; touch next")
    deaf = await shell.names_a_process()
    job.look()
    job.pause(60)

    assert await anyio.to_thread.run_sync(job.end)

    assert (status_of(deaf), await shell.says()) == ("gone", "exit 143")
    assert not (tmp_path / "next").exists()


async def test_a_process_gets_the_chance_to_clean_up(begin, tmp_path, monkeypatch):
    monkeypatch.setattr(jobs, "GRACE_SECONDS", 30)
    job, shell = await begin("trap 'touch tidied; exit' TERM; echo ready; read line")
    await shell.says()
    job.look()
    job.pause(60)
    assert await anyio.to_thread.run_sync(job.end)
    assert (tmp_path / "tidied").exists()


async def test_a_process_that_someone_else_had_stopped_is_not_resumed(begin):
    job, shell = await begin(f"{DETACHED} {WRITER}")
    child = await shell.names_a_process()
    child.suspend()
    await eventually(lambda: status_of(child) == "paused")
    job.look()
    job.pause(60)
    job.resume()
    await shell.make("after")
    assert status_of(child) == "paused"


async def test_what_an_earlier_call_with_the_same_id_starts_is_not_taken(begin, tmp_path):
    _, earlier = await begin("read line; sleep 600 & echo $!; wait", mark=str(tmp_path))
    job, later = await begin(WRITER, mark=str(tmp_path))
    earlier.send("fork")
    await earlier.names_a_process()
    job.look()
    assert [process.pid for process in job.processes] == [later.shell.pid]


async def test_a_reused_process_id_is_not_signalled(begin, monkeypatch):
    """Ordering 29. The kernel cannot be made to reuse an id, so its start time is changed."""
    job, shell = await begin(WRITER)
    job.look()
    [member] = job._members.values()
    monkeypatch.setattr(member.handle, "_ident", (member.handle.pid, 1.0))
    jobs._send(signal.SIGKILL, job._handles())
    await shell.make("unharmed")


async def test_a_pause_that_outlasts_its_guardian_is_made_again(begin):
    """As when a second message starts the review afresh."""
    job, shell = await begin("read line; sleep 600 & echo $!; wait")
    job.look()
    job.pause(1)
    await anyio.to_thread.run_sync(job._guardian._process.wait)
    shell.send("fork")
    child = await shell.names_a_process()

    job.look()
    job.pause(60)
    await eventually(lambda: (shell.status, status_of(child)) == ("paused", "paused"))
    job.resume()
    await eventually(lambda: (shell.status, status_of(child)) == ("running", "running"))


PAUSER = """
import sys
from revise_proxy.processes.job import Job
job = Job(lambda process: process.env.get("MARK") == sys.argv[1], lambda *_: True)
print(flush=True)
input()
job.look()
job.pause(float(sys.argv[2]))
print(flush=True)
input()
"""


@pytest.mark.parametrize("fate", ["killed", "hung"])
async def test_no_command_stays_paused_when_the_proxy_cannot_resume_it(begin, tmp_path, fate):
    """Ordering 28."""
    pipes = {"stdin": asyncio.subprocess.PIPE, "stdout": asyncio.subprocess.PIPE}
    seconds = "600" if fate == "killed" else "1"
    proxy = await asyncio.create_subprocess_exec(
        sys.executable, "-c", PAUSER, str(tmp_path), seconds, **pipes
    )
    try:
        await soon(proxy.stdout.readline())
        _, shell = await begin(WRITER, mark=str(tmp_path))
        proxy.stdin.write(b"\n")
        await soon(proxy.stdout.readline())
        if fate == "killed":
            await shell.becomes("paused")
            psutil.Process(proxy.pid).kill()
        await shell.make("after")
    finally:
        proxy.stdin.close()
        await soon(proxy.wait())
