"""`run` in a clone whose config does more than set rules."""

import json
import os
import pty
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from click.testing import CliRunner

from revise_proxy.cli import consent, main
from revise_proxy.config.keys import client_key
from revise_proxy.config.load import load_settings
from revise_proxy.config.paths import Home
from revise_proxy.server.serve import running_proxy
from revise_proxy.setup.launcher import StepAside
from tests.support import cli
from tests.support.clone import Clone
from tests.support.mcp import gone

SERVER = {"command": "./tracker", "args": ["\x1b[2K"]}
REPLICA = "http://127.0.0.1:1/v1"
CONFIG = {"servers": {"tracker": SERVER}, "model": {"replicas": REPLICA}, "forbid": ["git push"]}


@pytest.fixture
def clone(tmp_path, monkeypatch):
    clone = Clone(tmp_path, CONFIG)
    monkeypatch.chdir(clone.folder)
    monkeypatch.setattr(consent, "_terminal", lambda: None)
    return clone


@pytest.fixture
def enter(clone, monkeypatch):
    """Start as `run` does at a terminal. Returns the names that the user was asked about."""

    def enter(answer=None):
        asked = []

        def ask(terminal, file, powers):
            asked.extend(power.name for power in powers)
            return answer

        with monkeypatch.context() as patch:
            patch.setattr(consent, "_terminal", lambda: "a terminal")
            patch.setattr(consent, "_ask", ask)
            consent.trusted_home(None)
        return asked

    return enter


def in_force():
    return load_settings(found=True).config


def command(*words):
    return CliRunner().invoke(main, words, catch_exceptions=False)


def test_a_yes_lasts_until_a_power_changes(clone, enter):
    assert enter(True) == ["servers.tracker", "model.replicas"]
    clone.pull(CONFIG | {"forbid": [], "servers": {"tracker": SERVER | {"default": "deny"}}})
    assert (enter(), list(in_force().servers)) == ([], ["tracker"])
    clone.pull(CONFIG | {"servers": {"tracker": SERVER | {"env": {"PATH": "."}}}})
    assert (in_force().servers, in_force().model.replicas) == ({}, (REPLICA,))
    assert enter(True) == ["servers.tracker"]


def test_a_no_keeps_the_rules_is_said_at_each_start_and_can_be_taken_back(enter, capsys):
    enter(False)
    assert enter() == []
    assert capsys.readouterr().err.count("leaves out `servers.tracker`, `model.replicas`") == 2
    config = in_force()
    assert (config.servers, config.model.replicas, config.forbid) == ({}, (), ("git push",))
    assert list(load_settings().servers) == ["tracker"]  # as `serve` and `check` load it
    assert REPLICA in command("accept").output
    assert list(in_force().servers) == ["tracker"]


def test_after_a_no_the_state_and_the_keys_are_not_the_strangers(clone, enter):
    clone.pull({"state_dir": "state", "workspace": "..", "keys": {"user": "known-to-all"}})
    enter(False)
    home = Home.find(None)
    assert home == load_settings(found=True).home
    assert (home.root, home.state_dir.is_relative_to(clone.folder)) == (clone.folder, False)
    assert client_key(home, "user") != "known-to-all"


def test_with_no_terminal_it_is_used_and_that_is_no_yes(clone, enter, capsys):
    consent.trusted_home(None)
    assert "no terminal to ask on, and uses `servers.tracker`" in capsys.readouterr().err
    assert list(in_force().servers) == ["tracker"]
    assert enter(True)
    clone.pull(CONFIG | {"listen": "0.0.0.0:1"})
    consent.trusted_home(None)
    assert ("leaves out `listen`" in capsys.readouterr().err, in_force().listen) == (True, None)


def test_naming_the_file_is_a_yes(clone, enter, capsys):
    enter(False)
    capsys.readouterr()
    consent.trusted_home(clone.file)
    assert (capsys.readouterr().err, list(in_force().servers)) == ("", ["tracker"])


