"""Random steps and user edits on a real tree, and then random drops."""

import os
import random
import shutil
from contextlib import suppress

import pytest

from revise_proxy.workspace.errors import WorkspaceError
from tests.support.tree import Tree

NAMES = [
    "a",
    "b",
    "d",
    "new\nline",
    "-dash",
    ":(glob)*",
    os.fsdecode(b"\xff"),
    "é",
    "e\u0301",
    ".GIT",
]
SEEDS = int(os.environ.get("WORKSPACE_SEEDS", 16))


class History:
    def __init__(self, folder, seed):
        self.tree, self.random = Tree(folder), random.Random(seed)
        self.user_lines = set()
        for _ in range(12):
            self.change(ignoring=False)

    def path(self):
        known = [*self.tree.picture()]
        if known and self.random.random() < 0.6:
            return self.tree / self.random.choice(sorted(known))
        return self.tree / "/".join(self.random.choices(NAMES, k=self.random.choice([1, 1, 2, 3])))

    def content(self):
        ending = self.random.choice([b"\n", b"\n", b"\r\n", b"\0\xff\n"])
        return b"".join(b"%d%b" % (self.random.getrandbits(40), ending) for _ in range(20))

    def insert(self, path, line):
        lines = path.read_bytes().splitlines(keepends=True) if path.exists() else []
        lines.insert(self.random.randint(0, len(lines)), line)
        path.write_bytes(b"".join(lines))

    def change(self, ignoring=True):
        path, other = self.path(), self.path()

        def remove():
            shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()

        def replace():
            with suppress(OSError):
                remove()
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(self.content())

        def ignore():
            (self.tree / ".gitignore").write_text(self.random.choice("abd"))

        changes = [
            *(replace, replace, remove),
            *[lambda: self.insert(path, b"%d\n" % self.random.getrandbits(40))] * 3,
            lambda: path.rename(other),
            lambda: path.chmod(
                self.random.choice([0o700, 0o750, 0o755]) if path.is_dir() else 0o640
            ),
            lambda: path.symlink_to(self.random.choice(NAMES)),
            lambda: path.mkdir(parents=True),
            *[ignore] * ignoring,
        ]
        with suppress(OSError):
            self.random.choice(changes)()

    def step(self, ignoring):
        for path in self.tree.picture():  # as if time had passed since they were written
            os.utime(self.tree / path, (1, 1), follow_symlinks=False)
        with self.tree.stepping() as step:
            for _ in range(self.random.randint(1, 4)):
                self.change(ignoring)
        return step

    def user_edit(self):
        line = b"user %d\n" % self.random.getrandbits(40)
        with suppress(OSError):
            self.insert(self.path(), line)
            self.user_lines.add(line)

    def user_lines_present(self):
        contents = [c for _, c in self.tree.picture().values() if isinstance(c, bytes)]
        return {line for line in self.user_lines if any(line in c for c in contents)}


@pytest.mark.parametrize("seed", range(SEEDS))
def test_dropping_everything_gives_back_the_first_tree(tmp_path, seed):
    history, ignoring = History(tmp_path, seed), seed % 2
    first = history.tree.picture()
    steps = [history.step(ignoring) for _ in range(6)]
    # A folder that is made while it is ignored is not covered, and the step must have said so.
    gaps = [gap.rpartition(" (")[0] for step in steps for gap in step["uncovered"]]
    assert ignoring or not gaps
    for step in reversed(steps):
        try:
            if step["count"]:
                history.tree.undo(step)
        except WorkspaceError:
            assert gaps  # such a folder is in the way, so this step's paths stay as they are
            gaps += [file["path"] for file in step["files"]]

    def covered(picture):
        outermost = {gap.partition("/")[0] for gap in gaps}
        return {
            path: seen for path, seen in picture.items() if path.partition("/")[0] not in outermost
        }

    assert covered(history.tree.picture()) == covered(first)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_no_drop_loses_an_edit_of_the_users(tmp_path, seed):
    history, steps = History(tmp_path, seed), []
    for _ in range(6):
        steps.append(history.step(ignoring=True))
        for _ in range(history.random.randint(0, 2)):
            history.user_edit()
    changing = [step for step in steps if step["count"]]
    for step in history.random.sample(changing, k=history.random.randint(0, len(changing))):
        present = history.user_lines_present()
        with suppress(WorkspaceError):
            history.tree.undo(step)
        assert present <= history.user_lines_present()
