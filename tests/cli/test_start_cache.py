"""What `run` keeps from one start to the next, and what it does not load before its agent."""

import os
import subprocess
import sys
from itertools import count
from pathlib import Path

import pytest

from revise_proxy.cli.planning import listen_address, plan_for
from revise_proxy.config.errors import ConfigError
from revise_proxy.config.logins import Logins
from revise_proxy.config.paths import Home
from revise_proxy.config.start_cache import cached
from tests.support.launching import fresh_home, save  # noqa: F401 - a fixture

pytestmark = pytest.mark.usefixtures("fresh_home")


def entries():
    return list(Path(os.environ["XDG_STATE_HOME"]).glob("revise-proxy/cache/*"))


def plan(**servers):
    return plan_for(Home.find(None), None, servers)


def test_an_answer_holds_until_a_source_changes(monkeypatch):
    work_out, files = count().__next__, [Path("settings")]
    assert [cached(work_out, given, files) for given in "aab"] == [0, 0, 1]
    save("settings", "url = $ADDRESS")
    assert cached(work_out, "a", files) == 2
    monkeypatch.setenv("UNNAMED", "x")
    assert cached(work_out, "a", files) == 2
    monkeypatch.setenv("ADDRESS", "x")
    assert cached(work_out, "a", files) == 3


def test_a_secret_comes_back_whole_and_is_not_copied():
    file = save("settings", r'headers = "{\"key\": \"first-s3cr3t\"}\nsecond_é\ud83d"')
    answer = {"headers": '{"key": "first-s3cr3t"}\nsecond_é\ud83d', "more": [None, -1.5, "third"]}
    cached(lambda: answer, "third", [file])
    assert cached(dict, "third", [file]) == answer
    [entry] = entries()
    assert not [word for word in ("s3cr3t", "second", "third") if word in entry.read_text()]
    assert entry.stat().st_mode & 0o077 == 0


def test_a_secret_in_another_script_is_not_copied():
    answer = {"password": "合言葉"}
    cached(lambda: answer, answer)
    assert cached(dict, answer) == answer
    assert "u5408" not in entries()[0].read_text()  # the first letter, as JSON escapes it


@pytest.mark.parametrize("damage", [b"", b"\xff", b"[1]", b'["{"]', b"null"])
def test_a_damaged_entry_is_worked_out_again(damage):
    cached(lambda: "old", "a")
    entries()[0].write_bytes(damage)
    assert cached(lambda: "new", "a") == "new"


def test_old_entries_are_not_used_and_are_cleared_away():
    for given in "ab":
        cached(lambda: "old", given)
    for entry in entries():
        os.utime(entry, (0, 0))
    assert cached(lambda: "new", "a") == "new"
    assert len(entries()) == 1


def test_a_state_folder_that_cannot_be_written_stops_nothing():
    save(os.environ["XDG_STATE_HOME"], "a file")
    assert cached(lambda: "new", "a") == "new"


def test_a_plan_follows_the_config_its_variables_and_the_logins(monkeypatch):
    url = "https://mcp.example/mcp"
    assert listen_address(Home.find(None)) is None
    save("revise.yaml", {"listen": "127.0.0.1:9", "servers": {"one": {"url": "${ADDRESS}"}}})
    assert [listen_address(Home.find(None)) for _ in range(2)] == [("127.0.0.1", 9)] * 2
    assert "ADDRESS is not set" in plan()["problems"][0]
    monkeypatch.setenv("ADDRESS", url)
    assert (plan()["configured"], plan()["problems"]) == (["one"], [])
    Logins().to("one", url).note_challenge({}, "initialize")
    assert "needs login" in plan()["problems"][0]

    save("revise.yaml", "servers:\n  one:\n    urll: x")
    for _ in range(2):
        with pytest.raises(ConfigError, match=r"revise\.yaml:3"):
            plan()


def test_a_found_server_gets_the_variables_of_this_terminal(monkeypatch):
    for pane in "12":
        monkeypatch.setenv("TMUX_PANE", pane)
        env = {"TMUX_PANE": pane, "OWN": "x"}
        assert plan(one={"command": "serve", "env": env})["routed"]["one"]["env"] == env
    assert len(entries()) == 1
    assert list(plan(one={"command": "serve", "env": {"OWN": []}})["direct"]) == ["one"]


@pytest.mark.slow
def test_a_second_start_loads_no_heavy_library():
    save("~/.claude.json", {"mcpServers": {"one": {"command": "serve"}}})
    Home.find(None).prepare()
    code = """if True:
        import functools, sys
        from revise_proxy.cli import run
        planner = functools.partial(run.plan_for, run.trusted_home(None), None)
        launcher = run.launcher_class("claude", None)(["claude"])
        run.PreparedLaunch.make(launcher, planner).wire("http://127.0.0.1:1", run.Path.home())
        for agent in ("codex", "opencode", "pi"):
            run.launcher_class(agent, None)
        print(*sys.modules)
    """
    heavy = {
        "pydantic_core",
        "ruamel.yaml",
        "filelock",
        "importlib.metadata",
        "revise_proxy.core.effects",
    }
    first, second = (subprocess.check_output([sys.executable, "-c", code], text=True) for _ in "12")
    assert "pydantic" in first.split()
    assert not heavy & set(second.split())
