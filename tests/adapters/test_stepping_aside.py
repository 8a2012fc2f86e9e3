"""What `run` leaves as it was, and the reason that it gives. No agent runs here."""

import getpass
import plistlib
import sys
from pathlib import Path

import pytest

from revise_adapters.agents import launching
from revise_adapters.agents.claude import settings as claude_settings
from revise_adapters.agents.opencode import launcher as opencode_launcher
from revise_proxy.setup.launcher import StepAside
from revise_proxy.setup.prepared_launch import launcher_class
from tests.support.launching import URL, given, planned, save

pytestmark = pytest.mark.usefixtures("fresh_home")

SERVER = {"mcpServers": {"local": {"command": "serve"}}}
MANAGED_URL = {"env": {"ANTHROPIC_BASE_URL": "https://managed.example"}}


@pytest.fixture(autouse=True)
def managed_settings_in_the_home(tmp_path, monkeypatch):
    for module in (claude_settings, opencode_launcher):
        monkeypatch.setattr(module, "MANAGED_FOLDER", tmp_path / "managed")


@pytest.mark.parametrize(
    ("line", "is_a_conversation"),
    [
        ("claude --version", False),
        ("claude mcp add x -- claude", False),
        ("claude --verbose auth login", False),
        ("claude --model opus update", False),
        ("claude agents --json", False),
        ("claude", True),
        ("claude agents", True),
        ("claude --name update", True),
        ("claude --continue --worktree auth", True),
        ("claude --add-dir src docs config", True),
        ("claude --add-dir src --verbose update", False),
        ("claude -p -- --version", True),
        ("codex -c a=b login", False),
        ("codex exec --help", False),
        ("codex --full-auto -p debug", True),
        ("codex --search resume --last", True),
        ("opencode auth list", False),
        ("opencode run models", True),
        ("opencode -c --agent debug", True),
        ("pi install x", False),
        ("other --version", False),
        ("other", True),
    ],
)
def test_which_commands_start_a_conversation(line, is_a_conversation):
    command = line.split()
    assert launcher_class(command[0], None).starts_a_conversation(command) is is_a_conversation


@pytest.mark.parametrize(
    "line",
    [
        "claude --cloud",
        "claude remote-control",
        "codex --remote=ws://far.example",
        "codex agents",
        "codex exec --ignore-user-config",
        "opencode attach http://far.example",
    ],
)
def test_a_session_that_cannot_be_covered_is_left_alone(line):
    with pytest.raises(StepAside):
        planned(*line.split())


def test_a_run_inside_a_run_is_left_alone(monkeypatch):
    monkeypatch.setenv("REVISE_URL", URL)
    monkeypatch.setenv("ANTHROPIC_BASE_URL", f"{URL}/k/outer")
    with pytest.raises(StepAside, match="another `run`"):
        planned("claude")


@pytest.mark.parametrize(
    ("file", "content", "reason"),
    [
        ("~/managed/managed-settings.json", MANAGED_URL, "a managed setting outranks ours"),
        ("~/managed/managed-settings.d/1.json", MANAGED_URL, "a managed setting outranks ours"),
        ("~/.claude/remote-settings.json", {"model": "m"}, "server-managed settings"),
        ("~/.claude/settings.json", {"remoteControlAtStartup": True}, "Remote Control"),
        (".claude/settings.json", {"env": {"CLAUDE_CODE_USE_ANTHROPIC_AWS": 1}}, "_AWS is set"),
        (".claude/settings.json", {"env": {"HTTPS_PROXY": "socks5://p"}}, "not an HTTP one"),
        (".claude/settings.json", {"env": {"CLAUDE_CODE_CLIENT_CERT": "gone"}}, "cannot be used"),
        (
            "~/managed/managed-settings.json",
            {"env": {"HTTPS_PROXY": "http://p", "NO_PROXY": "intranet"}},
            "NO_PROXY lacks 127.0.0.1",
        ),
    ],
)
def test_a_model_that_cannot_be_routed_is_not_claimed(file, content, reason):
    save("~/.claude.json", {"projects": {str(Path.cwd()): {"hasTrustDialogAccepted": True}}})
    save(file, content)
    plan = planned("claude")
    assert reason in plan.spec["gaps"]["the model"]
    assert "the model" not in plan.summary().partition("Not covered")[0]
    assert "ANTHROPIC_BASE_URL" not in given(plan, "--settings=")["env"]


def test_a_cloud_route_that_is_switched_off_changes_nothing(monkeypatch):
    monkeypatch.setenv("CLAUDE_CODE_USE_BEDROCK", "0")
    assert "covers the model at api.anthropic.com" in planned("claude").summary()


def test_on_macos_device_management_counts_too(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(launching, "MANAGED_PREFERENCES", tmp_path)
    (folder := tmp_path / getpass.getuser()).mkdir()
    (folder / "com.anthropic.claudecode.plist").write_bytes(plistlib.dumps(MANAGED_URL))
    assert planned("claude").spec["gaps"]["the model"] == "a managed setting outranks ours"
    assert str(launching.managed_folder("a", "B")) == "/Library/Application Support/B"


@pytest.mark.parametrize(
    ("file", "content"),
    [
        ("~/managed/managed-mcp.json", SERVER),
        ("~/managed/managed-settings.json", {"allowedMcpServers": []}),
        ("~/.claude/settings.json", {"deniedMcpServers": [{"serverName": "x"}]}),
    ],
)
def test_managed_servers_stay_direct_and_the_model_is_still_covered(file, content):
    save("~/.claude.json", SERVER)
    save(file, content)
    plan = planned("claude")
    assert not [word for word in plan.launcher.command if word.startswith("--mcp-config")]
    assert "fenced by hooks" in plan.spec["gaps"]["MCP local"]
    assert "covers the model" in plan.summary()


def test_no_model_route_leaves_hooks_and_servers():
    save("~/.claude.json", SERVER)
    plan = planned("claude", model_route=False)
    assert "ANTHROPIC_BASE_URL" not in given(plan, "--settings=")["env"]
    assert "what you type; MCP local. Not covered: the model (--no-model-route)" in plan.summary()


def test_opencodes_managed_provider_stays_direct():
    provider = {"npm": "@ai-sdk/openai", "options": {"baseURL": "https://managed.example"}}
    save("~/managed/opencode.json", {"provider": {"company": provider}})
    assert planned("opencode").spec["gaps"]["the model"] == "a managed setting outranks ours"
