import json
import stat

import pytest

from revise_proxy.config.errors import ConfigError
from revise_proxy.config.keys import load_keys
from revise_proxy.config.load import load_settings, resolved

FULL = """\
listen: 127.0.0.1:8710
state_dir: state
keys: {agent: "${AGENT_KEY}", user: "${USER_KEY}"}
model:
  kind: sglang
  replicas: ["http://127.0.0.1:30000"]
  api_key: "${SGLANG_KEY:-}"
workspace: .
review: model
commit: turn
commit_after_idle: 60s
servers:
  tracker:
    command: python
    args: [tracker.py, 1.10]
    env: {TOKEN: "${TRACKER_TOKEN}", PORT: 0800, DEBUG: true}
    default: staged
    tools:
      get_issue: {effect: read, reads: ["issues/{id}"], cache: 60s}
      add_label:
        effect: undoable
        reads: []
        writes: ["issues/{id}/labels"]
        undo: {tool: remove_label, args: {id: "{id}", label: "{label}"}}
      create_issue: immediate
      merge: {effect: staged, approve: true}
      "delete_*": deny
      edit:
        - {when: {dryRun: true}, effect: read}
        - {effect: staged}
agent_tools:
  bash:
    - {shell: command, when: {command: "git push*"}, effect: immediate, approve: true}
"""
SERVER = "servers:\n  t:\n    command: x\n"
TOOLS = SERVER + "    tools:\n"


def test_every_key(load, tmp_path):
    settings = load(FULL)
    config, tracker = settings.config, settings.config.servers["tracker"]
    assert (config.listen, config.commit_after_idle) == (("127.0.0.1", 8710), 60)
    assert (config.model.api_key, settings.home.state_dir) == (None, tmp_path / "state")
    assert tracker.args == ("tracker.py", "1.10")
    assert {name: value.get_secret_value() for name, value in tracker.env.items()} == {
        "TOKEN": "secret-TRACKER_TOKEN",
        "PORT": "0800",
        "DEBUG": "true",
    }
    assert settings.policy("tracker").decide("delete_all", {}).rule.effect == "deny"
    assert "secret-" not in json.dumps(resolved(settings))


@pytest.mark.parametrize(
    "saved",
    [
        FULL.encode("utf-8-sig"),
        FULL.encode("utf-16"),
        FULL.replace("\n", "\r\n"),
        FULL.replace("staged", "Staged"),
        FULL.replace("servers:", "mcpServers:"),
        FULL.replace("60s", "1m"),
        FULL.replace('["issues/{id}"]', '"issues/{id}"'),
        FULL.replace("merge: {effect: staged,", "merge: {<<: {effect: staged},"),
    ],
)
def test_other_ways_of_saving_it_mean_the_same(load, saved):
    assert load(saved).config == load(FULL).config


