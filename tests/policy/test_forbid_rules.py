"""What a `forbid` rule means, as people write it."""

import pytest

from revise_proxy.core.bans import first_ban
from revise_proxy.policy.builtins import BuiltinPolicy
from revise_proxy.policy.footprint import tool_names
from revise_proxy.policy.forbid import caution, coverage, mistake_in, same_rule, spelt, typed_in
from revise_proxy.policy.presets import load_preset

POLICY = BuiltinPolicy({}, "generic", load_preset("generic"))
PUSH_RULES = ["git push", "git push*", "git push *", "git push:*", "Bash(git push:*)", "'git push'"]


def refuses(rule, line):
    assert mistake_in(rule) is None
    names = POLICY.decide("bash", {"command": line}, "/project").names
    return first_ban([spelt(rule, "/project")], names) is not None


@pytest.mark.parametrize(
    "line",
    [
        "git push",
        "git push origin main",
        "git -C x --no-pager push",
        "mise exec -- git push",
        "chronic git push",
        "sudo -u git git push",
        "uv run --with x git push",
        "docker exec -w /app box git push",
        "ssh host 'cd app && git push'",
        "nix-shell --run 'git push'",
        "git rebase --exec 'git push' main",
        "git submodule foreach git push",
        "git subtree push --prefix=lib origin main",
        "git -c alias.p=push p",
        'g() { git "$@"; }; g push',
        "python3 -c \"import subprocess; subprocess.run(['git','push'])\"",
        "cd x && python - <<'EOF'\nimport os\nos.system('git push')\nEOF",
        "node -e \"require('child_process').execSync('git push')\"",
        'g="git -C x"; $g push',
        "sh <<'EOF'; echo done\ngit push\nEOF",
        "cat <<EOF | sh\ngit push\nEOF",
        "git push --dry-run && git push",
        "git push --dry-run\ngit push",
        "git push --dry-run --no-dry-run",
        "git push --dry-run $FLAGS",
        "git push --dry-run $(cat flags)",
        f"sudo git push --dry-run {'ref ' * 40}--no-dry-run",
        "git push -o --dry-run",
        "git push --repo --help",
        "git push -- --dry-run",
        "git push origin 'x --dry-run'",
        "git push # --dry-run",
        "git subtree push --prefix lib origin main -n",
    ],
)
def test_every_spelling_of_the_rule_stops_a_push(line):
    assert [rule for rule in PUSH_RULES if not refuses(rule, line)] == []


@pytest.mark.parametrize(
    "line",
    [
        "git commit -m 'Do not git push yet'",
        "git commit -m 'git push'",
        "git commit -m \"$(cat <<'EOF'\ngit push is next\nEOF\n)\"",
        "git log --grep git push",
        "git stash push",
        "timeout 5 grep -r 'git push' .",
        "ls | xargs -0 grep -c 'git push'",
        "echo now run git push",
        "gh pr create --title 'git push docs'",
        "notify 'git push failed'",
        "python -c \"print('git push')\"",
        "bash check.sh <<< done",
        "bash tools/check < list; git commit -m 'before git push'",
        "cat > notes <<'EOF'; echo done\ngit push\nEOF",
        "python - <<'EOF'\nimport subprocess\n# no git push here\nprint('then git push')\nEOF",
        "python -c \"cursor.execute('git push')\"",
        "python - <<'EOF'\nopen('notes', 'w').write('git push')\nEOF",
    ],
)
def test_prose_is_no_command(line):
    assert [rule for rule in PUSH_RULES if refuses(rule, line)] == []


@pytest.mark.parametrize(
    "line",
    [
        "git push --dry-run",
        "git push -n -u origin HEAD:main 2>&1 | tail -3",
        "timeout 9 git -C x push origin +main --dry-run",
        "bash -lc 'git push --dry-run'",
        "git push --help",
        "git push -h",
    ],
)
def test_a_dry_run_or_a_request_for_help_is_no_push(line):
    assert [rule for rule in PUSH_RULES if refuses(rule, line)] == []
    assert refuses("git", line)


