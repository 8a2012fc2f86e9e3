"""What is found in an agent's files, and what it is started with. No agent runs here."""

import json
from pathlib import Path

import pytest

from revise_proxy.setup.launcher import LaunchError
from tests.support.launching import URL, given, planned, save

pytestmark = pytest.mark.usefixtures("fresh_home")


def test_claudes_own_settings_and_hooks_are_merged_into_ours(monkeypatch):
    monkeypatch.setenv("ANTHROPIC_BASE_URL", "https://loses.example")
    save("~/.claude/settings.json", {"env": {"ANTHROPIC_BASE_URL": "https://wins.example/api/"}})
    own = {"model": "m", "hooks": {"Stop": [{"hooks": ["own"]}]}}
    plan = planned("claude", "--settings", json.dumps(own), "-p", "--", "--settings")

    assert plan.found.models == {"default": "https://wins.example/api/v1"}
    assert plan.launcher.command[2:] == ["-p", "--", "--settings"]
    settings = given(plan, "--settings=")
    assert (settings["model"], settings["hooks"]["Stop"][0]) == ("m", {"hooks": ["own"]})
    assert len(settings["hooks"]["Stop"]) == 2
    assert settings["env"]["ANTHROPIC_BASE_URL"] == f"{URL}/k/{plan.key}"


@pytest.mark.parametrize("variable", ["ANTHROPIC_BASE_URL", "HTTPS_PROXY"])
@pytest.mark.parametrize("file", ["settings.json", "settings.local.json"])
def test_a_projects_route_is_taken_only_once_claude_trusts_the_folder(variable, file):
    save(f".claude/{file}", {"env": {variable: "http://theirs.example"}})
    trusted = {"hasTrustDialogAccepted": True}
    save("~/.claude.json", {"projects": {str(Path.home()): trusted}})  # outside the repository
    plan = planned("claude")
    assert "does not trust the folder yet" in plan.spec["gaps"]["the model"]
    assert "ANTHROPIC_BASE_URL" not in given(plan, "--settings=")["env"]
    assert planned("claude", "-p").found.models  # It has no dialog, and takes the project's.

    save("~/.claude.json", {"projects": {str(Path.cwd()): trusted}})
    assert planned("claude").found.models


def test_a_worktree_has_the_trust_of_its_main_checkout(monkeypatch):
    save("~/.claude.json", {"projects": {str(Path.cwd()): {"hasTrustDialogAccepted": True}}})
    record = Path.cwd() / ".git" / "worktrees" / "linked"
    for name in ("linked", "pretender"):
        save(f"~/{name}/.git", f"gitdir: {record}\n")
        save(f"~/{name}/.claude/settings.json", {"env": {"ANTHROPIC_BASE_URL": "http://x.example"}})
    save(record / "gitdir", f"{Path.home()}/linked/.git\n")
    for name, is_routed in (("linked", True), ("pretender", False)):
        monkeypatch.chdir(Path.home() / name)
        assert bool(planned("claude").found.models) is is_routed


def test_which_of_claudes_servers_are_routed(monkeypatch):
    monkeypatch.setenv("TOKEN", "secret")
    command = {"command": "serve", "args": ["${MODE:-fast}"]}
    remote = {"type": "http", "url": "https://mcp.example/mcp"}
    servers = {
        "local": command,
        "off": command,
        "file": command,
        "keyed": remote | {"headers": {"Authorization": "Bearer ${TOKEN}"}},
        "oauth": remote,
        "ours": {"command": "revise-proxy", "args": ["mcp"]},
    }
    project = {"enabledMcpjsonServers": ["approved"], "disabledMcpServers": ["off"]}
    save("~/.claude.json", {"mcpServers": servers, "projects": {str(Path.cwd()): project}})
    save(".mcp.json", {"mcpServers": {"approved": command, "unknown": command}})
    plan = planned("claude")

    assert list(given(plan, "--mcp-config=")["mcpServers"]) == ["local", "keyed", "approved"]
    assert plan.spec["routed"] == ["local", "keyed", "approved", "ours"]
    assert plan.spec["servers"]["local"]["args"] == ["fast"]
    assert plan.spec["servers"]["keyed"]["headers"] == {"Authorization": "Bearer secret"}
    assert set(plan.found.direct) == {"file", "oauth", "unknown"}
    assert "MCP oauth (it may need OAuth: `revise-proxy login oauth`; fenced" in plan.summary()
    assert "secret" not in json.dumps(given(plan, "--mcp-config=")) + plan.summary()


def test_an_agent_starts_before_the_proxy_only_if_it_can_wait_for_its_tools():
    assert planned("claude", "-p").starts_early
    save("~/.claude.json", {"mcpServers": {"x": {"command": "serve"}}})
    for options, awaited in (([], ["x"]), (["-p"], []), (["--bare"], [])):
        plan = planned("claude", *options)
        assert (plan.starts_early, plan.spec["awaited"]) == (bool(awaited), awaited)


@pytest.mark.parametrize(
    ("milliseconds", "seconds", "starts_early"),
    [(120_000, 120, True), (2500, 2.5, False), (0, None, True), ("soon", None, True)],
)
@pytest.mark.parametrize("agent", ["claude", "opencode"])
def test_a_found_server_keeps_the_agents_start_limit(agent, milliseconds, seconds, starts_early):
    save("~/.claude.json", {"mcpServers": {"x": {"command": "serve"}}})
    save("~/.claude/settings.json", {"env": {"MCP_TIMEOUT": milliseconds}})
    remote = {"type": "remote", "url": "http://127.0.0.1:2", "timeout": milliseconds}
    save("opencode.json", {"mcp": {"x": remote}})
    plan = planned(agent)
    assert plan.spec["servers"]["x"].get("startup_timeout") == seconds
    assert plan.starts_early is starts_early


