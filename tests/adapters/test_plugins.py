"""Adapters from packages outside the tree, found by entry point: working ones and broken ones."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from revise_proxy.config.load import load_settings
from revise_proxy.config.paths import Home
from tests.support import cli
from tests.support.mcp import gone, is_alive

pytestmark = pytest.mark.slow

ACME = Path(__file__).with_name("acme")
GROUPS = ("profiles", "launchers", "mcp_configs")
TRACKER = [sys.executable, "-m", "revise_proxy.demo.tracker", "issues.db"]
# The agent asks its hook about two built-in calls, then calls its MCP server.
AGENT = """
import asyncio, json, os, subprocess, mcp
settings = json.loads(os.environ["ACME_SETTINGS"])
hook = settings["hooks"]["PreToolUse"][0]["hooks"][0]["command"]
seen = {}
for tool in ("look", "wipe"):
    call = {"tool_name": tool, "tool_input": {}, "tool_use_id": tool, "session_id": "one"}
    payload = json.dumps(call | {"hook_event_name": "PreToolUse"})
    seen[tool] = json.loads(subprocess.check_output(hook, shell=True, input=payload, text=True))
async def main():
    async with mcp.Client(settings["urls"]["tracker"]) as client:
        seen["issues"] = (await client.call_tool("list_issues", {})).content[0].text
asyncio.run(main())
print(json.dumps(seen))
"""
FAULTS = {
    "import": ("import a_missing_library", "No module named 'a_missing_library'"),
    "syntax": ("def (", "SyntaxError"),
    "exit": ("raise SystemExit('needs a licence')", "needs a licence"),
    "name": ("", "has no attribute 'Plugin'"),
    "type": ("class Plugin: ...", "is not a subclass of revise_proxy.plugin."),
}


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A folder on PYTHONPATH. The tests run in an empty project, with an empty home folder."""
    for name in ("CODEX_HOME", "CLAUDE_CONFIG_DIR", "XDG_CONFIG_HOME"):
        monkeypatch.delenv(name, raising=False)
    for name in ("site", "project"):
        (tmp_path / name).mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"))
    monkeypatch.chdir(tmp_path / "project")
    return tmp_path / "site"


def register(site, name, **objects):
    """Write the metadata that pip would. Keywords are entry point groups."""
    (folder := site / f"{name}_adapter-1.0.dist-info").mkdir()
    (folder / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}-adapter\nVersion: 1.0\n")
    groups = (f"[revise_proxy.{group}]\n{name} = {found}\n" for group, found in objects.items())
    (folder / "entry_points.txt").write_text("".join(groups))


def install_broken(site, source, groups=GROUPS):
    (site / "broken.py").write_text(source)
    register(site, "broken", **dict.fromkeys(groups, "broken:Plugin"))


@pytest.fixture
async def acme(site):
    shutil.copytree(ACME, site / "acme")
    classes = ("acme:AcmeProfile", "acme:AcmeLauncher", "acme:AcmeMcpConfig")
    register(site, "acme", **dict(zip(GROUPS, classes, strict=True)))
    project = site.with_name("project")
    (project / "acme.json").write_text(json.dumps({"toolServers": {"tracker": {"argv": TRACKER}}}))
    (program := site / "bin" / "acme").parent.mkdir()
    program.write_text(f"#!{sys.executable}{AGENT}")
    program.chmod(0o700)
    yield program
    if (proxy := Home.find(None).address().get("pid")) and is_alive(proxy):  # started by `run`
        os.kill(proxy, signal.SIGTERM)
        await gone(proxy)


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)


def installed_profiles():
    """Their names and the warnings, from a new process, since they are loaded only once."""
    done = python("import revise_proxy.discovery as d; print(*d.installed_profiles())")
    return done.stdout.split(), done.stderr


def explains(message, group, cause):
    parts = (f"`broken` in revise_proxy.{group}", cause, "uninstall the package broken-adapter")
    return all(part in message for part in parts)


