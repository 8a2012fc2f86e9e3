"""What pi's adapter makes of pi's files. A script stands in for pi, to list its models."""

import json
import re
from functools import partial
from pathlib import Path

import pytest

from revise_adapters.agents import pi
from revise_adapters.agents.pi.launcher import PiLauncher
from revise_adapters.agents.pi.logs import PiLogs
from revise_adapters.agents.pi.mcp_config import PiMcpConfig
from revise_adapters.agents.pi.profile import PiProfile
from revise_proxy.config.load import load_settings
from revise_proxy.hosting.launch_plan import plan_launch
from revise_proxy.plugin import LogScanner, Message, Role
from revise_proxy.setup.prepared_launch import PreparedLaunch, launcher_for
from tests.support.launching import save

MODELS = [
    {"api": "openai-completions", "baseUrl": "https://one.example/v1/"},
    {"api": "anthropic-messages", "baseUrl": "https://one.example/claude"},
    {"provider": "two", "api": "google-generative-ai", "baseUrl": "https://other.example/v1"},
    {"provider": "three", "api": "openai-completions", "baseUrl": "https://x.example/{ID}/v1"},
]
LOCAL = {"command": "serve"}


@pytest.fixture(autouse=True)
def home(fresh_home):
    answer = {"command": "get_available_models", "success": True, "data": {"models": MODELS}}
    save("~/pi", f"#!/bin/sh\necho a warning\necho '{json.dumps(answer)}'").chmod(0o755)
    return fresh_home


def planned(*arguments):
    launcher = launcher_for([str(Path.home() / "pi"), *arguments], None)
    settings = load_settings()
    plan = PreparedLaunch.make(launcher, partial(plan_launch, settings.home, settings))
    plan.wire("http://127.0.0.1:1", Path.home())
    return plan


def test_only_the_apis_that_the_proxy_relays_are_routed():
    plan = planned()
    bases = ["https://one.example/v1", "https://one.example/claude/v1"]
    assert list(plan.found.models.values()) == bases
    assert list(plan.found.direct_models) == ["two", "three"]
    assert "--no-mcp" not in plan.launcher.command  # There is no server to route.


def test_pi_is_asked_for_its_models_again_only_when_they_may_have_changed(monkeypatch):
    asked = []
    monkeypatch.setattr(PiLauncher, "_available_models", lambda _: asked.append(1) or MODELS)
    save("~/pi", "#!/usr/bin/env node")

    def is_asked():
        asked.clear()
        assert len(planned().found.models) == 2
        return bool(asked)

    store = "~/.pi/agent/models-store.json"
    for file in (store, "~/.pi/agent/auth.json", "~/.pi/agent/models.json"):
        save(file, {"one": {"checkedAt": 1}})
        assert is_asked()
    save(store, {"one": {"checkedAt": 2}})
    assert not is_asked()
    monkeypatch.setenv("GROQ_API_KEY", "key")
    assert is_asked()


def test_a_found_server_keeps_its_start_limit():
    save("~/.pi/agent/mcp.json", {"mcpServers": {"x": LOCAL | {"timeout": 90}}})
    assert planned().spec["servers"]["x"]["startup_timeout"] == 90


@pytest.mark.parametrize(
    ("line", "is_covered"),
    [("", True), ("-p list", True), ("list", False), ("--agent-dir x mcp", False), ("-v", False)],
)
def test_a_subcommand_is_started_as_it_is(line, is_covered):
    assert PiLauncher.starts_a_conversation(["pi", *line.split()]) is is_covered


def test_a_pi_with_no_login_still_starts():
    save("~/pi", "#!/bin/sh\necho No models available. >&2\nexit 1")
    assert "Not covered: the model" in planned().summary()


def test_which_servers_are_routed(monkeypatch, home):
    monkeypatch.setenv("TOKEN", "secret")
    servers = {
        "local": {"command": "~/serve", "env": {"A": "$TOKEN ${TOKEN} $$TOKEN"}},
        "off": LOCAL | {"enabled": False},
        "computed": LOCAL | {"env": {"A": "!pass show token"}},
        "unset": LOCAL | {"env": {"A": "$MISSING"}},
        "by-login": {"url": "http://127.0.0.1:2/mcp", "auth": {"provider": "mine"}},
    }
    save("~/.pi/agent/mcp.json", "\ufeff" + json.dumps({"mcpServers": servers}))
    save("revise.yaml", {"servers": {"configured": LOCAL}})
    plan = planned()

    assert plan.servers == ["local", "configured"]
    assert list(plan.found.direct) == ["computed", "unset", "by-login"]
    local = plan.found.servers["local"]
    assert (local["command"], local["env"]["A"]) == (f"{home}/serve", "secret secret $TOKEN")
    assert json.loads(plan.launcher.env["REVISE_PI"])["added"] == ["configured"]


