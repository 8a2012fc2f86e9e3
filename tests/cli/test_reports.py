"""Following a session, completion, help, and what a command loads."""

import json
import os
import pty
import subprocess
import sys

import click
import pytest

from revise_proxy.cli import main, progress
from tests.support import cli
from tests.support.rig import comment, read
from tests.support.web import soon

NAMES = main.list_commands(None)


async def until(stream, text):
    while text not in (line := (await soon(stream.readline())).decode()):
        assert line, f"it ended before {text!r}"
    return line


async def test_log_prints_the_journal_and_ends(rig, tmp_path):
    await rig.agent.step(read(1), comment(1, "\x1b[2J"))
    text = (await cli.run("log", cwd=tmp_path)).out
    assert "effect=e1" in text
    assert "reads=tracker:issues/1" in text
    assert "\x1b" not in text
    lines = (await cli.run("log", "--json", cwd=tmp_path)).out.splitlines()
    assert [json.loads(line)["seq"] for line in lines] == [*range(1, len(text.splitlines()) + 1)]


async def test_log_and_status_follow_a_session_across_a_restart(start, tmp_path):
    rig = await start(review="none")
    await rig.agent.step(comment(1))
    log = await cli.spawn("log", "--follow", "--json", cwd=tmp_path)
    status = await cli.spawn("status", "--watch", cwd=tmp_path)
    try:
        await until(log.stdout, '"Proposed"')
        await until(status.stdout, "staged     e1")
        await rig.stop()
        await until(log.stderr, "The proxy has gone")
        await until(status.stderr, "waiting")
        await rig.start()
        await rig.say("wait")
        assert '"Revised"' in await until(log.stdout, '"text": "wait"')
        await until(status.stdout, "held       e1")
    finally:
        for process in (log, status):
            process.terminate()
            await process.wait()


async def test_much_that_is_kept_goes_on_one_line(rig, tmp_path):
    await rig.agent.step(read(1), *map(comment, range(1, 5)))
    saying = rig.background(cli.run("say", "not issue 3", cwd=tmp_path))
    (await rig.model.review()).verdict(keep=["e1", "e2", "e4"], drop=["e3"])
    assert (await saying).out.splitlines()[1:] == [
        '  dropped    e3 tracker.comment id=3 body="Fixed."  (as the model decided)',
        "             revise-proxy restore e3",
        "  kept       e1 e2 e4  3 calls, 1 read",
    ]


async def test_the_shell_completes_commands_sessions_and_effects(rig, tmp_path):
    script = (await cli.run("completion", "bash")).out
    assert "_REVISE_PROXY_COMPLETE=bash_complete" in script
    await rig.agent.step(comment(1))
    for words, expected in [("sta", "status"), ("drop e", "e1"), ("diff --session d", "default")]:
        asked = {"COMP_WORDS": f"revise-proxy {words}", "COMP_CWORD": str(len(words.split()))}
        env = os.environ | asked | {"_REVISE_PROXY_COMPLETE": "bash_complete"}
        assert (await cli.run(cwd=tmp_path, env=env)).out == f"plain,{expected}\n"


@pytest.mark.parametrize("name", NAMES)
def test_help_has_an_example(name):
    command = main.get_command(None, name)
    assert f"revise-proxy {name}" in f"{command.help}{command.epilog}"


async def test_chat_refuses_a_pipe():
    refused = await cli.run("chat")
    assert (refused.status, "needs a terminal" in refused.err) == (2, True)


def test_no_command_loads_a_heavy_library_before_it_runs():
    code = (
        "import sys; from revise_proxy.cli import main\n"
        "for name in main.list_commands(None): main.get_command(None, name)\n"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"mcp", "pydantic", "sqlalchemy", "aiohttp", "prompt_toolkit"} & set(loaded)


@pytest.mark.parametrize("no_color", ["", "1"])
def test_progress_shows_on_a_terminal_and_clears_itself(monkeypatch, no_color):
    ours, theirs = pty.openpty()
    monkeypatch.setenv("NO_COLOR", no_color)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    with (
        os.fdopen(ours, "rb", 0) as screen,
        os.fdopen(theirs, "w") as terminal,
        monkeypatch.context() as patch,
    ):
        patch.setattr(sys, "stderr", terminal)
        with progress.progress("Sending"):
            shown = screen.read(1000)
        click.echo("over", err=True)
        while b"over" not in shown:
            shown += screen.read(1000)
    assert b"Sending... " in shown
    assert b"  \rover" in shown
    assert (b"\x1b" in shown) == (not no_color)