def test_every_key_is_optional_and_so_is_the_file(load, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert load_settings().config == load("# nothing yet\n").config == load("servers:\n").config


@pytest.mark.parametrize(
    ("content", "line", "key", "fix"),
    [
        ("review: model\nreveiw: none\n", 2, "reveiw", "did you mean `review`"),
        ("commit: manaul\n", 1, "commit", "did you mean `manual`"),
        ("commit:\n", 1, "commit", "`turn` or `manual`"),
        ("listen: 99999\n", 1, "listen", "127.0.0.1:8710"),
        ("commit_after_idle: soon\n", 1, "commit_after_idle", "`60s`"),
        ("commit_after_idle: -1\n", 1, "commit_after_idle", "positive"),
        ("state_dir: [a]\n", 1, "state_dir", "must be a path"),
        (
            "model:\n  replicas:\n    - http://a\n    - localhost:30000\n",
            4,
            "replicas[1]",
            "http://",
        ),
        ("model: sglang\n", 1, "model", "mapping"),
        ("keys:\n  agent: same\n  user: same\n", 3, "keys.user", "change one"),
        ('keys:\n  user: "${NOT_SET}"\n', 2, "keys.user", "export it"),
        ('keys:\n  user: "${oops"\n', 2, "keys.user", "${NAME}"),
        ("servers:\n  t:\n    args: [x]\n", 2, "servers.t", "`command:`"),
        ("servers:\n  file: {command: x}\n", 2, "servers.file", "something else"),
        ("mcpServers:\n  t:\n    comand: x\n", 3, "mcpServers.t.comand", "`command`"),
        (SERVER + "    url: http://a\n", 4, "servers.t.url", "not both"),
        (SERVER + "    args: a b\n", 4, "servers.t.args", "list"),
        (SERVER + "mcpServers: {}\n", 4, "mcpServers", "merge"),
        (TOOLS + "      a: stagd\n", 5, "tools.a", "did you mean `staged`"),
        (TOOLS + "      a:\n", 5, "tools.a", "give it an effect"),
        (TOOLS + "      a: {reads: []}\n", 5, "tools.a.effect", "required"),
        (TOOLS + "      a: read\n      a: deny\n", 6, "tools.a", "also on line 5"),
        (TOOLS + "      a:\n        effect: read\n        reads:\n", 7, "a.reads", "`[]`"),
        (
            TOOLS + "      a:\n        effect: staged\n        aprove: true\n",
            7,
            "aprove",
            "`approve`",
        ),
        (TOOLS + "      a: {effect: staged, approve: yes}\n", 5, "a.approve", "`true` or `false`"),
        (TOOLS + "      a: {effect: staged, cache: 5s}\n", 5, "a.cache", "only reads"),
        (TOOLS + "      a: {effect: read, writes: [x]}\n", 5, "a.writes", "writes nothing"),
        (TOOLS + "      a: {effect: staged, undo: {tool: b}}\n", 5, "a.undo", "undoable"),
        (TOOLS + '      a: {effect: read, reads: ["x/{id"]}\n', 5, "a.reads[0]", "stray brace"),
        (TOOLS + "      a:\n        - read\n        - effect: nope\n", 7, "a[1].effect", "one of"),
        (TOOLS + "      a:\n        undo: {tool: b, args: {id: {id}}}\n", 6, "args.id", '"{id}"'),
        (TOOLS + "      a: {effect: read, reads: [x/{id}]}\n", 5, "", "quote"),
        (TOOLS + "      *_issue: deny\n", 5, "", "quote"),
        ("servers:\n\tt: x\n", 2, "", "spaces, not tabs"),
        ("review: none\n---\nreview: drop\n", 2, "", "single document"),
        ("model:\xa0\n  kind: generic\n", 1, "", "no-break"),
        ("- a\n", 1, "", "mapping"),
        ("review: !secret x\n", 1, "review", "tags"),
        ("review: !!int x\n", 1, "review", "quote"),
        ("servers: &s {t: *s}\n", 1, "servers", "aliases"),
        (b"review: none\n# caf\xe9\n", 2, "", "UTF-8"),
        (b"review: none\n\x00\n", 2, "", "control character"),
    ],
)
def test_a_mistake_is_reported_with_its_line_key_and_fix(load, tmp_path, content, line, key, fix):
    with pytest.raises(ConfigError) as raised:
        load(content)
    message = str(raised.value)
    assert message.startswith(f"{tmp_path / 'revise.yaml'}:{line}: ")
    assert key in message
    assert fix in message
    assert "\n" not in message


def test_generated_keys_are_private_and_last(load):
    home = load("").home
    keys = load_keys(home)
    assert keys == load_keys(home)
    assert keys.agent != keys.user
    assert stat.S_IMODE((home.state_dir / "keys.json").stat().st_mode) == 0o600
    assert load_keys(home, agent="mine").user == keys.user


@pytest.mark.parametrize("name", ["tools", "agent_tools", "command", "env", "keys"])
@pytest.mark.parametrize(
    "place", ["servers: {%s}", "tenants: {keys: {keys: {agent: 1, user: 2}, servers: {%s}}}"]
)
def test_a_server_or_a_tenant_may_be_named_like_a_key(load, place, name):
    settings = load(
        place % f"{name}: {{command: x, args: [1.10], env: {{tools: 1}}, shared: true}}"
    )
    server = settings.of_tenant("".join(settings.config.tenants)).servers[name]
    assert (server.args, server.shared) == (("1.10",), True)
