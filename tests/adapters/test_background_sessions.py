"""A launch's files last as long as Claude Code's background sessions. Its daemon is scripted."""

import json
import os

import pytest

from revise_proxy.config.paths import Home
from revise_proxy.setup import scratch
from revise_proxy.setup.launcher import Wiring
from revise_proxy.setup.prepared_launch import launcher_for
from tests.support.launching import URL, given, planned, save

pytestmark = pytest.mark.usefixtures("fresh_home")


def wired(folder):
    launcher = launcher_for(["claude", '--settings={"model": "own"}'], None)
    launcher.wire(Wiring(URL, "key", [], ["default"], folder))
    return launcher


def test_a_launchs_files_go_with_its_last_holder():
    with scratch.holding(home := Home.find(None), "claude-1") as folder:
        with scratch.holding(home, "claude-1"):
            wired(folder)
        assert (folder / "settings.json").exists()
    assert not folder.exists()


def test_a_session_that_can_be_woken_keeps_settings_that_no_longer_lead_to_the_proxy(fresh_home):
    job = fresh_home / ".claude" / "jobs" / "1" / "state.json"
    with scratch.holding(home := Home.find(None), "claude-1") as folder:
        launcher = wired(folder)
        assert not launcher.has_background_sessions(folder)
        save(job, {"respawnFlags": launcher.command[1:]})
        assert launcher.has_background_sessions(folder)  # though the daemon has yet to list it

        os.utime(job, (0, 0))
        for pid, runs in ((os.getpid(), True), (2**30, False)):
            worker = {"pid": pid, "flags": launcher.command}
            save("~/.claude/daemon/roster.json", {"workers": {"1": worker}})
            assert launcher.has_background_sessions(folder) is runs

    left = (folder / "settings.json").read_text()
    assert (json.loads(left)["model"], URL in left) == ("own", False)
    assert "no longer covers" in left
    job.unlink()
    scratch.sweep(home)
    assert not folder.exists()


def test_the_shared_daemon_inherits_nothing_of_ours_and_a_moved_session_its_login(monkeypatch):
    monkeypatch.setenv("ANTHROPIC_AUTH_TOKEN", "own")
    plan = planned("claude")
    assert plan.launcher.env == dict(os.environ)
    assert given(plan, "--settings=")["env"]["ANTHROPIC_AUTH_TOKEN"] == "own"
