"""The package works when installed the way users install it, away from the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.live.parts import git, new_repository

CHECKOUT = Path(__file__).parents[2]


def run(*command, cwd):
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    finished = subprocess.run(
        command, cwd=cwd, env=env, capture_output=True, text=True, check=False
    )
    assert finished.returncode == 0, finished.stdout + finished.stderr
    return finished.stdout


def wheel(folder):
    run(sys.executable, "-m", "build", "--outdir", folder, CHECKOUT, cwd=folder.parent)
    return next(folder.glob("*.whl"))


def git_url(folder):
    """A repository of the work tree as it is now, committed or not."""
    new_repository(folder)
    for name in git(
        CHECKOUT, "ls-files", "--cached", "--others", "--exclude-standard"
    ).splitlines():
        if (CHECKOUT / name).exists():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(CHECKOUT / name, folder / name)
    git(folder, "add", "--all")
    git(folder, "commit", "-m", "Copy")
    return f"git+{folder.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_the_demo_runs(tmp_path, source):
    run(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    pins = CHECKOUT / "tests" / "constraints.txt"
    package = source(tmp_path / "source")
    run("env/bin/pip", "install", "--no-compile", "--constraint", pins, package, cwd=tmp_path)
    assert "issue 2: open, 0 comments" in run("env/bin/revise-proxy", "demo", cwd=tmp_path)
