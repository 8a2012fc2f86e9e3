"""Codex works in a worktree of its own, and its changes are undone there. The model is scripted."""

import subprocess

import pytest

from tests.live.agents.homes import Codex

PATCH = "apply_patch <<'EOF'\n*** Begin Patch\n*** Add File: b.py\n+x\n*** End Patch\nEOF"


@pytest.mark.parametrize("kind", [Codex], ids=["codex"])
async def test_a_patch_through_the_shell_in_a_worktree_is_one_step_that_can_be_undone(desk):
    def sh(line):
        options = {"cwd": desk.agent.project, "env": desk.agent.env, "text": True}
        return subprocess.check_output(line, shell=True, **options)

    sh("git init -q; git -c user.name=t -c user.email=t commit -qm start --allow-empty")
    request = await desk.begin("Add b.py.", "--worktree")
    await desk.conclude(await desk.answer(request, desk.agent.shell(PATCH)))
    status = f"git -C {sh('git worktree list').splitlines()[1].split()[0]} status --short"
    assert "b.py" in sh(status)
    assert [effect["id"] for effect in (await desk.view())["effects"]] == ["e1"]
    await desk.command("undo")
    assert "b.py" not in sh(status)
