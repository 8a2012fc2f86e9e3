"""The names that other packages may import, and the page that lists them."""

import re
import runpy
import sys
from importlib import import_module
from pathlib import Path

import pytest

from revise_adapters.agents import hooked
from revise_adapters.agents.claude.profile import ClaudeProfile
from revise_proxy import plugin

PAGE = Path(__file__).parents[2] / "docs" / "python-api.md"

# Released code imports from these paths. Add to this table, but never take from it.
ADAPTER_PATHS = {
    "revise_proxy.conversation.profile": "Profile CallOrigin",
    "revise_proxy.conversation.classify": "Hints COMPACTION",
    "revise_proxy.conversation.hooks": "Hook HookAnswer HookEvent MessageTyped CallStarting "
    "CallEnded AskingDirectly AgentIdle",
    "revise_proxy.conversation.transcript": "MAIN",
    "revise_proxy.core.values": "Json JsonObject",
    "revise_proxy.models.codec": "Message Role",
    "revise_proxy.policy.matching": "RuleTable",
    "revise_proxy.policy.presets": "load_rules",
    "revise_proxy.setup.launcher": "Launcher Found Wiring LaunchError",
    "revise_adapters.agents.settings": "layered read_settings with_strings",
}
LIBRARY_PATHS = {
    "revise_proxy": "Workflow Context Run Model CommitFailed RunCancelled plain stage",
    "revise_adapters.langgraph": "revisable RevisableGraph LangGraphRun Chunk Retraction",
    "revise_adapters.llmcompiler": "revisable Replan",
}


def documented(module):
    """The names in the first column of the tables under a module's heading."""
    section = PAGE.read_text().partition(f"\n## `{module}`\n")[2].partition("\n## ")[0]
    cells = re.findall(r"^\| (`[^|]*) \|", section, re.M)
    return sorted(re.findall(r"`(\w+)`", " ".join(cells)))


@pytest.mark.parametrize("module", ADAPTER_PATHS)
def test_an_earlier_import_path_gives_the_same_object(module):
    for name in ADAPTER_PATHS[module].split():
        assert getattr(import_module(module), name) is getattr(plugin, name)


@pytest.mark.parametrize("module", LIBRARY_PATHS)
def test_the_librarys_names_keep_their_paths_and_are_documented(module):
    names = LIBRARY_PATHS[module].split()
    assert [name for name in names if not hasattr(import_module(module), name)] == []
    assert set(names) <= set(documented(module))


@pytest.mark.parametrize(
    "module", ["revise_proxy.plugin", "revise_proxy", "revise_adapters.langgraph"]
)
def test_the_page_lists_exactly_what_a_module_exports(module):
    assert documented(module) == sorted(import_module(module).__all__)


@pytest.mark.parametrize("base", [plugin.HookedProfile, hooked.HookedProfile, ClaudeProfile])
def test_a_subclass_takes_the_rules_beside_its_module(tmp_path, monkeypatch, base):
    (tmp_path / "tools.yaml").write_text("wipe: deny")
    (tmp_path / "outside.py").write_text(
        f"from {base.__module__} import {base.__name__} as Base\n"
        "class Outside(Base):\n    name = 'outside'\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    try:
        tools = import_module("outside").Outside().tools
    finally:
        del sys.modules["outside"]
    assert {name: rule.effect for name, [rule] in tools.items()} == {"wipe": "deny"}


@pytest.mark.parametrize(
    ("base", "name", "lender"),
    [
        (plugin.HookedProfile, "outside", plugin.Profile),
        (hooked.HookedProfile, "outside", plugin.Profile),
        (hooked.HookedProfile, "claude", ClaudeProfile),
        (ClaudeProfile, "outside", ClaudeProfile),
    ],
)
def test_a_subclass_with_no_rules_of_its_own_inherits_them(base, name, lender):
    assert (
        type("Outside", (base,), {"name": name, "__module__": __name__})().tools == lender().tools
    )


def test_the_pages_example_is_an_adapter(tmp_path):
    [example] = re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)
    (tmp_path / "example.py").write_text(example)
    defined = runpy.run_path(str(tmp_path / "example.py"))

    launcher = defined["AcmeLauncher"](["acme"])
    launcher.wire(plugin.Wiring("http://127.0.0.1:1", "key", [], ["default"], tmp_path))
    assert launcher.env["OPENAI_BASE_URL"] == "http://127.0.0.1:1/k/key/v1"
    assert "hook.py acme" in Path(launcher.command[2]).read_text()
    assert launcher.profile.identify({"x-acme-session": "one"}).session == "one"
    entries = {"git": plugin.McpCommand(["revise-proxy", "mcp"], {}, [])}
    assert '"command": "revise-proxy"' in defined["AcmeMcpConfig"]().render(entries)
