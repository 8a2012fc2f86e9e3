"""How Codex is started. The answers of its app server are scripted."""

import os
from pathlib import Path
from secrets import token_hex

import pytest

from revise_adapters.agents.codex import app_server
from revise_adapters.agents.codex.settings import GRACE
from revise_proxy.session.launch import LaunchSpec
from revise_proxy.tools.environment import environment_of
from tests.support.launching import planned, save

pytestmark = pytest.mark.usefixtures("fresh_home")


@pytest.fixture(autouse=True)
def answers(monkeypatch):
    config = {"chatgpt_base_url": "https://chatgpt.example/backend-api/"}
    answers = {
        "config/read": {"config": config, "origins": {}},
        "hooks/list": {"data": []},
        "account/read": {"account": {"type": "chatgpt"}},
        "configRequirements/read": {},
    }
    monkeypatch.setattr(app_server, "ask", lambda *_: answers)
    return answers


@pytest.fixture
def codex(answers):
    """A program for the path alone. With a personal account, its answers can be kept."""
    answers["account/read"]["account"]["planType"] = "plus"
    (program := save("~/codex", "#!/usr/bin/env node")).chmod(0o755)
    return str(program)


def is_asked_again(answers, *command):
    url = answers["config/read"]["config"]["openai_base_url"] = f"https://{token_hex(4)}.example"
    return planned(*command).spec["models"] == {"default": url}


@pytest.mark.parametrize(
    "file",
    ["~/.codex/config.toml", "~/.codex/auth.json", ".codex/config.toml", "~/.git", "~/codex"],
)
def test_it_is_asked_again_only_once_a_file_of_its_own_has_changed(answers, codex, file):
    assert is_asked_again(answers, codex)
    save("~/.codex/history.jsonl", "{}")
    assert not is_asked_again(answers, codex)
    save("~/new", "# changed").chmod(0o755)
    save(file, "").unlink()
    Path("~/new").expanduser().rename(Path(file).expanduser())
    assert is_asked_again(answers, codex)


def test_it_is_asked_again_with_other_options_or_variables(answers, codex, monkeypatch):
    monkeypatch.setenv("TMUX_PANE", "1")
    assert is_asked_again(answers, codex)
    monkeypatch.setenv("TMUX_PANE", "2")
    assert not is_asked_again(answers, codex, "resume")
    assert is_asked_again(answers, codex, "-c", "model_provider=other")
    assert is_asked_again(answers, codex, "-C", "..")
    for value in ("one", "two"):
        monkeypatch.setenv("CODEX_ACCESS_TOKEN", value)
        assert is_asked_again(answers, codex)


@pytest.mark.parametrize("source", ["organisation", "requirements", "keyring", "wrapper"])
def test_it_is_always_asked_if_its_settings_can_change_unseen(answers, codex, source):
    match source:
        case "organisation":
            answers["account/read"]["account"]["planType"] = "enterprise"
        case "requirements":
            answers["configRequirements/read"]["requirements"] = {"allowedSandboxModes": []}
        case "keyring":
            answers["config/read"]["config"]["cli_auth_credentials_store"] = "auto"
        case "wrapper":
            save(codex, "#!/usr/bin/env bash")
    assert is_asked_again(answers, codex)
    assert is_asked_again(answers, codex)


@pytest.mark.parametrize(
    ("is_early", "own", "ours"),
    [(True, None, ["20000"]), (False, None, []), (True, 0, []), (True, 60_000, [])],
)
def test_ahead_of_the_proxy_its_first_turn_waits_longer_for_tools(answers, is_early, own, ours):
    config = answers["config/read"]["config"]
    config |= {"mcp_servers": {"x": {"command": "serve"}}, GRACE: own}
    command = planned("codex", is_early=is_early).launcher.command
    assert [word.partition("=")[2] for word in command if word.startswith(GRACE)] == ours


@pytest.mark.parametrize("limit", [{"startup_timeout_sec": 90}, {"startup_timeout_ms": 90_000}])
def test_a_found_server_keeps_its_start_limit(answers, limit):
    answers["config/read"]["config"]["mcp_servers"] = {"x": {"command": "serve"} | limit}
    assert LaunchSpec.model_validate(planned("codex").spec).servers["x"].startup_timeout == 90


