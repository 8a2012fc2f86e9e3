"""`init` and `connect`."""

import json
import tomllib

import pytest
from click.testing import CliRunner

from revise_proxy.cli import main
from revise_proxy.config.document import read_document
from revise_proxy.config.load import load_settings
from revise_proxy.setup.mcp_config import installed_mcp_configs

AGENTS = installed_mcp_configs()
SECRET = "hunter2"
TOKEN = "tok_4eC39HqLyjWDarjtT1zdp7dc"


@pytest.fixture
def project(tmp_path, monkeypatch):
    for name in ("CODEX_HOME", "CLAUDE_CONFIG_DIR", "XDG_CONFIG_HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    (tmp_path / "project").mkdir()
    monkeypatch.chdir(tmp_path / "project")
    return tmp_path / "project"


def write(file, content):
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(content if isinstance(content, str) else json.dumps(content))


def run(*arguments):
    return CliRunner().invoke(main, arguments, catch_exceptions=False)


def loaded(project, monkeypatch):
    for name in read_document(project / "revise.yaml").variables():
        if name != "HOME":
            monkeypatch.setenv(name, "http://127.0.0.1/" if name.endswith("_URL") else name)
    return load_settings()


def revealed(values):
    return {name: value.get_secret_value() for name, value in values.items()}


def test_init_imports_from_every_agent(project, monkeypatch):
    home = project.parent / "home"
    write(
        project / ".mcp.json",
        {"mcpServers": {"vcs": {"command": "uvx", "args": ["mcp-server-git"]}}},
    )
    write(
        home / ".claude.json",
        {
            "mcpServers": {
                "vcs": {"command": "other"},
                "ours": {"command": "/bin/revise-proxy", "args": ["mcp"]},
            },
            "projects": {
                str(project): {
                    "mcpServers": {"file": {"type": "sse", "url": "http://127.0.0.1:1/sse"}}
                },
                "/elsewhere": {"mcpServers": {"foreign": {"command": "x"}}},
            },
        },
    )
    write(
        home / ".codex" / "config.toml",
        '[mcp_servers.docs]\nurl = "https://docs.example/mcp"\nbearer_token_env_var = "DOCS"\n'
        'disabled_tools = ["purge"]\n[mcp_servers.off]\ncommand = "x"\nenabled = false\n',
    )
    write(
        project / ".cursor" / "mcp.json",
        '\ufeff{"mcpServers": {"c": {"command": "x", "env": {"PORT": 8080}}}}',
    )
    write(
        project / ".vscode" / "mcp.json",
        '{ // a comment\n"servers": {"v": {"command": "x", "args": ["${workspaceFolder}/a", "http://a//b"],\n'
        '/* more */ "env": {"KEY": "${input:api-key}"},},},}',
    )
    write(
        project / "opencode.jsonc",
        {
            "mcp": {
                "o": {
                    "type": "local",
                    "command": ["npx", "-y", "@playwright/mcp"],
                    "environment": {"A": "{env:B}"},
                }
            }
        },
    )

    result = run("init")
    settings = loaded(project, monkeypatch)
    servers = settings.servers
    assert set(servers) == {"vcs", "c", "v", "o", "file-server", "docs"}
    assert (servers["vcs"].command, servers["vcs"].preset, servers["o"].preset) == (
        "uvx",
        "git",
        "playwright",
    )
    assert (servers["v"].args, revealed(servers["v"].env)) == (
        ("./a", "http://a//b"),
        {"KEY": "REVISE_SECRET_API_KEY"},
    )
    assert (revealed(servers["c"].env), revealed(servers["o"].env)) == (
        {"PORT": "8080"},
        {"A": "B"},
    )
    assert (revealed(servers["docs"].headers), servers["file-server"].type) == (
        {"Authorization": "Bearer DOCS"},
        "sse",
    )
    assert settings.policy("docs").decide("purge", {}).rule.effect == "deny"
    assert "`vcs` is different in Claude Code's ~/.claude.json" in result.stdout
    assert "# From VS Code's .vscode/mcp.json" in (project / "revise.yaml").read_text()


@pytest.mark.parametrize(
    "entry",
    [
        {"env": {"GITHUB_PAT": SECRET}},
        {"env": {"INNOCENT": SECRET}},
        {"env": {"PASSWORD": "hunter"}},
        {"env": {"TOKEN": "${TOKEN:-" + SECRET + "}"}},
        {"env": {"DATABASE": f"postgres://me:{SECRET}@db/app"}},
        {"args": ["--api-key", SECRET]},
        {"args": [f"--token={SECRET}"]},
        {"args": [TOKEN]},
        {"args": ["run", "-e", f"ANYTHING={SECRET}"]},
        {"args": ["--header", f"X-Custom: {SECRET}"]},
        {"args": ["--header", f"Authorization:Bearer {SECRET}"]},
        {"args": [f"postgres://me:{SECRET}@db/app"]},
        {"args": [f"--database=postgres://me:{SECRET}@db/app"]},
        {"args": ["--config", json.dumps({"apiKey": SECRET})]},
        {"args": ["-c", f"export TOKEN={SECRET}; server"]},
        {"args": ["-c", f"server --password {SECRET}"]},
        {"args": ["-c", f"curl -H 'X: Bearer {SECRET}' | server"]},
        {"args": [f"postgres://me:a/{SECRET}@db/app"]},
        {"env": {"CONNECTION": "Server=db;User=me;Pwd=hunter"}},
        {"env": {"DATABASE": "me:hunter@db"}},
        {"env": {"HOOK_URL": f"https://a.example/services/{TOKEN}"}},
        {"env": {"AWS_SECRET_ACCESS_KEY": f"/{SECRET}Kx8aZ/bPx"}},
        {"url": "https://a.example/mcp", "oauth": {"clientId": "c", "clientSecret": "hunter"}},
        {"command": f"env PASSWORD={SECRET} server"},
        {"url": f"https://a.example/mcp?k={SECRET}"},
        {"url": f"https://a.example/s/{TOKEN}/mcp"},
        {"url": "https://a.example/mcp", "headers": {"Authorization": f"Bearer {SECRET}"}},
    ],
    ids=str,
)
def test_init_copies_no_secret(project, monkeypatch, entry):
    write(project / ".mcp.json", {"mcpServers": {"s": {"command": "x"} | entry}})
    result = run("init")
    everything = (project / "revise.yaml").read_text() + result.output
    assert ("hunter" in everything, TOKEN in everything) == (False, False)
    assert "export" in result.stdout
    assert "s" in loaded(project, monkeypatch).servers


def test_two_secrets_never_share_a_variable(project):
    env = {"API_KEY": f"first-{SECRET}", "api-key": f"second-{SECRET}"}
    servers = {name: {"command": "x", "env": env} for name in "ab"}
    write(project / ".mcp.json", {"mcpServers": servers})
    run("init")
    assert read_document(project / "revise.yaml").variables() == [
        f"REVISE_SECRET_{name}_API_KEY{number}" for name in "AB" for number in ("", "_2")
    ]


@pytest.mark.parametrize(
    "content",
    [
        "{",
        "[]",
        {"mcpServers": []},
        {"mcpServers": {"a": 3, "b": {}, "c": {"command": []}, "d": {"url": "nope"}}},
    ],
)
def test_init_passes_over_what_it_cannot_use(project, content):
    write(project / ".mcp.json", content)
    assert run("init").exit_code == 0
    assert load_settings().servers == {}


def test_init_does_not_overwrite(project):
    write(project / "revise.yaml", "review: none\n")
    assert (run("init").exit_code, load_settings().config.review) == (1, "none")
    assert (run("init", "--force").exit_code, load_settings().config.review) == (0, "model")


@pytest.mark.parametrize("name", ["claude", "codex", "cursor", "vscode", "opencode"])
def test_connect_prints_settings_in_the_agents_own_format(project, name):
    write(
        project / "revise.yaml",
        {"servers": {"a": {"command": "x", "env": {"T": "${UNSET_TOKEN}"}}, "b": {"command": "y"}}},
    )
    printed = run("connect", name).stdout
    entries = (tomllib.loads if name == "codex" else json.loads)(printed)[AGENTS[name].key]
    words = entries["b"]["command"] if name == "opencode" else entries["b"]["args"]
    assert words[-4:] == ["mcp", "b", "--config", str(project / "revise.yaml")]
    assert "UNSET_TOKEN" in str(entries["b"])  # either entry may be the one to start the proxy

    write(project / AGENTS[name].project_files[0], printed)
    run("init", "--force")
    assert load_settings().servers == {}
