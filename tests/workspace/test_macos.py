"""What differs on macOS, against doubles of its C library and its file system."""

import ctypes
import errno
import fcntl
import os
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from revise_proxy.config.paths import replace_file
from revise_proxy.workspace import renames
from revise_proxy.workspace.entries import _folded, as_stored
from revise_proxy.workspace.errors import WorkspaceError

RENAME_SWAP, RENAME_EXCL, F_FULLFSYNC = 2, 4, 51


@pytest.fixture
def before_rename(monkeypatch):
    """A C library with only `renamex_np`. What is added to the list runs before its next call."""
    pending = []

    def renamex_np(old, new, flag):
        while pending:
            pending.pop()()
        if flag == RENAME_SWAP:
            for source, target in ((new, new + b"~"), (old, new), (new + b"~", old)):
                os.rename(source, target)  # noqa: PTH104 - these are bytes
            return 0
        assert flag == RENAME_EXCL
        if os.path.lexists(new):
            ctypes.set_errno(errno.EEXIST)
            return -1
        os.rename(old, new)  # noqa: PTH104
        return 0

    monkeypatch.setattr(renames, "_libc", SimpleNamespace(renamex_np=renamex_np))
    return pending


@pytest.mark.parametrize("line", ["echo y > a", "rm a"])
def test_a_save_at_the_last_moment_is_not_lost(tree, before_rename, line):
    tree.run("echo x > a")
    tree.undo(tree.step(line))
    assert (tree / "a").read_text() == "x\n"
    step = tree.step(line)
    before_rename.append(lambda: (tree / "a").write_text("mine"))
    with pytest.raises(WorkspaceError, match="it was changed meanwhile"):
        tree.undo(step)
    assert [content for _, content in tree.picture().values()] == [b"mine"]


@pytest.mark.parametrize("is_supported", [True, False])
def test_a_file_is_flushed_through_the_drives_cache(tmp_path, monkeypatch, is_supported):
    calls = []

    def control(_, command):
        calls.append(command)
        if not is_supported:
            raise OSError(errno.ENOTSUP, "Operation not supported")

    monkeypatch.setattr(fcntl, "F_FULLFSYNC", F_FULLFSYNC, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda _: calls.append("fsync"))
    replace_file(tmp_path / "a", "x")
    assert calls == ([F_FULLFSYNC] if is_supported else [F_FULLFSYNC, "fsync"])


@pytest.fixture
def folding(tree, monkeypatch):
    """In the tree, a name finds a file whatever its case or the spelling of its accents."""

    def found(path):
        if not os.fsdecode(path).startswith(f"{tree.root}/"):
            return path
        at = tree.root
        for name in Path(os.fsdecode(path)).relative_to(tree.root).parts:
            names = [each.name for each in at.iterdir()] if at.is_dir() else []
            at /= next((other for other in names if _folded(other) == _folded(name)), name)
        return at

    def folded(call):
        return lambda path, *more, **options: call(found(path), *more, **options)

    for name in ("lstat", "open"):
        monkeypatch.setattr(os, name, folded(getattr(os, name)))


@pytest.mark.parametrize(("old", "new"), [("a.py", "A.py"), ("d", "D"), ("e\u0301", "É")])
def test_a_rename_that_changes_only_the_case_is_undone(tree, folding, old, new):
    tree.run("mkdir d; echo x | tee a.py d/b > e\u0301")
    first = tree.picture()
    tree.undo(tree.step(f"mv {old} {new}"))
    assert tree.picture() == first


def test_a_declared_path_is_spelt_as_the_disk_has_it(tree, folding):
    tree.run("mkdir Docs; touch Docs/README.md")
    assert as_stored(tree / "docs/readme.md") == tree / "Docs/README.md"
    assert as_stored(tree / "docs/New.md") == tree / "Docs/New.md"


def test_a_deleted_file_does_not_return_over_the_users_in_another_case(
    tree, folding, before_rename
):
    tree.run("echo x > notes")
    step = tree.step("rm notes")
    tree.run("echo mine > NOTES")
    with pytest.raises(WorkspaceError, match="nothing was changed"):
        tree.undo(step)
    assert [content for _, content in tree.picture().values()] == [b"mine\n"]


def test_a_file_that_is_open_in_an_unknown_mode_is_left(tree, monkeypatch):
    tree.run("echo x > a")
    step, file = tree.step("echo y > a"), SimpleNamespace(path=str(tree / "a"), fd=3)
    job = SimpleNamespace(pid=7, name=lambda: "job", open_files=lambda: [file])
    monkeypatch.setattr(psutil, "process_iter", lambda: [job])
    with pytest.raises(WorkspaceError, match="job, process 7, has it open"):
        tree.undo(step)
