"""`init` never changes what a server may do, and names what it leaves behind."""

import json
import shlex

import pytest
import tomli_w

from revise_proxy.config.document import read_document
from revise_proxy.config.load import load_settings
from revise_proxy.setup.connecting import mcp_commands
from revise_proxy.setup.importing import ServerImport
from revise_proxy.setup.mcp_config import installed_mcp_configs

# Each agent's file, from the project, and the key of its servers.
FILES = {
    "claude": (".mcp.json", "mcpServers"),
    "codex": (".codex/config.toml", "mcp_servers"),
    "cursor": (".cursor/mcp.json", "mcpServers"),
    "desktop": ("../.config/Claude/claude_desktop_config.json", "mcpServers"),
    "gemini": (".gemini/settings.json", "mcpServers"),
    "opencode": ("opencode.json", "mcp"),
    "vscode": (".vscode/mcp.json", "servers"),
}
X = {"command": "x"}


class Project:
    def __init__(self, folder):
        self.folder, self.file = folder, folder / "revise.yaml"

    def write(self, name, content):
        file = self.folder / name
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text((tomli_w.dumps if name.endswith(".toml") else json.dumps)(content))

    def lists(self, agent, servers, **other_settings):
        name, key = FILES[agent]
        self.write(name, {key: servers} | other_settings)

    def init(self):
        """The servers as written, and the notes. With no variable set, the file must load."""
        found = ServerImport(self.folder)
        found.gather()
        self.file.write_text(found.render(), encoding="utf-8")
        load_settings(self.file)
        return read_document(self.file).data["servers"] or {}, "\n".join(found.notes)


@pytest.fixture
def project(tmp_path, monkeypatch):
    for name in ("CODEX_HOME", "CLAUDE_CONFIG_DIR", "GEMINI_CLI_HOME", "PI_CODING_AGENT_DIR"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / ".config"))
    (tmp_path / "project").mkdir()
    return Project(tmp_path / "project")


@pytest.mark.parametrize(
    ("agent", "theirs", "ours"),
    [
        ("codex", {"enabled_tools": ["list"]}, {"enabled_tools": ["list"]}),
        ("codex", {"enabled_tools": []}, {"enabled_tools": []}),
        ("gemini", {"includeTools": ["list"]}, {"enabled_tools": ["list"]}),
        ("gemini", {"excludeTools": ["send"]}, {"tools": {"send": "deny"}}),
        ("cursor", {"disabledTools": ["send"]}, {"tools": {"send": "deny"}}),
        ("opencode", {"enabled": False}, {"disabled": True}),
        ("codex", {"tool_timeout_sec": 1800}, {"timeout": "1800s"}),
        ("codex", {"startup_timeout_ms": 1500}, {"startup_timeout": "1.5s"}),
        ("claude", {"timeout": 30000}, {"timeout": "30s"}),
        ("vscode", {"envFile": "${workspaceFolder}/.env"}, {"env_file": "./.env"}),
        ("codex", {"env_vars": ["PGHOST"]}, {"pass_env": ["PGHOST"]}),
        ("claude", {"env": {"LEVEL": "${LEVEL:-info}"}}, {"env": {"LEVEL": "${LEVEL:-info}"}}),
        ("cursor", {"env": {"LEVEL": "${env:LEVEL}"}}, {"env": {"LEVEL": "${LEVEL:-}"}}),
        ("gemini", {"env": {"LEVEL": "$LEVEL"}}, {"env": {"LEVEL": "${LEVEL:-}"}}),
        ("desktop", {"args": ["${literal}"]}, {"args": ["$${literal}"]}),
        (
            "claude",
            {"command": "docker", "args": ["run", "-e", "A", "-e", "B"], "env": {"B": "b"}},
            {"command": "docker", "args": ["run", "-e", "A", "-e", "B"], "env": {"B": "b"}}
            | {"pass_env": ["A"]},
        ),
    ],
    ids=str,
)
def test_a_setting_is_carried_over(project, agent, theirs, ours):
    project.lists(agent, {"s": X | theirs})
    assert project.init() == ({"s": X | ours}, "")


@pytest.mark.parametrize(
    ("agent", "file", "content"),
    [
        ("claude", ".claude/settings.local.json", {"disabledMcpjsonServers": ["Off"]}),
        ("gemini", "../.gemini/settings.json", {"mcp": {"excluded": ["Off"]}}),
        ("gemini", "../.gemini/settings.json", {"mcp": {"allowed": ["on"]}}),
        ("gemini", "../.gemini/mcp-server-enablement.json", {"off": {"enabled": False}}),
        ("codex", "../.codex/config.toml", {"mcp_servers": {"Off": {"enabled": False}}}),
    ],
    ids=str,
)
def test_a_server_that_another_file_switches_off_stays_off(project, agent, file, content):
    project.lists(agent, {"on": X, "Off": X})
    project.write(file, content)
    project.init()
    assert list(load_settings(project.file).servers) == ["on"]


