"""Where a session's steps run, and what becomes of them when the state folder is damaged."""

import shutil
import subprocess

import pytest

from revise_proxy.cli.locating import rule_from_here, running_at
from revise_proxy.config.keys import client_key
from revise_proxy.receipts import reports
from revise_proxy.workspace import attribution
from tests.session.test_files import open_project  # noqa: F401
from tests.support.hooked import HookedAgent, bash, made
from tests.support.rig import comment


@pytest.fixture
async def project(open_project):  # noqa: F811
    return await open_project()


def sh(line, folder):
    git = 'git() { command git -c user.name=t -c user.email=t "$@"; }'
    subprocess.run(f"{git}; {line}", shell=True, cwd=folder, check=True)


async def run_in(project, folder, line):
    [call] = await project.agent.choose(bash(line))
    assert not await project.agent.begin(call, cwd=str(folder))
    sh(line, folder)
    await project.agent.complete(call)


@pytest.mark.parametrize("where", ["../linked", ".worktrees/linked"])
async def test_steps_in_another_worktree_are_undone_there(project, where):
    sh(f"git init -q; git add .; git commit -qm start; git worktree add -q {where}", project.root)
    linked, before = (project.root / where).resolve(), project["a.py"]
    await project.edit(str(linked / "a.py"))
    await run_in(project, linked, "sed -i s/old/new/ b.py; touch c.py")
    await run_in(project, project.root, f"cd {where} && touch d.py")
    await project.rig.restart()

    await project.rig.judge(drop=["e2"], paths=[str(linked / "c.py")])
    assert not (linked / "c.py").exists()
    assert (await project.rig.control("POST", "/undo", {}))["complete"]
    assert {f.name: f.read_text() for f in linked.glob("*.py")} == {"a.py": before, "b.py": before}


async def test_a_worktrees_files_are_shown_and_named_from_its_top(project):
    sh("git init -q; git add .; git commit -qm start; git worktree add -q ../linked", project.root)
    linked = project.root.with_name("linked")
    await run_in(project, linked, "touch c.py d.py")

    preview = await project.rig.control("POST", "/undo", {"dry_run": True})
    assert [(row.subject, row.remark) for row in reports.of_turn(preview).rows] == [
        (name, "e1 bash: touch c.py d.py (worktree linked)") for name in ("c.py", "d.py")
    ]
    verdict = await project.rig.judge(drop=["e1"], paths=["c.py"])
    assert [row.subject for row in reports.of_verdict(verdict).rows] == [
        "e2 bash: touch c.py d.py -> c.py +0 -0 (worktree linked)"
    ]
    assert [(linked / name).exists() for name in ("c.py", "d.py")] == [False, True]


async def test_a_rule_typed_in_a_worktrees_folder_starts_there(project, monkeypatch):
    sh("mkdir src; touch src/a.py; git init -q; git add .; git commit -qm start", project.root)
    sh("git worktree add -q ../linked", project.root)
    monkeypatch.chdir(project.root.with_name("linked") / "src")
    assert rule_from_here("a.py", project.root) == "file:src/a.py"


async def test_a_commit_in_another_worktree_does_not_block_a_verdict(open_project):  # noqa: F811
    project = await open_project(review="drop")
    sh("git init -q; git add .; git commit -qm start", project.root)
    await project.edit("a.py")
    sh("git worktree add -q ../linked; cd ../linked; git commit -qm x --allow-empty", project.root)
    await project.rig.say("no")
    await project.rig.receipt()
    assert project["a.py"].startswith("old")


async def test_a_patch_that_is_asked_about_twice_is_one_step(open_project):  # noqa: F811
    project = await open_project(hooks=False)
    codex = HookedAgent(project.rig)
    codex.profile = "codex"
    patch = "*** Begin Patch\n*** Add File: c.py\n+x\n*** End Patch"
    call = made("first", ("Bash", {"command": f"apply_patch <<'EOF'\n{patch}\nEOF"}))
    again = made("second", ("apply_patch", {"command": patch}))
    assert not await codex.begin(call)
    assert not await codex.begin(again)
    project["c.py"] = "x\n"
    await codex.complete(again)
    [effect] = project.rig.session.ledger.effects.open
    assert (effect.trace["count"], effect.trace["doubt"]) == (1, None)


async def test_a_save_before_the_reported_start_of_a_command_is_the_users(project, monkeypatch):
    monkeypatch.setattr(attribution, "_HOOK_LAG_SECONDS", 0)
    [call] = await project.agent.choose(bash("make"))
    await project.agent.begin(call)
    project["notes"] = "mine"
    await project.agent.hook("PostToolUse", tool_use_id=call["id"], duration_ms=0)
    await project.rig.control("POST", "/undo", {})
    assert project["notes"] == "mine"


@pytest.mark.parametrize(
    ("look", "is_a_read"), [("ls b.py", False), ("cat lib.py", False), ("cat ./b.py", True)]
)
async def test_only_a_command_that_shows_a_file_counts_as_reading_it(project, look, is_a_read):
    await project.write("b.py", "agent\n")
    await project.rig.judge(drop=["e1"])
    await project.agent.use(bash(look))
    assert (await project.write("b.py", "agent\nmore\n") is None) == is_a_read


@pytest.mark.parametrize("part", ["snapshots", "snapshots/git"])
async def test_deleted_snapshots_are_named_and_later_steps_are_versioned(project, part):
    project["a.py"] = "old, and unlike b.py\n"
    await project.edit("a.py")
    shutil.rmtree(project.rig.file.parent / "state" / part)
    await project.rig.judge(drop=["e1"])
    assert "deleted" in project.rig.session.ledger.effects["e1"].reason
    await project.edit("b.py")
    await project.rig.judge(drop=["e2"])
    assert project["b.py"].startswith("old")


async def test_a_deleted_state_folder_is_made_again_with_its_sessions(rig):
    services = rig.proxy.registry.services
    home = services.settings.home
    await rig.agent.step(comment(1))
    shutil.rmtree(home.state_dir)
    await rig.proxy.folder.mend(rig.proxy.registry)
    assert "was deleted" in services.state_problem
    assert (running_at(home), client_key(home, "user")) == (rig.proxy.url, rig.keys.user)
    await rig.agent.step(comment(2))
    await rig.crash()
    assert list(await rig.effects()) == ["e1", "e2"]