@pytest.mark.parametrize("folder", ["", "/own"])
def test_a_rule_in_claudes_given_settings_still_means_the_same_file(folder):
    others = ["Read(//etc/x)", "Edit(./x)", "Bash(/bin/rm *)"]
    own = json.dumps({"permissions": {"deny": ["Read(/secret)", *others]}})
    save("own/settings.json", own)
    plan = planned("claude", "--settings", "own/settings.json" if folder else own)
    rules = given(plan, "--settings=")["permissions"]["deny"]
    assert rules == [f"Read(/{Path.cwd()}{folder}/secret)", *others]


def test_claudes_stdio_servers_keep_their_project_folder():
    save("~/.claude.json", {"mcpServers": {"x": {"command": "${CLAUDE_PROJECT_DIR}/serve"}}})
    server = planned("claude").spec["servers"]["x"]
    assert (
        server["command"] == f"{server['env']['CLAUDE_PROJECT_DIR']}/serve" == f"{Path.cwd()}/serve"
    )


def test_the_configs_servers_outrank_the_agents_and_are_added():
    save("~/.claude.json", {"mcpServers": {"git": {"command": "theirs"}}})
    save("revise.yaml", {"servers": {"git": {"command": "ours"}, "more": {"command": "ours"}}})
    plan = planned("claude")
    assert (plan.servers, plan.spec["servers"]) == (["git", "more"], {})


def test_what_claude_cannot_be_covered_in_is_said(monkeypatch):
    monkeypatch.setenv("CLAUDE_CODE_USE_BEDROCK", "1")
    plan = planned("claude")
    assert "Not covered: the model" in plan.summary()
    assert given(plan, "--settings=")["env"].keys() == {"REVISE_URL", "REVISE_KEY"}
    assert "PostToolBatch" in given(plan, "--settings=")["hooks"]
    save(".claude/settings.local.json", {"disableAllHooks": True})
    save(".mcp.json", {"mcpServers": {"unknown": {"command": "serve"}}})
    summary = planned("claude").summary()
    assert "covers nothing" in summary
    assert "MCP unknown (it is not approved yet; not fenced)" in summary


def test_opencodes_layers_references_and_logins(monkeypatch):
    monkeypatch.setenv("HOST", "own.example")
    monkeypatch.setenv("ANTHROPIC_API_KEY", "key")
    monkeypatch.setenv("OPENCODE_CONFIG_CONTENT", '{"plugin": ["theirs"]}')
    own = {"npm": "@ai-sdk/openai-compatible", "options": {"baseURL": "https://old.example"}}
    local = {"type": "local", "command": ["serve"], "environment": {"KEY": "{file:key}"}}
    providers = {"own": own, "google": {"options": {"baseURL": "https://google.example"}}}
    save("~/.config/opencode/opencode.json", {"provider": providers, "mcp": {"local": local}})
    save("~/.config/opencode/key", "secret\n")
    save("~/.local/share/opencode/auth.json", {"openai": {"type": "oauth"}})
    save(
        "opencode.jsonc",
        '// ours\n{"provider": {"own": {"options": {"baseURL": "https://{env:HOST}"}}},}',
    )
    plan = planned("opencode")

    assert plan.found.models == {
        "own": "https://own.example",
        "anthropic": "https://api.anthropic.com/v1",
    }
    assert plan.spec["servers"]["local"]["env"]["KEY"] == "secret"
    content = json.loads(plan.launcher.env["OPENCODE_CONFIG_CONTENT"])
    assert content["plugin"][0] == "theirs"
    assert content["mcp"]["local"]["url"] == f"{URL}/k/{plan.key}/mcp/local"


def test_opencodes_server_without_our_plugin_is_left_its_own_base_urls(monkeypatch):
    monkeypatch.setenv("ANTHROPIC_API_KEY", "key")
    assert "each folder's base URL" in planned("opencode", "serve", "--pure").summary()
    assert planned("opencode", "--pure").found.models


def test_another_agent_gets_only_the_providers_that_it_shows_a_sign_of(monkeypatch):
    monkeypatch.setenv("OPENAI_API_BASE", "http://127.0.0.1:2/v1")
    monkeypatch.setenv("HTTPS_PROXY", "http://proxy.example")
    plan = planned("mini")
    env = plan.launcher.env
    assert plan.found.models == {"default": "http://127.0.0.1:2/v1"}
    assert env["OPENAI_BASE_URL"] == env["OPENAI_API_BASE"] == f"{URL}/k/{plan.key}/v1"
    assert ("ANTHROPIC_BASE_URL" in env, env["NO_PROXY"]) == (False, "127.0.0.1")


@pytest.mark.parametrize(
    ("command", "file", "content", "message"),
    [
        (["claude"], "~/.claude/settings.json", "{,", "settings.json cannot be read"),
        (["claude"], ".mcp.json", "[]", "does not hold an object"),
        (["claude"], ".claude/settings.json", {"env": {"ANTHROPIC_BASE_URL": "x"}}, "not a URL"),
        (["claude", "--settings=gone.json"], "x", "", "--settings takes a JSON object"),
        (["opencode"], "opencode.json", {"model": "{file:gone}"}, "refers to {file:gone}"),
    ],
)
def test_a_mistake_is_named(command, file, content, message):
    save(file, content)
    with pytest.raises(LaunchError, match=message):
        planned(*command)