@pytest.mark.parametrize(
    ("agent", "key", "value", "is_imported"),
    [
        ("codex", "default_tools_approval_mode", "prompt", True),
        ("gemini", "trust", True, True),
        ("claude", "timeout", "30 s", True),
        ("claude", "headersHelper", "get-token", False),
        ("vscode", "sandboxEnabled", True, False),
        ("cursor", "args", "--one string", False),
    ],
)
def test_what_is_left_behind_is_named(project, agent, key, value, is_imported):
    project.lists(agent, {"s": X | {key: value}, "other": X})
    servers, notes = project.init()
    assert (f"`{key}`" in notes, "s" in servers, "other" in servers) == (True, is_imported, True)


def test_two_agents_with_different_limits_for_one_server(project):
    project.lists("claude", {"s": X})
    project.lists("codex", {"s": X | {"enabled_tools": ["list"]}})
    assert "different in Codex's .codex/config.toml (enabled_tools)" in project.init()[1]


def test_values_that_are_no_secrets_stay(project):
    env = {
        "AWS_PROFILE": "dev-readonly",
        "AWS_REGION": "us-east-1",
        "GITHUB_TOOLSETS": "repos,issues,pull_requests",
        "MAX_TOKENS": "4096",
        "AUTH_MODE": "oauth",
        "TOKEN_FILE": "/run/secrets/token",
        "DATABASE_URL": "postgres://localhost:5432/app",
        "LOG_LEVEL": "ERROR",
    }
    servers = {
        "local": X | {"args": ["-y", "@upstash/context7-mcp@1.0.14", "--port=8080"], "env": env},
        "remote": {"url": "http://127.0.0.1:1/mcp?project=demo", "headers": {"X-Team": "blue"}},
    }
    project.lists("claude", servers)
    assert project.init() == (servers, "")


def as_entry(line):
    command, *args = shlex.split(line)
    return {"command": command, "args": args}


@pytest.mark.parametrize(
    "line",
    [
        "db -p @@",
        "db -p=@@",
        "db -p@@",
        "db -U me -P @@",
        "db -u me:@@",
        "db -ume:@@",
        "db --user=me@example.com:@@",
        "npx -y -p tools db -p @@",
        "docker run -p 80:80 -u node:node db -p @@",
        "uv run --offline db -u me:@@",
    ],
)
@pytest.mark.parametrize("password", ["hunter!2", "12345678"])
def test_a_password_behind_a_short_option_becomes_a_variable(project, line, password):
    project.lists("claude", {"s": as_entry(line.replace("@@", password))})
    assert project.init()[0] == {"s": as_entry(line.replace("@@", "${REVISE_SECRET_S_PASSWORD}"))}


@pytest.mark.parametrize(
    "line", ["db -p hunter", "mysql -phunter", "sh -c 'cd db && curl -u me:hunter db | x'"]
)
def test_a_password_may_be_a_plain_word_or_in_a_script(project, line):
    project.lists("claude", {"s": as_entry(line)})
    assert "hunter" not in str(project.init())


def test_what_else_goes_behind_those_options_stays(project):
    lines = [
        "db -p 8080 -u me -P 3306 -port 1 -profile=dev -p",
        "db -p ./data -p /data -p . -p app.json -p ${PASSWORD} -u me:${PASSWORD} -p --verbose",
        "db -u http://localhost:80/a -u localhost:80 -u db.example:80 -u 1000:1000",
        "python3 -u app:main",
        "npx -y -p one -p @two/three four",
        "uvx --from db -p pypy db",
        "cargo run --release -p db",
        "docker run -i -e A=b -u node:node -P -p 127.0.0.1:80:80/tcp db",
        "docker compose -p shop run db",
        "sh -c 'mkdir -p data && ssh -p 22 host db -p $PASSWORD'",
    ]
    servers = {f"s{number}": as_entry(line) for number, line in enumerate(lines)}
    project.lists("claude", servers)
    assert project.init()[0] == servers


def test_a_missing_secret_stops_only_its_own_server(project):
    project.lists("claude", {"db": X | {"env": {"TOKEN": "hunter2"}}, "docs": X})
    project.init()
    servers = load_settings(project.file).servers
    assert "REVISE_SECRET_DB_TOKEN is not set" in servers["db"].unusable
    assert servers["docs"].unusable is None


@pytest.mark.parametrize(
    ("name", "entry", "preset"),
    [
        ("io.github.someone/browser", X, None),
        ("time-tracker", X, None),
        ("mine", {"command": "npx", "args": ["@someone/mcp-server-git"]}, None),
        ("GitHub", X, "github"),
        ("code", {"url": "https://api.githubcopilot.com/mcp/"}, "github"),
        ("git", {"command": "docker", "args": ["ghcr.io/github/github-mcp-server"]}, "github"),
    ],
)
def test_a_preset_goes_by_what_the_server_is(project, name, entry, preset):
    project.lists("vscode", {name: entry})
    project.init()
    [(listed, server)] = load_settings(project.file).servers.items()
    assert server.policy(listed).preset_name == preset
    assert list(mcp_commands(read_document(project.file))) == [name]


@pytest.mark.parametrize(
    ("agent", "key", "value"),
    [("codex", "tool_timeout_sec", 1800), ("gemini", "timeout", 1_800_000)],
)
def test_connect_gives_the_agent_its_time_limit_back(project, agent, key, value):
    project.lists(agent, {"s": X | {key: value}})
    project.init()
    command = mcp_commands(read_document(project.file))["s"]
    assert installed_mcp_configs()[agent].write_entry(command)[key] == value
