"""Prepare a launch in a fresh HOME, as `run` does, but start neither an agent nor a proxy."""

import json
import os
from functools import partial
from pathlib import Path

import pytest

from revise_proxy.config.load import load_settings
from revise_proxy.hosting.launch_plan import plan_launch
from revise_proxy.setup.prepared_launch import PreparedLaunch, launcher_for

URL = "http://127.0.0.1:1"


@pytest.fixture
def fresh_home(tmp_path, monkeypatch):
    for name in set(os.environ) - {"PATH", "XDG_STATE_HOME", "PYTEST_CURRENT_TEST"}:
        monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "project" / ".git").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "project")
    return tmp_path


def save(file, content):
    file = Path(file).expanduser()
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(content if isinstance(content, str) else json.dumps(content))
    return file


def planned(*command, is_early=False, **options):
    planner = partial(plan_launch, (settings := load_settings()).home, settings)
    plan = PreparedLaunch.make(launcher_for(command, None), planner, **options)
    plan.wire(URL, Path.home(), is_early)
    return plan


def given(plan, option):
    [file] = [word.partition("=")[2] for word in plan.launcher.command if word.startswith(option)]
    return json.loads(Path(file).read_text())
