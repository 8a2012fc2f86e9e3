"""A config as it is saved or pasted means what the clean one does, or is refused with a fix."""

import json

import pytest

from revise_proxy.config.errors import ConfigError
from tests.config.test_load import FULL, SERVER, TOOLS

CLEAN = """\
servers:
  git:
    command: uvx
    args: [mcp-server-git, "8080"]
    env: {PORT: "8080", RATIO: "1.5", DEBUG: "true", MOOD: 🙂}
  web: {type: http, url: "http://127.0.0.1:9/mcp"}
"""
PASTED = {
    "mcpServers": {
        "git": {
            "command": "uvx",
            "args": ["mcp-server-git", 8080],
            "env": {"PORT": 8080, "RATIO": 1.5, "DEBUG": True, "MOOD": "🙂"},
        },
        "web": {"type": "http", "url": "http://127.0.0.1:9/mcp"},
    }
}
RULE = TOOLS + "      a:\n        effect: deny\n"


@pytest.mark.parametrize(
    "saved",
    [
        json.dumps(PASTED),
        json.dumps(PASTED, separators=(",", ":")),
        json.dumps(PASTED, indent="\t"),
        json.dumps(PASTED, indent=2).replace("\n", "\r\n").encode("utf-16"),
        json.dumps(PASTED, indent=2)[1:-1],
        json.dumps(PASTED, indent=2).replace('/mcp"', '/mcp",'),
    ],
    ids=["a line", "minified", "tabs", "from PowerShell", "no outer braces", "trailing comma"],
)
def test_pasted_json_means_the_same(load, saved):
    assert load(saved).config == load(CLEAN).config


@pytest.mark.parametrize(
    "saved",
    [
        b"\xfe\xff" + FULL.encode("utf-16-be"),
        FULL.replace("\n", "\r\n").encode("utf-8-sig"),
        FULL.replace("\n", "\r"),
        FULL.replace("\n", "  \n").rstrip(),
        f"---\n{FULL}...\n",
        "".join(f"    {line}\n" for line in FULL.splitlines()),
        FULL.replace("deny", "DENY").replace("true}\n      ", "True}\n      "),
    ],
    ids=["UTF-16 BE", "BOM and CRLF", "CR", "trailing spaces", "markers", "indented", "capitals"],
)
def test_so_does_yaml_from_any_editor(load, saved):
    assert load(saved).config == load(FULL).config


@pytest.mark.parametrize(
    ("content", "line", "fix"),
    [
        (f"```yaml\n{FULL}```\n", 1, "Markdown fence; delete this line"),
        (f"~~~\n{FULL}~~~\n", 1, "Markdown fence"),
        (SERVER + "```\n", 4, "Markdown fence"),
        ('{\n  // mine\n  "servers": {}\n}\n', 2, "begin it with `#`"),
        ("model:\xa0\n  # which\n  kind: generic\n", 1, "no-break space"),
        ('review: none\nstate_dir: "\\U99999999"\n', 2, "no character"),
        ('review: none\nmodel: {"\\ud83d": 1}\n', 2, "no character"),
        ("limits:\n  body: lots\n", 2, "`16MiB`"),
        ("limits:\n  staged_calls: true\n", 2, "whole number"),
        ("limits:\n  nesting: 1000\n", 2, "200"),
        ("limits:\n  slow_readers: 5s\n", 2, "did you mean `slow_reader`"),
        # Each of these would otherwise load, and never apply.
        (TOOLS + "      \u201cdelete_*\u201d: deny\n", 5, "straight ones"),
        (TOOLS + "      merge\u200b: deny\n", 5, "invisible"),
        (RULE + "        when: {command: \u201cgit push*\u201d}\n", 7, "straight ones"),
        (RULE + '        when: {command: "git\xa0push*"}\n', 7, "no-break space"),
        (RULE + "        when: {force: yes}\n", 7, "`true` or `false`"),
        (RULE + "        when:\n          force:\n", 8, "`null` to mean absent"),
        (RULE + "        writes: [issues/*]\n", 7, "a path covers all that is below it"),
        (RULE + "        writes: issues, pulls\n", 7, "as a list"),
        (TOOLS + "      merge, close: deny\n", 5, "a key of its own"),
        (TOOLS + "      delete_.*: deny\n", 5, "`delete_*`"),
        ("agent_tools:\n  Edit|Write: deny\n", 2, "a key of its own"),
        ("agent_tools:\n  Bash(git push:*): deny\n", 2, "under `when:`"),
        (TOOLS + '      "*": immediate\n      "delete_*": deny\n', 6, "move this above `*`"),
        (TOOLS + "      a: [staged, {when: {force: true}, effect: deny}]\n", 5, "to the end"),
    ],
    ids=lambda value: ascii(value)[-30:],
)
def test_what_is_ambiguous_is_refused_with_its_line_and_fix(load, tmp_path, content, line, fix):
    with pytest.raises(ConfigError) as raised:
        load(content)
    assert str(raised.value).startswith(f"{tmp_path / 'revise.yaml'}:{line}: ")
    assert fix in str(raised.value)


def test_what_only_looks_like_those_mistakes_loads(load):
    tools = """\
      "delete_*": deny
      "*": immediate
      merge: deny
      "admin.*": {when: {answer: "yes", reason: null}, effect: read}
"""
    policy = load(TOOLS + tools).policy("t")
    effects = [policy.decide(tool, {}).rule.effect for tool in ("delete_a", "merge", "other")]
    assert effects == ["deny", "deny", "immediate"]


def test_aliases_cannot_multiply_a_small_file(load):
    levels = [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 10)}]\n" for n in range(1, 12)]
    with pytest.raises(ConfigError, match="use fewer aliases"):
        load("a0: &a0 x\n" + "".join(levels))