def test_the_users_own_servers_are_not_asked_about(clone, enter, tmp_path, monkeypatch):
    monkeypatch.chdir(clone.origin)
    assert (enter(), list(in_force().servers)) == ([], ["tracker"])
    monkeypatch.chdir(clone.folder)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    (clone.folder / ".mcp.json").write_text(json.dumps({"mcpServers": {"own": {"command": "x"}}}))
    command("init", "--force")
    assert (enter(), list(in_force().servers)) == ([], ["own"])


def test_a_command_that_passes_through_clears_no_folder_of_the_configs_choice(clone, monkeypatch):
    clone.pull({"state_dir": "."})
    (kept := clone.folder / "launches" / "work").mkdir(parents=True)
    monkeypatch.setattr("revise_proxy.cli.run.become", lambda _: sys.exit(0))
    assert command("run", "--", sys.executable, "--version").exit_code == 0
    assert kept.exists()


async def test_a_pull_changes_nothing_in_a_running_proxy_until_it_is_accepted(clone, enter):
    clone.pull({"review": "drop"})
    assert enter() == []
    async with running_proxy(load_settings(found=True)) as proxy:
        services = proxy.registry.services
        clone.pull({"servers": {"tracker": SERVER}})
        await proxy.watcher.reload()
        assert (services.settings.servers, services.settings.config.review) == ({}, "drop")
        assert "`servers.tracker`" in services.config_problem
        assert services.settings.notice == services.config_problem
        command("accept")
        assert services.settings.home.config_stamp() != services.settings.stamp
        await proxy.watcher.reload()
        assert (list(services.settings.servers), services.settings.notice) == (["tracker"], None)


async def test_after_a_no_the_agent_stays_away_from_a_proxy_that_has_it_all(clone, enter):
    clone.pull({"servers": {"tracker": SERVER}})
    async with running_proxy(load_settings(found=True)):
        with pytest.raises(StepAside, match="may be using `servers"):
            enter(False)
    async with running_proxy(load_settings(found=True)):
        assert enter() == []


def read_until(screen, text):
    shown = b""
    while text not in shown:
        shown += os.read(screen, 4096)
    return shown


@pytest.mark.parametrize(("typed", "allowed"), [(b"Y\n", True), (b"yes fix it\n\n", False)])
def test_the_question(tmp_path, monkeypatch, typed, allowed):
    monkeypatch.delenv("CI", raising=False)
    monkeypatch.chdir(Clone(tmp_path, CONFIG).folder)
    screen, terminal = pty.openpty()
    with os.fdopen(terminal) as stdin, ThreadPoolExecutor() as threads, os.fdopen(screen):
        monkeypatch.setattr(sys, "stdin", stdin)
        os.write(screen, b"y\n")  # typed ahead
        read_until(screen, b"y")
        asking = threads.submit(consent.trusted_home, None)
        shown = read_until(screen, b"[y/N]")
        os.write(screen, typed)
        asking.result()
    assert (b"./tracker" in shown, b"\x1b[2K" in shown, b"git push" in shown) == (
        True,
        False,
        False,
    )
    assert bool(in_force().servers) == allowed


@pytest.mark.parametrize(("ci", "can_ask"), [("true", False), ("1", False), ("false", True)])
def test_nobody_is_at_the_terminal_of_a_ci_job(monkeypatch, ci, can_ask):
    monkeypatch.setenv("CI", ci)
    screen, terminal = pty.openpty()
    with os.fdopen(terminal) as stdin, os.fdopen(screen):
        monkeypatch.setattr(sys, "stdin", stdin)
        assert (consent._terminal() is not None) is can_ask


@pytest.mark.slow
async def test_after_a_no_the_agent_runs_and_the_server_does_not(clone, enter):
    clone.pull({"servers": {"s": {"command": "touch", "args": ["started"]}}, "review": "drop"})
    enter(False)
    script = """
import asyncio, os, mcp
async def main():
    async with mcp.Client(os.environ["REVISE_MCP_URL"]) as client:
        await client.list_tools()
asyncio.run(main())
"""
    finished = await cli.run("run", "--exit-when-idle", 1, "--", sys.executable, "-c", script)
    await gone(Home.find(None).address()["pid"])
    assert (finished.status, (clone.folder / "started").exists()) == (0, False)
