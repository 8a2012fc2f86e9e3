"""What the user, the agent itself or a running program writes is not a command's change."""

import os
import time

import pytest

from revise_proxy.policy.claims import claims_of
from revise_proxy.workspace.authority import Authority
from revise_proxy.workspace.errors import WorkspaceError


def test_a_running_programs_output_is_left_and_the_rest_is_undone(tree):
    tree.run("echo old > a")
    with (tree / "results").open("a", buffering=1) as job:
        with tree.stepping() as step:
            tree.run("echo new > a")
            job.write("1\n")
        tree.undo(step)
        job.write("2\n")
    assert f"process {os.getpid()}, has it open for writing" in step["uncovered"][0]
    assert tree.run("cat a results") == "old\n1\n2\n"


def test_a_file_that_is_open_is_not_replaced_even_by_force_until_it_is_closed(tree):
    tree.run("echo old > a")
    step = tree.step("echo new > a")
    with (tree / "a").open("a"), pytest.raises(WorkspaceError, match="open for writing"):
        tree.undo(step, Authority.FORCE)
    with (tree / "a").open():
        tree.undo(step)
    assert (tree / "a").read_text() == "old\n"


@pytest.mark.parametrize("folder", [".", "src"])
def test_the_agents_own_files_are_not_listed(tree, folder):
    tree.run("mkdir src")
    step = tree.workspace.begin("one", None, agents_files=(".claude/.cc-writes", ".codex"))
    tree.run(f"touch a; cd {folder}; mkdir -p .claude/.cc-writes; touch .codex")
    assert [file["path"] for file in tree.workspace.end(step, {})["files"]] == ["a"]


def test_what_is_saved_while_a_permission_dialog_is_open_stays(tree):
    tree.run("mkdir d mine; echo old | tee a b d/c > mine/gone")
    line = "sed -i s/old/new/ a; rm b; mv d e"
    step = tree.workspace.begin("one", None, claims_of(line, str(tree.workspace.root)))
    tree.run("echo mine | tee notes >> a; rm mine/gone")
    tree.workspace.look_in(step)
    step.started_ns = time.time_ns()
    while (tree.state / "clock").touch() or (
        tree.state / "clock"
    ).stat().st_ctime_ns < step.started_ns:
        pass  # Files are dated by a clock that ticks every few milliseconds.
    tree.run(line)
    made = tree.workspace.end(step, {})
    tree.undo(made)
    assert tree.run("cat a notes b d/c; ls mine") == "old\nmine\nmine\nold\nold\n"
    assert not (tree / "e").exists()
    assert made["uncovered"] == [
        f"{path} (saved before the command began)" for path in ("mine/gone", "notes")
    ]
