"""Crashes and saves in the middle of an undo, and how long versions are kept."""

import itertools
import os
import time

import pytest

from revise_proxy.workspace import renames
from revise_proxy.workspace.errors import WorkspaceError
from tests.support.tree import Tree


class Crash(BaseException):
    pass


def crash_at(monkeypatch, number):
    """Die at the nth call that changes the disk, and let nothing be tidied up after that."""
    calls = itertools.count()

    def dying(real):
        def call(*arguments, **options):
            if next(calls) >= number:
                raise Crash
            return real(*arguments, **options)

        return call

    for name in ("rename", "replace", "unlink", "rmdir", "mkdir", "chmod", "fsync", "symlink"):
        monkeypatch.setattr(os, name, dying(getattr(os, name)))
    monkeypatch.setattr(renames, "_rename", dying(renames._rename))


def test_a_crash_at_any_point_of_an_undo_is_finished_or_has_changed_nothing(tmp_path):
    outcomes = set()
    for number in itertools.count():
        (folder := tmp_path / str(number)).mkdir()
        tree = Tree(folder)
        tree.run("mkdir -m 750 d; echo x | tee a b d/x > f; ln -s a l")
        first = tree.picture()
        step = tree.step("echo y > a; rm -r b d f l; mkdir f; touch c d f/x")
        second = tree.picture()
        try:
            with pytest.MonkeyPatch.context() as patch:
                crash_at(patch, number)
                tree.undo(step)
            break
        except Crash:
            tree.restart()
        try:
            tree.workspace.undoer.resume(step["step"], undo=True)
            outcomes.add("finished")
            assert tree.picture() == first
        except WorkspaceError as error:
            outcomes.add(str(error))
            assert tree.picture() == second
    assert outcomes == {"finished", "the proxy stopped before it began, so no file was changed"}


@pytest.mark.parametrize("step", ["echo y | tee a > b", "echo y > a; rm b"])
def test_a_save_at_the_last_moment_is_not_lost(tree, monkeypatch, step):
    tree.run("echo x | tee a > b")
    made, rename = tree.step(step), renames._rename

    def save_first(source, target, *flags):
        if target.name == "b":
            monkeypatch.undo()
            target.write_text("mine")
        return rename(source, target, *flags)

    monkeypatch.setattr(renames, "_rename", save_first)
    with pytest.raises(WorkspaceError, match=r"undone, but not b \(it was changed meanwhile"):
        tree.undo(made)
    assert {path: seen[1] for path, seen in tree.picture().items()} == {"a": b"x\n", "b": b"mine"}


def test_steps_outlast_a_restart_and_files_are_not_read_again(tree, monkeypatch):
    monkeypatch.setattr("revise_proxy.workspace.manifest._TICK_NS", -(10**12))
    tree.run("echo x > a; echo x > b")
    step = tree.step("echo longer > a")
    tree.workspace.scanners.main.save_hashes()
    tree.restart()
    with monkeypatch.context() as patch:
        patch.delattr("revise_proxy.workspace.manifest.read_entry")
        tree.workspace.prepare()
    tree.undo(step)
    assert (tree / "a").read_text() == "x\n"


def test_old_steps_are_pruned_unless_they_are_needed(tree, monkeypatch):
    steps = []
    for name in "abcd":
        tree.run(f"head -c 100000 /dev/urandom > {name}")
        steps.append(tree.step(f"rm {name}"))
    tree.run("head -c 100000 /dev/urandom > current")
    assert tree.step("true")["count"] == 0
    newest = tree.workspace.store.steps.step(steps[-1]["step"]).at
    monkeypatch.setattr(time, "time", lambda: newest + 14 * 86400 - 0.0001)

    tree.workspace.prune(needed={steps[0]["step"]})
    assert 300_000 < tree.stored() < 350_000
    for step in steps[1:3]:
        with pytest.raises(WorkspaceError, match="has been pruned"):
            tree.undo(step)
    for step in (steps[0], steps[3], tree.step("rm current")):
        tree.undo(step)
    assert set(tree.picture()) == {"a", "d", "current"}


def test_a_full_disk_after_the_last_write_does_not_make_the_undo_a_failure(tree, monkeypatch):
    step, save = tree.step("touch a"), tree.workspace.store.steps.save

    def full_once_done(record):
        if record.outcome is not None:
            raise OSError(28, "No space left on device")
        save(record)

    monkeypatch.setattr(tree.workspace.store.steps, "save", full_once_done)
    tree.undo(step)
    assert tree.picture() == {}