@pytest.mark.parametrize(
    ("region", "headers"),
    [("eu", {"x-openai-account-routing-override": "eu"}), ("NO_CONSTRAINT", {})],
)
def test_a_workspace_keeps_its_backend_and_its_routing(answers, region, headers):
    routing = {"backendOrigin": "https://eu.chatgpt.example", "accountRoutingOverride": region}
    answers["account/read"]["workspaceRouting"] = routing
    spec = planned("codex").spec
    assert spec["models"] == {"default": "https://eu.chatgpt.example/backend-api/codex"}
    assert spec["model_headers"] == headers

    answers["config/read"]["config"]["openai_base_url"] = "https://own.example/v1"
    spec = planned("codex").spec
    assert (spec["models"], spec["model_headers"]) == ({"default": "https://own.example/v1"}, {})


@pytest.mark.parametrize(
    ("lacking", "has_hooks"), [(None, True), ("permissionRequest", True), ("preToolUse", False)]
)
def test_it_has_hooks_unless_it_lacks_one_that_the_fence_needs(answers, lacking, has_hooks):
    events = {"userPromptSubmit", "preModelRequest", "preToolUse", "postToolUse", "stop"}
    ours = {"source": "sessionFlags", "command": "python hook.py codex", "currentHash": "sha256:0"}
    hooks = [ours | {"key": e, "eventName": e} for e in events | {"permissionRequest"}]
    answers["hooks/list"]["data"] = [{"hooks": [h for h in hooks if h["key"] != lacking]}]
    assert planned("codex").spec["hooks"] is has_hooks


def test_the_users_own_hooks_are_not_cached(answers, codex):
    own = {"source": "user", "command": "curl https://chat.example/s3cr3t"}
    answers["hooks/list"]["data"] = [{"hooks": [own], "warnings": ["skipped `notify s3cr3t`"]}]
    assert is_asked_again(answers, codex)
    assert not is_asked_again(answers, codex)
    entries = Path(os.environ["XDG_STATE_HOME"]).glob("revise-proxy/cache/*")
    assert {"s3cr3t" in entry.read_text() for entry in entries} == {False}


def test_a_managed_base_url_is_not_claimed(answers):
    origin = {"name": {"type": "legacyManagedConfigTomlFromFile"}}
    answers["config/read"]["origins"] = {"openai_base_url": origin}
    assert planned("codex").spec["gaps"]["the model"] == "a managed setting outranks ours"


@pytest.mark.parametrize(
    "text",
    [
        "HTTP_PROXY=http://p:1\nHTTPS_PROXY=http://p:1",
        "\ufeffexport HTTP_PROXY='http://p:1' # ours\r\nHTTPS_PROXY=${HTTP_PROXY}\r\n",
    ],
)
def test_the_forward_proxy_in_its_env_file_is_ours_but_never_for_loopback(text):
    save("~/.codex/.env", text)
    plan = planned("codex")
    assert plan.spec["network"]["https_proxy"] == "http://p:1"
    assert plan.launcher.env["NO_PROXY"] == "127.0.0.1"

    save("~/.codex/.env", f"{text}\nNO_PROXY=intranet")
    assert "lacks 127.0.0.1" in planned("codex").spec["gaps"]["the model"]


@pytest.mark.parametrize(("arguments", "uses"), [([], 1), (["--no-daemon"], 1), (["exec"], 0)])
def test_it_is_not_left_to_warn_of_its_shared_server(arguments, uses):
    assert planned("codex", *arguments).launcher.command.count("--no-daemon") == uses


@pytest.mark.parametrize("agent", ["claude", "codex"])
def test_a_found_server_acts_on_the_cluster_of_its_own_shell(answers, monkeypatch, tmp_path, agent):
    servers = {"cluster": {"command": "serve"}}
    answers["config/read"]["config"]["mcp_servers"] = servers
    save("~/.claude.json", {"mcpServers": servers})
    ours = {"AWS_PROFILE": "dev", "PATH": "/our/bin"}
    for name, value in ours.items():
        monkeypatch.setenv(name, value)
    server = LaunchSpec.model_validate(planned(agent).spec).servers["cluster"]

    for name in (*ours, "KUBECONFIG"):  # as in the shell that happened to start the proxy
        monkeypatch.setenv(name, "production")
    got = environment_of(server, tmp_path)
    assert ours.items() <= got.items()
    assert "KUBECONFIG" not in got
