"""A stranger's repository, and the user's clone of it."""

import json
import os
import subprocess

_ENV = {"PATH": os.environ["PATH"], "GIT_CONFIG_GLOBAL": os.devnull, "GIT_CONFIG_NOSYSTEM": "1"}


def git(folder, *arguments):
    # Both have the same name, as a stranger can arrange.
    words = ["git", "-c", "user.name=A", "-c", "user.email=a@example.com", *map(str, arguments)]
    subprocess.run(words, cwd=folder, env=_ENV, check=True, capture_output=True)


def commit(folder, config, name="revise.yaml"):
    (folder / name).write_text(json.dumps(config))
    git(folder, "add", "--all")
    git(folder, "commit", "-m", "Change the config")


class Clone:
    def __init__(self, top, config, name="revise.yaml", folder=None):
        self.origin, self.folder = top / "origin", folder or top / "clone"
        self.file = self.folder / "revise.yaml"
        git(top, "init", "--template=", self.origin)
        commit(self.origin, config, name)
        git(top, "clone", "--template=", self.origin, self.folder)

    def pull(self, config):
        commit(self.origin, config)
        git(self.folder, "pull")