@pytest.mark.parametrize(
    ("saved", "arguments", "trusted"),
    [
        ({}, [], False),
        ({}, ["--approve"], True),
        ({}, ["--", "--approve"], False),
        ({"..": True}, [], True),
        ({"..": True, ".": False}, [], False),
        ({".": True}, ["-na"], False),
    ],
)
def test_a_projects_servers_are_routed_only_once_it_is_trusted(saved, arguments, trusted):
    save("~/.pi/agent/trust.json", {str(Path(at).resolve()): yes for at, yes in saved.items()})
    save("~/.pi/agent/mcp.json", {"mcpServers": {"mine": LOCAL, "unwanted": LOCAL}})
    save(".pi/mcp.json", {"mcpServers": {"shared": LOCAL, "unwanted": {"enabled": False}}})
    assert planned(*arguments).servers == ["mine", "shared"][: 1 + trusted]


@pytest.mark.parametrize(
    ("settings", "arguments"),
    [
        ({}, ["--no-mcp"]),
        ({}, ["-ne"]),
        ({"extensions": ["-builtin:mcp"]}, []),
        ({"packages": ["npm:pi-mcp-adapter"]}, []),
    ],
)
def test_mcp_support_that_the_user_has_turned_off_stays_off(settings, arguments):
    save("~/.pi/agent/settings.json", settings)
    save("~/.pi/agent/mcp.json", {"mcpServers": {"mine": LOCAL}})
    save("revise.yaml", {"servers": {"configured": LOCAL}})
    assert planned(*arguments).servers == []


def test_init_gets_pis_references_in_the_common_form():
    entry = LOCAL | {"env": {"A": "$ONE/${TWO}", "B": "!pass show token", "C": "$!plain"}}
    common = {"A": "${ONE}/${TWO}", "B": "${input:B}", "C": "!plain"}
    assert PiMcpConfig().read_entry(entry) == LOCAL | {"env": common}


def test_a_path_is_read_as_pi_reads_it(home):
    assert PiProfile().as_called("write", {"path": "@~/a"}) == ("write", {"path": f"{home}/a"})
    assert PiProfile().as_called("mcp__s__t", {"path": "@a"}) == ("mcp__s__t", {"path": "@a"})


def test_a_skill_is_known_once_pi_has_expanded_it():
    sent = Message(Role.USER, '<skill name="tidy" location="/s">\nTidy up.\n</skill>\n\nnot b.py')
    assert PiProfile().carries(sent, "/skill:tidy not b.py")
    assert not PiProfile().carries(sent, "/skill:ship not b.py")


def test_a_log_gives_mid_turn_messages_and_leaves_out_what_a_fork_copied():
    def entry(second, kind="message", **message):
        time = f"1970-01-01T00:00:{second:02}.000Z"
        return json.dumps({"type": kind, "id": f"i{second}", "timestamp": time, "message": message})

    def calls(*ids):
        return [{"type": "toolCall", "id": each, "name": "bash", "arguments": {}} for each in ids]

    lines = [
        entry(5, "session"),
        entry(1, role="assistant", content=calls("copied")),
        entry(6, role="user", content="the task", timestamp=6000),
        entry(10, role="assistant", content=calls("ran", "blocked")),
        entry(12, role="toolResult", toolCallId="ran", isError=True, durationMs=2000),
        entry(12, role="toolResult", toolCallId="blocked", isError=True),
        entry(13, role="user", content=[{"type": "text", "text": "no"}], timestamp=8000),
        entry(14, "of-a-later-version"),
        '{"type": "message", "timest',
    ]
    file = save("~/.pi/agent/sessions/--project--/one.jsonl", "\n".join(lines))
    reader = PiLogs(scanner := LogScanner())
    assert reader.files() == [file]
    [timeline] = reader.read(file)

    assert [(m.text, m.entered, m.delivered) for m in timeline.messages] == [("no", 8, 13)]
    assert {name: call.refused for name, call in timeline.calls.items()} == {
        "ran": False,
        "blocked": True,
    }
    assert (scanner.unknown, scanner.broken) == (1, 1)


def test_the_adapter_is_what_another_package_could_write():
    """It is the manual's example, so it may use nothing that only the bundled adapters have."""
    sources = [file.read_text() for file in Path(pi.__file__).parent.glob("*.py")]
    ours = set(re.findall(r"^\s*(?:from|import) (revise_\S+)", "".join(sources), re.M))
    assert {name for name in ours if not name.startswith(pi.__name__)} == {"revise_proxy.plugin"}


def test_the_manuals_excerpts_are_the_adapters_own_lines():
    page = (Path(__file__).parents[2] / "docs" / "adding-an-agent.md").read_text()
    source = "".join(file.read_text() for file in Path(pi.__file__).parent.glob("*.py"))
    excerpts = re.findall(r"```python\n(.*?)```", page, re.S)
    assert len(excerpts) == 3
    for excerpt in excerpts:
        assert " ".join(excerpt.split()) in " ".join(source.split())
