"""A real folder under a `Workspace`, with steps that are blocks of Python or shell lines."""

import os
import stat
import subprocess
from contextlib import contextmanager

from revise_proxy.config.schema import SnapshotsConfig
from revise_proxy.policy.claims import claims_of
from revise_proxy.workspace.authority import Authority
from revise_proxy.workspace.workspace import Workspace

_IDENTITY = {
    f"GIT_{who}_{what}": "test" for who in ("AUTHOR", "COMMITTER") for what in ("NAME", "EMAIL")
}


def picture(root):
    """Everything below a folder: by path, its mode and its bytes."""
    found = {}
    for folder, folders, files in os.walk(root):
        for name in (*folders, *files):
            path = os.path.join(folder, name)
            mode = os.lstat(path).st_mode
            if stat.S_ISREG(mode):
                with open(path, "rb") as file:
                    content = file.read()
            else:
                content = os.readlink(path) if stat.S_ISLNK(mode) else None
            found[os.path.relpath(path, root)] = mode, content
    return found


class Tree:
    def __init__(self, folder, state=None, **limits):
        self.root, self.state = folder / "tree", state or folder / "state"
        self.root.mkdir(exist_ok=True)
        self._limits = SnapshotsConfig(**limits)
        self.workspace = None
        self.restart()

    def __truediv__(self, path):
        return self.root / path

    def restart(self):
        if self.workspace is not None:
            self.workspace.forget_trees()
        self.workspace = Workspace(self.root, self.state, self._limits)

    def run(self, line):
        env = os.environ | _IDENTITY | {"GIT_CONFIG_GLOBAL": os.devnull}
        done = subprocess.run(
            ["bash", "-ec", line], cwd=self.root, env=env, capture_output=True, check=False
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.decode()

    @contextmanager
    def stepping(self, *paths, owner="one", command="", tree="", **arguments):
        """With no paths it is a shell's step. This yields its summary, filled in at its end."""
        named = claims_of(command, str(self.workspace.root / tree))
        step, summary = self.workspace.begin(owner, paths or None, named, tree=tree), {}
        yield summary
        summary |= self.workspace.end(step, arguments)

    def step(self, line, *paths, **arguments):
        with self.stepping(*paths, **arguments) as summary:
            self.run(line)
        return summary

    def undo(self, step, authority=Authority.USER):
        self.workspace.undoer.undo(step["step"], authority)

    def stored(self):
        """The bytes that the store of contents takes."""
        files = (self.state / "snapshots" / "git").rglob("*")
        return sum(file.stat().st_size for file in files if file.is_file())

    def picture(self):
        return picture(self.root)