@pytest.mark.parametrize(
    ("rule", "stopped", "allowed"),
    [
        ("git push --force*", "git push origin main --force", "git push origin main"),
        ("git push --force", "git push -f", "git push --follow-tags"),
        ("git push -f", "git push origin +main", "git push -u origin main"),
        ("git push --force", "git push -uf origin x", "git push -u origin x"),
        ("git push --dry-run", "git push origin --dry-run", "git push origin"),
        ("git commit", "git commit -n -m --help", "git commit --help"),
        ("docker", "command docker ps", "command -v docker"),
        ("git push * main", "git push -u origin main", "git push origin topic"),
        ("kubectl delete*", "kubectl -n prod delete pod x", "kubectl get pod delete"),
        ("rm -rf *", "rm -f -r build", "rm -f a"),
        ("rm", "chronic rm a", "docker rm box"),
        ("pytest*", "python -m pytest", "pip install pytest"),
        ("pip install", "/venv/bin/pip3 -q install x", "pip list"),
        ("Bash(npm run deploy:*)", "npm run deploy:prod", "npm run build"),
        ("npm install", "npm -s install", "npm -s run install"),
        ("npm install", "npm --prefix run install", "npm --silent run install"),
        ("npm run install", "npm -s run install", "npm -s install"),
        ("./deploy.sh", "sh deploy.sh prod", "cat deploy.sh"),
        ("*DROP TABLE*", "psql -c 'DROP TABLE x'", "psql -c 'SELECT 1'"),
        ("src/b.py", "rm src/b.py", "mylinter src/b.py"),
        ("/project/src/b.py", "cd src; echo > b.py", "cd src; echo > a.py"),
        ("Edit(src/**)", "touch src/a/b.py", "touch tests/a.py"),
        ("migrations", "touch migrations/1.py", "npx mylinter migrations"),
        ("*.lock", "rm web/yarn.lock", "cat web/yarn.lock"),
        ("file:app/[id]/page.tsx", "rm 'app/[id]/page.tsx'", "rm app/page.tsx"),
        ("file:app/[id]/*.tsx", "rm app/[id]/page.tsx", "rm app/[id]/page.css"),
        ("merge*", "mergetool", "touch merge_utils.py; mytool merge"),
    ],
)
def test_a_rule_stops_what_it_names_and_no_more(rule, stopped, allowed):
    assert (refuses(rule, stopped), refuses(rule, allowed)) == (True, False)


@pytest.mark.parametrize("rule", ["merge", "hub.merge", "hub.*", "mcp__hub", "mcp__hub__*", "mer*"])
def test_a_tool_goes_by_any_of_its_names(rule):
    assert first_ban([rule], tool_names("hub", "merge")) == rule
    assert first_ban([rule], tool_names("hubs", "comment")) is None


@pytest.mark.parametrize(
    ("rule", "advice"),
    [
        (" ", "is empty"),
        ("git push\nrm", "line break"),
        ("“git push”", "curly quote"),
        ("Bash(git push", "not understood"),
        ("Bash()", "not understood"),
        ("WebFetch(domain:example.com)", "not understood"),
        ("Read(.env)", "about reading"),
        ("git commit && git push", "several"),
        ("git push, rm", "several"),
        ("merge|close", "several"),
        ("^git push", "regular expression"),
        ("files:src/b.py", "unknown prefix"),
        ("don't push", "never closed"),
    ],
)
def test_a_rule_that_would_match_nothing_is_refused(rule, advice):
    assert advice in mistake_in(rule)


def test_a_rule_says_what_it_covers():
    [command] = coverage("Bash(git push:*)")
    assert command.startswith("the command `git push`,")
    assert command.endswith("except a dry run")
    assert "except" not in coverage("git push -n")[0] + coverage("npm publish")[0]
    assert [phrase.split(" `")[0] for phrase in coverage("docker")] == [
        "the command",
        "any tool named",
        "changes to",
    ]


def test_a_rule_is_found_by_another_spelling():
    in_force = ["git push*", "file:src/b.py"]
    found = [same_rule(rule, in_force) for rule in ("Bash(git push:*)", "src/b.py", "git pull")]
    assert found == [*in_force, "git pull"]


def test_a_rule_that_keeps_none_of_the_files_that_it_names_gets_a_note(tmp_path):
    (tmp_path / "src").mkdir()
    for name in ("a.py", "b.py"):
        (tmp_path / "src" / name).touch()
    assert "no file" in caution("b.py", tmp_path)
    assert "each by itself" in caution("src/a.py src/b.py", tmp_path)
    assert [caution(rule, tmp_path) for rule in ("src/b.py", "git push", "*.lock")] == [None] * 3


@pytest.mark.parametrize(
    ("typed", "stored"),
    [
        ("a.py", "file:src/a.py"),
        ("file:new.py", "file:src/new.py"),
        ("file:src/a.py", "file:src/a.py"),
        ("file:../b.py", "file:b.py"),
        ("hub.merge", "hub.merge"),
    ],
)
def test_a_path_that_is_typed_in_a_subfolder_starts_there(tmp_path, typed, stored):
    (tmp_path / "src").mkdir()
    (tmp_path / "src/a.py").touch()
    assert spelt(typed_in(tmp_path / "src", typed, tmp_path), str(tmp_path)) == stored
