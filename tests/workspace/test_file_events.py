"""File events say where to look. Whatever they may miss is found by other means."""

import errno
import os
import sys
from types import SimpleNamespace

import pytest

from revise_proxy.workspace import watcher

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has these events")


def changed(step):
    return {file["path"] for file in step["files"]}


@pytest.fixture
def listed(tree, monkeypatch):
    """The folders of the tree that have been listed since its first snapshot."""
    tree.run("mkdir -p d/e far; echo x | tee a d/b d/e/c > far/f")
    tree.workspace.prepare()
    folders, scandir = set(), os.scandir

    def recording(path):
        if str(path).startswith(f"{tree.root}/") and "/.git/" not in str(path):
            folders.add(str(path).removeprefix(f"{tree.root}/"))
        return scandir(path)

    monkeypatch.setattr(os, "scandir", recording)
    return folders


def test_a_step_that_changes_one_file_lists_no_folder(tree, listed):
    assert changed(tree.step("echo y > d/e/c")) == {"d/e/c"}
    assert not listed


@pytest.mark.parametrize(
    ("before", "written"),
    [
        ("mkdir -p n/m; touch n/m/c", "n/m/c"),
        ("mv d z", "z/e/c"),
        ("mv d b", "b/e/c"),
        ("mv d z; mkdir -p d/e; touch d/e/c", "d/e/c"),
        ("mv d z; mkdir -p d/e; touch d/e/c", "z/e/c"),
        ("cp -r d ../copy; rm -r d; mv ../copy d", "d/e/c"),
    ],
)
def test_a_folder_that_is_new_or_has_moved_is_watched(tree, listed, before, written):
    tree.step(before)
    assert changed(tree.step(f"echo y > {written}")) == {written}
    assert "far" not in listed


def test_an_overflow_means_a_full_scan(tree, listed):
    queued_at_most = int(watcher._WATCH_LIMIT.with_name("max_queued_events").read_text())
    with tree.stepping() as step:
        for number in range(queued_at_most + 1):
            os.utime(tree / ("a", "d/b")[number % 2])  # Equal events in a row would be joined.
        (tree / "far/f").write_text("y")
    assert changed(step) == {"far/f"}
    listed.clear()
    assert (changed(tree.step("echo y > a")), listed) == ({"a"}, set())


def test_with_no_watches_left_all_are_given_back_and_the_tree_is_scanned(tree, listed, monkeypatch):
    def none_left(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(watcher.INotify, "add_watch", none_left)
    tree.step("mkdir n; touch n/a")
    assert changed(tree.step("echo y > n/a")) == {"n/a"}
    assert tree.workspace.scanners.main.manifest.watcher._queue.closed


@pytest.mark.parametrize("mounted_at", ["", "far"])
def test_a_shared_file_system_is_scanned(tree, listed, monkeypatch, mounted_at):
    share = SimpleNamespace(mountpoint=str(tree / mounted_at), fstype="nfs4")
    mounts = [*watcher.psutil.disk_partitions(all=True), share]
    monkeypatch.setattr(watcher.psutil, "disk_partitions", lambda all: mounts)
    monkeypatch.setattr(watcher.INotify, "read", lambda *_, **__: [])  # Another machine writes.
    tree.step("true")
    assert changed(tree.step("echo y > far/f")) == {"far/f"}


def test_a_write_through_a_hard_link_is_seen_under_every_name(tree, listed):
    tree.step("ln a d/link; ln a ../outside")
    uncovered = tree.step("echo y > ../outside")["uncovered"]
    assert uncovered == [f"{path} (it has other hard links)" for path in ("a", "d/link")]


def test_a_file_that_a_command_names_is_looked_at_without_an_event(tree, listed):
    tree.run("ln a ../outside; echo mine >> ../outside")
    tree.undo(tree.step("sed -i s/x/y/ a", command="sed -i s/x/y/ a"))
    assert (tree / "a").read_text() == "x\nmine\n"


@pytest.mark.parametrize("rules", [".gitignore", ".git/info/exclude"])
def test_a_folder_that_is_no_longer_ignored_is_covered(tree, rules):
    tree.run(f"mkdir -p .git/info out; echo out > {rules}; touch out/a")
    assert tree.step("echo x > out/a")["count"] == 0
    tree.run(f"echo > {rules}")
    assert changed(tree.step("echo y > out/a")) == {"out/a"}


@pytest.mark.parametrize("away", ["mv tree old", "cp -r tree old; rm -r tree"])
def test_a_root_that_has_been_replaced_is_watched_afresh(tree, listed, away):
    tree.run(f"cd ..; {away}; cp -r old tree")
    assert changed(tree.step("echo y > d/b")) == {"d/b"}


def test_without_events_every_change_is_still_found(tree, monkeypatch):
    monkeypatch.setattr(watcher.sys, "platform", "darwin")
    tree.run("mkdir d; touch d/a")
    assert changed(tree.step("echo y > d/a; touch b")) == {"b", "d/a"}
