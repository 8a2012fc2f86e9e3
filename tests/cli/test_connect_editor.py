"""`connect --editor`. Each wrapper is run, with a `revise-proxy` that prints its arguments."""

import json
import os
import subprocess

import pytest
from click.testing import CliRunner

from revise_proxy.cli import main
from revise_proxy.setup import wrappers

PROGRAMS = ("claude", "codex", "opencode", "pi", "claude-agent-acp", "codex-acp")


@pytest.fixture(autouse=True)
def programs(tmp_path, monkeypatch):
    folder = tmp_path / "the user's $bin"
    folder.mkdir()
    for name in (*PROGRAMS, "revise-proxy"):
        (folder / name).write_text('#!/bin/sh\nprintf "%s\\n" "$PATH" "$XDG_STATE_HOME" "$@"\n')
        (folder / name).chmod(0o755)
    monkeypatch.setattr(wrappers, "own_command", lambda: [str(folder / "revise-proxy")])
    monkeypatch.setenv("PATH", str(folder))
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "Application Support"))
    monkeypatch.chdir(tmp_path)
    return folder


def connect(*arguments):
    return CliRunner().invoke(main, ["connect", *arguments], catch_exceptions=False)


def setting(agent, editor, *options):
    result = connect(agent, "--editor", editor, *options)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def start(*command):
    """As an editor would, with none of the shell's variables. Gives PATH, the state, arguments."""
    return subprocess.check_output(command, env={"PATH": "/usr/bin"}, text=True).splitlines()


def test_claudes_extension_passes_its_own_copy_of_the_agent(programs):
    (programs / "claude").unlink()
    wrapper = setting("claude", "vscode")["claudeCode.claudeProcessWrapper"]
    _, state, *arguments = start(wrapper, "/bundled/native", "--settings", '{"a": "b c"}')
    given = ["/bundled/native", "--settings", '{"a": "b c"}']
    assert arguments == ["run", "--agent", "claude", "--", *given]
    assert state == os.environ["XDG_STATE_HOME"]


def test_codexs_extension_gets_the_agent_of_the_users_shell(programs):
    path, _, *arguments = start(setting("codex", "vscode")["chatgpt.cliExecutable"], "app-server")
    assert arguments == ["run", "--agent", "codex", "--", str(programs / "codex"), "app-server"]
    assert path == f"/usr/bin:{programs}"


@pytest.mark.parametrize(
    ("agent", "adapter", "variable"),
    [
        ("claude", "claude-agent-acp", "CLAUDE_CODE_EXECUTABLE"),
        ("codex", "codex-acp", "CODEX_PATH"),
    ],
)
def test_an_acp_adapter_is_told_of_the_wrapper(programs, agent, adapter, variable):
    [entry] = setting(agent, "zed")["agent_servers"].values()
    assert (entry["type"], entry["command"]) == ("custom", str(programs / adapter))
    assert start(entry["env"][variable])[-1] == str(programs / agent)


def test_an_agent_that_speaks_acp_is_started_by_the_wrapper_itself(programs, tmp_path):
    (tmp_path / "team.yaml").write_text("review: none")
    [entry] = setting("opencode", "JetBrains", "--config", "team.yaml")["agent_servers"].values()
    assert set(entry) == {"command", "args", "env"}
    expected = ["--config", str(tmp_path / "team.yaml"), "--", str(programs / "opencode"), "acp"]
    assert start(entry["command"], *entry["args"])[-5:] == expected


@pytest.mark.parametrize(
    ("arguments", "missing", "advice"),
    [
        ("--editor zed", None, "name the agent"),
        ("zed", None, "connect AGENT --editor zed"),
        ("opencode --editor vscode", None, "revise-proxy run -- opencode"),
        ("pi --editor zed", None, "revise-proxy run -- pi"),
        ("cursor --editor zed", None, "use one of: claude, codex"),
        ("codex --editor vscode", "codex", "there is no program `codex`"),
        ("codex --editor acp", "codex-acp", "npm install -g @agentclientprotocol/codex-acp"),
        ("codex --editor zed --config gone.yaml", None, "gone.yaml"),
    ],
)
def test_what_cannot_work_is_explained_and_writes_nothing(programs, arguments, missing, advice):
    if missing:
        (programs / missing).unlink()
    result = connect(*arguments.split())
    assert (result.exit_code, advice in result.stderr) == (2, True), result.stderr
    assert not os.path.lexists(os.environ["XDG_DATA_HOME"])


def test_a_folder_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "Application Support").touch()
    result = connect("claude", "--editor", "vscode")
    assert (result.exit_code, "set XDG_DATA_HOME" in result.stderr) == (2, True)