def test_the_sample_adapter_imports_only_the_public_interface():
    source = (ACME / "__init__.py").read_text()
    assert re.findall(r"revise_(?:proxy|adapters)[\w.]*", source) == ["revise_proxy.plugin"]


async def test_run_starts_a_third_partys_agent_with_its_hooks_rules_and_servers(acme):
    done = await cli.run("run", "--", acme)
    assert done.status == 0, done.err
    assert "covers built-in tools; what you type; MCP tracker." in done.err
    seen = json.loads(done.out)
    assert seen["look"] == {}
    assert seen["wipe"]["hookSpecificOutput"]["permissionDecision"] == "deny"
    assert "Login fails" in seen["issues"]


async def test_init_and_connect_use_a_third_partys_format(acme, site):
    project = site.with_name("project")
    imported = await cli.run("init")
    server = load_settings().servers["tracker"]
    assert [server.command, *server.args] == TRACKER
    assert "Acme's acme.json" in imported.out

    connected = await cli.run("connect", "acme")
    assert "Put these in acme.json, in place of Acme's" in connected.err
    words = json.loads(connected.out)["toolServers"]["tracker"]["argv"]
    assert words[-4:] == ["mcp", "tracker", "--config", str(project / "revise.yaml")]


async def test_a_new_adapter_does_not_change_which_entry_init_takes(acme, site):
    own = {"mcp": {"tracker": {"type": "local", "command": ["first"]}}}
    (site.with_name("project") / "opencode.json").write_text(json.dumps(own))
    assert "`tracker` is different in Acme's" in (await cli.run("init")).out
    assert load_settings().servers["tracker"].command == "first"


@pytest.mark.parametrize("fault", FAULTS)
def test_a_broken_profile_is_skipped_with_a_warning(site, fault):
    source, cause = FAULTS[fault]
    install_broken(site, source)
    names, warnings = installed_profiles()
    assert sorted(names) == ["claude", "codex", "opencode", "pi"]
    assert explains(warnings, "profiles", cause), warnings


async def test_a_profile_with_bad_rules_is_skipped_and_its_agent_is_not_started(acme, site):
    assert "acme" in installed_profiles()[0]
    (site / "acme" / "tools.yaml").write_text("wipe: {effect: nonsense}")
    names, warnings = installed_profiles()
    assert ("acme" in names, "`acme` in revise_proxy.profiles" in warnings) == (False, True)
    done = await cli.run("run", "--", acme)
    assert (done.status, "`acme` in revise_proxy.profiles" in done.err) == (2, True)


@pytest.mark.parametrize("fault", ["import", "type"])
async def test_a_broken_launcher_is_an_error_only_for_its_own_agent(site, fault):
    source, cause = FAULTS[fault]
    install_broken(site, source, ["launchers"])
    named = await cli.run("run", "--agent", "broken", "--", "true")
    assert (named.status, explains(named.err, "launchers", cause)) == (2, True)

    unknown = await cli.run("run", "--agent", "nobody", "--", "true")
    assert explains(unknown.err, "launchers", cause)
    assert "use one of: claude, codex, opencode, pi, generic" in unknown.err


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        FAULTS["import"],
        ("from revise_proxy.plugin import McpConfig as Plugin", "has no attribute 'title'"),
    ],
)
async def test_a_broken_mcp_config_is_an_error_only_for_its_own_agent(acme, site, source, cause):
    install_broken(site, source, ["mcp_configs"])
    for command in (["init"], ["connect", "acme"]):
        done = await cli.run(*command)
        assert (done.status, "tracker" in done.out) == (0, True)
        assert explains(done.err, "mcp_configs", cause)
    named = await cli.run("connect", "broken")
    assert (named.status, named.err.startswith("Error: ")) == (2, True)
    assert explains(named.err, "mcp_configs", cause)
