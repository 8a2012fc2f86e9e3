"""A rule that misses its tool by a slip refuses the calls that it was meant to restrict."""

import pytest

from revise_proxy.config.schema import Config
from revise_proxy.config.server import ServerConfig
from revise_proxy.policy.builtins import BuiltinPolicy
from revise_proxy.policy.presets import load_rules
from revise_proxy.policy.rule_lint import LintedPolicy, warnings_for
from tests.support.rig import comment


def tool(**properties):
    return {"inputSchema": {"type": "object", "properties": properties}}


TEXT = {"type": "string"}
TOOLS = {
    "get_issue": tool(id={"type": "integer"}),
    "delete_issue": tool(id={"type": "integer"}),
    "merge": tool(
        force={"type": "boolean"},
        method={"enum": ["squash", "rebase"]},
        labels={"type": "array"},
        options={"type": "object", "properties": {"branch": TEXT}},
    ),
    "run": tool(command=TEXT),
    "anything": {"inputSchema": {"properties": {"a": TEXT}, "additionalProperties": True}},
}


def deny(**when):
    return {"effect": "deny", "when": when}


def table(rules):
    return ServerConfig(command="x", tools=rules, default="immediate").policy("tracker")


def decided(rules, name, **arguments):
    return LintedPolicy(table(rules), "tracker", TOOLS).decide(name, arguments, False)


@pytest.mark.parametrize(
    ("rules", "called", "said"),
    [
        ({"mrege": "deny"}, "merge", "did you mean `merge`"),
        ({"Merge": "staged"}, "merge", "did you mean `merge`"),
        ({"deleteIssue": "deny"}, "delete_issue", "did you mean `delete_issue`"),
        ({"delte_*": "deny"}, "delete_issue", "`delte_*` matches no tool"),
        ({"mcp__tracker__merge": "deny"}, "merge", "matches no tool"),
        ({"merge": deny(froce=True)}, "merge", "did you mean `force`"),
        ({"merge": deny(force="true")}, "merge", "is never 'true'"),
        ({"merge": deny(method="sqash")}, "merge", "is never 'sqash'"),
        ({"merge": deny(labels="prod*")}, "merge", "is never 'prod*'"),
        ({"merge": deny(**{"options.brnach": "main"})}, "merge", "did you mean `branch`"),
        ({"merge": {"when": {"froce": None}, "effect": "read"}}, "merge", "did you mean `force`"),
        ({"run": deny(command="git push*") | {"shell": "cmd"}}, "run", "no argument `cmd`"),
    ],
)
def test_a_slip_refuses_the_call_and_is_named(rules, called, said):
    assert table(rules).decide(called, {}).rule.effect != "deny"
    match = decided(rules, called)
    assert (match.rule.effect, said in match.source) == ("deny", True)
    assert decided(rules, "get_issue").rule.effect == "immediate"


@pytest.mark.parametrize(
    ("rules", "called", "arguments"),
    [
        ({"set_issue": "deny", "set_*": "deny", "delete_repo": "deny"}, "get_issue", {}),
        ({"get_isue": "read"}, "get_issue", {}),
        ({"get_issues": "deny", "get_issue": "immediate"}, "get_issue", {}),
        ({"mrege": deny(force=True)}, "merge", {"force": False}),
        ({"*": deny(force=True)}, "get_issue", {}),
        ({"merge": deny(method=["squash", "fast"], force=[None, False])}, "merge", {}),
        ({"merge": deny(unlisted=True)}, "merge", {"unlisted": False}),
        ({"anything": deny(b=1)}, "anything", {}),
    ],
)
def test_a_call_that_no_reading_restricts_goes_on(rules, called, arguments):
    assert decided(rules, called, **arguments).rule.effect == "immediate"


@pytest.mark.parametrize(
    ("rule", "said"),
    [
        ({"writes": ["issues/{di}"]}, "has no argument `di`"),
        ({"writes": ["files:{id}"]}, "did you mean `file:`"),
        ({"reads": ["trakcer:issues"]}, "did you mean `tracker:`"),
        ({"undo": {"tool": "get_isue"}}, "which is no tool"),
        ({"undo": {"tool": "run", "args": {"comand": "{id}"}}}, "did you mean `command`"),
    ],
)
def test_a_slip_in_a_path_or_an_undo_is_a_warning(rule, said):
    rules = table({"delete_issue": {"effect": "undoable"} | rule}).tools
    [warning] = warnings_for(rules, TOOLS, "tracker")
    assert said in warning


@pytest.mark.parametrize(
    ("agent", "name", "argument", "rules", "said"),
    [
        (
            "claude",
            "Bash",
            "command",
            {"bash": [deny(command="git push*"), "undoable"]},
            "give `Bash` a rule",
        ),
        ("claude", "Bash", "command", {"Bash": deny(comand="git push*")}, "mean `command`"),
        (
            "codex",
            "exec_command",
            "cmd",
            {"exec_command": deny(command="git push*") | {"shell": "command"}},
            "did you mean `cmd`",
        ),
    ],
)
def test_so_it_is_for_an_agents_own_tools(agent, name, argument, rules, said):
    preset = load_rules(f"revise_adapters.agents.{agent}", "tools.yaml")
    policy = BuiltinPolicy(Config(agent_tools=rules).agent_tools, agent, preset)
    push = policy.decide(name, {argument: "make && git push"}, "/project").match
    assert (push.rule.effect, said in push.source) == ("deny", True)
    assert policy.decide(name, {argument: "ls"}, "/project").match.rule.effect == "read"


async def test_a_running_proxy_refuses_the_call_and_logs_the_slip(start, caplog):
    rig = await start(rules={"unrulde": "deny"})
    refused, staged = await rig.agent.step(("unruled", {}), comment(1))
    assert (refused.refused, staged.effect["state"]) == ("denied", "staged")
    assert "did you mean `unruled`" in refused.text
    assert caplog.text.count("the rule `unrulde` matches no tool") == 1
