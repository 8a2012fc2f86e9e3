"""The real programs that `install.sh` has put in place."""

import os
import socket
import subprocess
from pathlib import Path

import pytest

_CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
PARTS = Path(os.environ.get("REVISE_LIVE_DIR") or _CACHE / "revise-proxy" / "live")


def part(name):
    if not (PARTS / name / ".recipe").exists():
        pytest.fail(f"{name} is not installed in {PARTS}: run `make test-live`")
    return PARTS / name


def python_server(name):
    return str(part("python-servers") / "bin" / f"mcp-server-{name}")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def git(repository, *arguments):
    command = ["git", "-C", str(repository), *arguments]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def new_repository(folder):
    folder.mkdir(exist_ok=True)
    git(folder, "init", "--initial-branch=main")
    git(folder, "config", "user.name", "Test")
    git(folder, "config", "user.email", "test@example.invalid")
    git(folder, "commit", "--allow-empty", "-m", "Begin")
    return folder


def node(script):
    return [str(part("node") / "env" / "bin" / "node"), str(script)]


def node_server(name, *arguments, **config):
    command, script = node(part("node-servers") / "node_modules" / ".bin" / name)
    return {"command": command, "args": [script, *map(str, arguments)]} | config
