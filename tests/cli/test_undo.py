"""`undo`, `restore`, `sessions` and a terminal's receipts. The commands run in this process."""

from functools import partial

import pytest
from anyio import from_thread, to_thread
from click.testing import CliRunner

from revise_proxy.cli import autostart, main
from tests.session.test_files import open_project  # noqa: F401
from tests.support.agent import Agent
from tests.support.rig import comment


@pytest.fixture
async def project(open_project):  # noqa: F811
    return await open_project()


async def run(rig, *arguments):
    words = [*arguments, "--config", str(rig.file)]
    done = await to_thread.run_sync(partial(CliRunner().invoke, main, words))
    return done.exit_code, [" ".join(line.split()) for line in done.output.splitlines()]


async def test_an_undo_that_meets_a_conflict_says_how_to_force_it_and_how_to_go_back(project):
    rig = project.rig
    await project.run("sed -i s/old/new/ a.py b.py")
    await project.agent.conclude()
    project["b.py"] = formatted = project["b.py"].replace("new", "NEW")
    forced = "To undo the rest regardless: `revise-proxy undo --turn 1 --force`"

    status, lines = await run(rig, "undo", "--dry-run")
    assert (status, lines[-1], project["a.py"][:3]) == (0, forced, "new")
    assert [line.split(" (")[0] for line in lines[1:3]] == ["leave b.py", "revert a.py"]

    status, lines = await run(rig, "undo")
    assert (status, lines[-1], project["a.py"][:3]) == (1, forced, "old")
    assert lines[0].endswith("is only partly undone")
    assert "b.py (later changes conflict)" in lines[1]

    status, lines = await run(rig, "undo", "--force")
    assert (status, lines[1], project["b.py"][:3]) == (
        0,
        "overwrote b.py (its later changes)",
        "old",
    )
    assert (await run(rig, "restore"))[0] == 0
    assert (project["a.py"][:3], project["b.py"]) == ("new", formatted)


async def test_a_long_receipt_is_summarised_and_its_command_takes_it_all(start):
    rig = await start(review="none")
    await rig.agent.step(*map(comment, range(30)))
    _, lines = await run(rig, "say", "wait")
    assert lines[11:] == [
        "and 20 more held",
        "To decide: `revise-proxy keep --all` or `revise-proxy drop --all`",
    ]
    await run(rig, "drop", "--all")
    assert set((await rig.effects()).values()) == {"dropped"}


async def test_sessions_go_by_their_first_words(rig):
    await rig.agent.step(comment(1))
    await Agent(rig, "Tidy the labels.", session="0123456789abcdef").step(comment(2))
    listed = [
        '0123456789abc generic just now 1 unsent call "Tidy the labels."',
        'default generic just now 1 unsent call "Comment on issues 1 and 2."',
    ]
    assert await run(rig, "sessions") == (0, listed)
    status, lines = await run(rig, "undo")
    assert (status, lines[-2:]) == (2, [f"--session {line}" for line in listed])
    assert (await run(rig, "undo", "--session", "0123456789abc"))[0] == 0
    assert await rig.effects() == {"e1": "staged"}


async def test_sessions_that_have_left_memory_are_listed_and_can_be_named(rig):
    for name in ("yesterday", "today"):
        await Agent(rig, session=name).conclude()
    await rig.sweep()
    assert [line.split()[0] for line in (await run(rig, "sessions"))[1]] == ["today", "yesterday"]
    assert (await run(rig, "status", "--session", "yest"))[1][0].startswith("Session yesterday")


async def test_an_undo_starts_a_proxy_that_has_left(project, monkeypatch):
    await project.edit("a.py")
    await project.agent.conclude()
    await project.rig.stop()
    monkeypatch.setattr(autostart, "find_or_start", lambda *_: from_thread.run(project.rig.start))
    assert (await run(project.rig, "undo"))[0] == 0
    assert project["a.py"].startswith("old")
