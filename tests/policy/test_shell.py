import pytest
from hypothesis import given
from hypothesis import strategies as st

from revise_proxy.policy.builtins import BuiltinPolicy
from revise_proxy.policy.matching import Policy
from revise_proxy.policy.presets import load_preset
from revise_proxy.policy.rules import Rule

NO_PUSH = {"bash": (Rule(effect="deny", shell="command", when={"command": "git push*"}),)}


def effect(command, rules=NO_PUSH):
    policy = BuiltinPolicy(rules, "generic", load_preset("generic"))
    return policy.decide("bash", {"command": command}, "/project").match.rule.effect


@pytest.mark.parametrize(
    "command",
    [
        "git push",
        "cd x && git push",
        "git -C x push",
        "git -c a=b --no-pager --git-dir=.git push -f",
        "bash -lc 'git push'",
        ["bash", "-lc", "cd x; git push"],
        "sh -c \"bash -c 'git push'\"",
        "env A=1 -u B git push",
        "A=1 git push",
        "sudo -u me timeout 5 /usr/bin/git push",
        "make || git   'push' origin | tee log",
        "echo $(git push)",
        "echo `git push`",
        "cat <(git push)",
        "if true; then (git push) & fi",
        "for r in a b; do git push $r; done",
        "ls | xargs git push",
        r"find . -name .git -execdir git push \;",
        "git \\\n  push",
        r"\git pu''sh",
        "git 2>/dev/null push",
        "bash -euo pipefail <<EOF\ngit push\nEOF",
        "bash -s -- a <<EOF\ngit push\nEOF",
        "# note \\\ngit push",
        "eval 'git push'",
        "echo 'git push' | sh",
        "bash <<EOF\ngit push\nEOF",
        "cat <<EOF\n$(git push)\nEOF",
        "python -c 'import os; os.system(\"git push\")'",
        'echo "never closed; git push',
        'await tools.exec_command({cmd: "git -C x push"});',
    ],
)
def test_a_push_is_found(command):
    assert effect(command) == "deny"


@pytest.mark.parametrize(
    "command",
    [
        "git commit -m 'then git push'",
        "git stash push",
        "cat > notes <<EOF\ngit push\nEOF",
        "make # git push",
        "python push.py git push",
    ],
)
def test_a_mention_of_one_is_not(command):
    assert effect(command) == "undoable"


@pytest.mark.parametrize(
    "command",
    [
        "ls",
        "cd x && git status | head -3",
        "grep 'git push' a 2>&1 >/dev/null",
        "sed -n 1,9p a",
        "wc <a",
    ],
)
def test_a_command_that_only_looks_is_a_read(command):
    assert effect(command) == "read"


@pytest.mark.parametrize(
    "command",
    [
        *("ls > a", "ls >>a", "ls &>a", "ls >/dev/null.txt", "cat <<EOF >a\nx\nEOF", "> a"),
        *("ls; rm a", "ls $(rm a)", "./ls", "lsof", "PAGER=rm git log", "$X", "", "ls 'a"),
        *(
            "find . -delete",
            "sed -n 1p -Ei a",
            "sed -n '1,50w head.tmp' a.py",
            "git diff --output=a",
            "git grep -lOrm old",
            "git grep --open-files-in-pager=rm old",
        ),
    ],
)
def test_one_that_may_write_or_cannot_be_parsed_is_not(command):
    assert effect(command) == "undoable"


def test_the_strictest_command_wins_on_an_mcp_servers_shell_too():
    policy = Policy(
        {
            "run": (
                Rule(effect="read", shell="line", when={"line": "ls*"}),
                Rule(effect="immediate", approve=True, when={"line": "rm *"}),
                Rule(effect="staged"),
            )
        }
    )
    assert policy.decide("run", {"line": "ls"}).rule.effect == "read"
    assert policy.decide("run", {"line": "ls; make"}).rule.effect == "staged"
    match = policy.decide("run", {"line": "make && rm a"})
    assert (match.rule.approve, match.commands[:2]) == (True, ("make", "rm a"))


@given(st.text(alphabet="ab '\"\\$()`{};&|<>#\n\0\ud800é", max_size=40))
def test_whatever_follows_a_push_it_is_found(rest):
    assert effect(f"git push\n{rest}") == "deny"


def test_a_long_or_deep_line_is_no_trouble():
    assert effect("eval " * 3000 + "git push") == "deny"
    assert effect("echo " + "$(" * 3000 + "git push" + ")" * 3000) == "deny"
