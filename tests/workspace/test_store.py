"""The store keeps to its size, and says what is really wrong with it."""

import os
import shutil
from types import SimpleNamespace

import pytest

from revise_proxy.workspace.authority import Authority
from revise_proxy.workspace.errors import TooLarge, WorkspaceError
from tests.support.tree import Tree


def rewrite(tree, name="data", size=100_000):
    with tree.stepping() as step:
        (tree / name).write_bytes(os.urandom(size))
    return step


def test_the_store_fits_after_every_step_and_the_newest_can_be_undone(tmp_path):
    tree, steps = Tree(tmp_path, max_size="450kB"), []
    for _ in range(7):
        before = tree.picture()
        steps.append(rewrite(tree))
        assert tree.stored() <= 455_000
    tree.undo(steps[-1])
    assert tree.picture() == before
    with pytest.raises(WorkspaceError, match="has been pruned"):
        tree.undo(steps[0])


def test_the_users_own_saves_do_not_fill_the_store(tmp_path):
    tree = Tree(tmp_path, max_size="250kB")
    step = tree.step("touch a")
    for _ in range(4):
        (tree / "data").write_bytes(os.urandom(100_000))
        tree.step("true")
        assert tree.stored() <= 255_000
    tree.undo(step)


def test_a_step_that_does_not_fit_says_so_and_costs_the_others_nothing(tmp_path):
    tree = Tree(tmp_path, max_size="150kB")
    (tree / "data").write_bytes(os.urandom(100_000))
    small = tree.step("touch a")
    with pytest.raises(WorkspaceError, match=r"larger than `snapshots\.max_size`"):
        rewrite(tree)
    tree.undo(small)


def test_a_tree_that_grows_out_of_the_store_is_let_go(tmp_path):
    tree = Tree(tmp_path, max_size="150kB")
    rewrite(tree, "a")
    with pytest.raises(TooLarge):
        rewrite(tree, "b")
    assert tree.stored() <= 150_000


def test_what_a_forced_undo_overwrote_outlasts_newer_steps(tmp_path):
    tree = Tree(tmp_path, max_size="350kB")
    tree.run("echo old > a")
    step = tree.step("echo agent > a")
    tree.run("echo mine > a")
    tree.undo(step, Authority.FORCE)
    for _ in range(5):
        rewrite(tree)
    tree.workspace.undoer.redo(step["step"])
    assert (tree / "a").read_text() == "mine\n"


def test_a_filling_disk_keeps_room_for_the_journal_and_no_half_written_pack(tree, monkeypatch):
    for number in range(12):
        (tree / str(number)).write_bytes(os.urandom(200_000))
    free = iter(range(66 * 2**20, 0, -200_000))
    monkeypatch.setattr(
        shutil, "disk_usage", lambda _: SimpleNamespace(total=2**40, free=next(free))
    )
    with pytest.raises(TooLarge, match="nearly full"):
        tree.workspace.prepare()
    assert not list(tree.state.glob("snapshots/git/objects/pack/*"))


def test_what_a_crash_left_is_removed_at_the_next_start(tree):
    (leftover := tree.state / "snapshots/git/objects/pack/tmp_pack_x").touch()
    tree.restart()
    assert not leftover.exists()


@pytest.mark.parametrize(
    ("written", "advice"), [("", None), ("1\n", None), ("\0\0", "is damaged"), ("2", "upgrade")]
)
def test_only_a_newer_format_calls_for_an_upgrade(tree, written, advice):
    step = tree.step("touch a")
    (tree.state / "snapshots/steps/format").write_text(written)
    if advice:
        with pytest.raises(WorkspaceError, match=advice):
            tree.restart()
    else:
        tree.restart()
        tree.undo(step)
        assert tree.picture() == {}


def test_a_renamed_workspace_is_named_as_the_cause(tree):
    tree.run("echo old > a")
    step = tree.step("echo new > a")
    moved = tree.root.rename(tree.root.with_name("moved"))
    with pytest.raises(WorkspaceError, match="tree has been moved or deleted"):
        tree.undo(step)
    moved.rename(tree.root)
    tree.undo(step)
    assert (tree / "a").read_text() == "old\n"
