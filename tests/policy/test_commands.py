"""The rules under `commands:`, and what is known of commands."""

import pytest
from pydantic import ValidationError

from revise_proxy.config.schema import Config
from revise_proxy.policy.builtins import BuiltinPolicy
from revise_proxy.policy.commands import must_follow_push, must_not_be_interrupted
from revise_proxy.policy.presets import load_preset

COMMANDS = Config(
    commands={
        "git push*": "staged",
        "git push --force": "deny",
        "gh pr create": "staged",
        "cat secrets": {"approve": True},
        "./migrate.sh": {"interrupt": "never"},
    }
).commands


def ruling(line, tools=None, **more):
    tools = Config(agent_tools=tools).agent_tools
    policy = BuiltinPolicy(tools, "generic", load_preset("generic"), COMMANDS)
    return policy.decide("bash", {"command": line, **more}, "/project", "/project/src")


@pytest.mark.parametrize(
    ("line", "effect", "approve", "wholly"),
    [
        ("git push", "staged", False, True),
        ("cd x && timeout 60 git push 2>&1 | tail -3", "staged", False, True),
        ('git push && gh pr create --body "$(git log -1)"', "staged", False, True),
        ("bash -lc 'git push'", "staged", False, True),
        ("git commit -am x && git push", "staged", False, False),
        ("bash -lc 'make && git push'", "staged", False, False),
        ("git push; cat notes > copy", "staged", False, False),
        ("git push origin main --force", "deny", False, False),
        ("cat secrets", "immediate", True, False),
        ("./migrate.sh", "undoable", False, False),
        ("git status", "read", False, False),
    ],
)
def test_a_line_gets_the_strictest_rule_of_its_commands(line, effect, approve, wholly):
    found = ruling(line)
    assert (found.match.rule.effect, found.match.rule.approve) == (effect, approve)
    assert found.wholly_staged is wholly


def test_a_rule_of_the_tool_is_read_like_a_forbid_and_keeps_its_exceptions():
    rules = [
        {"shell": "command", "when": {"command": "kubectl delete --dry-run*"}, "effect": "read"},
        {"shell": "command", "when": {"command": ["kubectl delete", "git push"]}, "effect": "deny"},
    ]
    lines = ["kubectl -n prod delete pod", "git push origin", "kubectl delete --dry-run pod"]
    effects = [ruling(line, {"bash": rules}).match.rule.effect for line in lines]
    assert effects == ["deny", "deny", "read"]


def test_a_call_runs_in_its_own_folder():
    assert ruling("make").folder == "/project/src"
    assert "file:lib/b.py" in ruling("rm b.py", workdir="../lib").names


@pytest.mark.parametrize(
    "words",
    ["undo", "console", "accept --yes", "login x", "logout x", "forbid x --lift", "keep e1"],
)
def test_the_users_own_commands_are_denied(words):
    for start in ("revise-proxy", "uvx revise-proxy", "python -m revise_proxy"):
        assert ruling(f"{start} {words}").match.rule.effect == "deny"
    assert ruling("revise-proxy forbid --list").match.rule.effect != "deny"


@pytest.mark.parametrize(
    ("process", "protected"),
    [
        (["git", "-C", "x", "push"], True),
        (["/usr/lib/git-core/git-remote-https", "origin"], True),
        (["python3.12", "-u", "-m", "alembic", "upgrade", "head"], True),
        (["/usr/bin/python", "/x/bin/pip", "install", "y"], True),
        (["python", "manage.py", "migrate"], True),
        (["node", "/x/npm", "install"], True),
        (["node", "/x/npm-cli.js", "ci"], True),
        (["npm install left-pad", "", ""], True),
        (["ruby", "bin/rails", "db:migrate"], True),
        (["/bin/sh", "./migrate.sh"], True),
        (["bash", "-c", "pytest && git push"], False),
        (["bash", "-lc", "git push"], False),
        (["git", "log"], False),
        (["python", "-m", "pytest", "pip", "install"], False),
        ([], False),
    ],
)
def test_a_process_that_must_not_be_cut_short(process, protected):
    assert must_not_be_interrupted(process, COMMANDS) is protected


def test_what_must_follow_a_push():
    lines = ["gh pr create -f", "git commit -m x", "git branch -D x", "git branch", "cat release"]
    assert [must_follow_push(ruling(line).names) for line in lines] == [True] * 3 + [False] * 2
    assert must_follow_push(("create_pull_request",))


@pytest.mark.parametrize(
    ("config", "advice"),
    [
        ({"commands": {"git push": "stage"}}, "did you mean `staged`"),
        ({"commands": {"git push": None}}, "has no rule"),
        ({"commands": {"git push, npm publish": "deny"}}, "not one command"),
        ({"forbid": ["Bash(git push"]}, "not understood"),
    ],
)
def test_a_rule_that_would_do_nothing_is_refused(config, advice):
    with pytest.raises(ValidationError, match=advice):
        Config(**config)
