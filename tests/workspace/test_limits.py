"""What is refused, or is reported as not covered."""

import errno
import os
from pathlib import Path

import pytest

from revise_proxy.workspace.authority import Authority
from revise_proxy.workspace.errors import WorkspaceError
from revise_proxy.workspace.repositories import HISTORY, INDEX, REMOTES
from revise_proxy.workspace.workspace import objection_to
from tests.support.tree import Tree

REPOSITORY = "git init -qb main .; echo x > a; git add a; git commit -qm begin"
VERDICT, RULE = Authority.VERDICT, Authority.RULE


@pytest.mark.parametrize("where", [".", "nested"])
@pytest.mark.parametrize(
    "command", ["git commit -qam next", "git checkout -qb other", "git stash -q", "git tag v1"]
)
def test_after_git_has_moved_only_the_user_undoes_that_step_or_an_earlier_one(tree, command, where):
    tree.run(f"mkdir -p {where}; cd {where}; {REPOSITORY}")
    earlier = tree.step("echo y > b", "b")
    moving = tree.step(f"touch c; cd {where}; echo z > a; {command}")
    assert HISTORY in moving["git"]
    for step in (moving, earlier):
        with pytest.raises(WorkspaceError, match=r"only on your word, as HEAD.*has moved"):
            tree.undo(step, RULE)
        tree.undo(step)
    assert not (tree / "b").exists()


@pytest.mark.parametrize(
    ("command", "reported"),
    [
        ("git update-ref refs/remotes/o/m HEAD", [REMOTES]),
        ("git add b", [INDEX]),
        ("git pack-refs --all", []),
    ],
)
def test_a_fetch_or_a_changed_index_is_reported_but_is_no_barrier(tree, command, reported):
    tree.run(REPOSITORY)
    step = tree.step(f"touch b; {command}")
    assert step["git"] == reported
    tree.undo(step, RULE)
    assert not (tree / "b").exists()


PATCH = "*** Begin Patch\n*** Update File: a\n@@\n-one\n+two\n*** End Patch"


@pytest.mark.parametrize(
    "arguments",
    [
        {"content": "two\r\nrest"},
        {"old_string": "one", "new_string": "two"},
        {"edits": [{"oldText": "on", "newText": "tw"}, {"oldText": "twe", "newText": "two"}]},
        {"input": PATCH},
    ],
)
@pytest.mark.parametrize("user_saves", [False, True])
def test_a_verdict_undoes_only_what_the_arguments_predict(tree, arguments, user_saves):
    tree.run("printf 'one\\nrest\\n' > a")
    step = tree.step("sed -i s/one/two/ a" + "; echo mine >> a" * user_saves, "a", **arguments)
    if user_saves:
        with pytest.raises(WorkspaceError, match="a did not come out as the call asked"):
            tree.undo(step, RULE)
    else:
        tree.undo(step, VERDICT)
    assert (tree / "a").read_text() == ("two\nrest\nmine\n" if user_saves else "one\nrest\n")


def test_a_shell_is_undone_by_the_users_rule_but_not_by_a_verdict(tree):
    step = tree.step("touch a")
    with pytest.raises(WorkspaceError, match="may be your own save"):
        tree.undo(step, VERDICT)
    tree.undo(step, RULE)
    assert tree.picture() == {}


def test_of_overlapping_steps_a_declared_path_is_its_own_and_the_rest_is_nobodys(tree):
    with tree.stepping() as first, tree.stepping() as second:
        edit = tree.step("mkdir d; echo x > d/a", "d/a", content="x")
        tree.run("touch b")
    assert [file["path"] for file in first["files"]] == ["b"]
    for shell in (first, second):
        with pytest.raises(WorkspaceError, match="another step ran at the same time"):
            tree.undo(shell, RULE)
    tree.undo(edit, VERDICT)
    assert set(tree.picture()) == {"b"}


def test_another_agents_work_blocks_only_the_files_that_it_may_have_touched(tree):
    tree.run("seq 30 > a")
    with tree.stepping(owner="other"):
        exact, loose = tree.step("touch b", "b"), tree.step("touch c")
    shared = tree.step("sed -i 1s/1/one/ a; touch d", "a", "d")
    tree.step("sed -i 30s/30/other/ a", "a", owner="other")
    tree.undo(exact, VERDICT)
    for step, path in ((loose, "c"), (shared, "a")):
        with pytest.raises(WorkspaceError, match=rf" {path} \(undone only .* another agent"):
            tree.undo(step, RULE)
    assert set(tree.picture()) == {"a", "c"}


def test_our_own_undo_is_not_taken_for_a_running_steps_change(tree):
    edit = tree.step("touch a", "a")
    with tree.stepping() as running:
        tree.undo(edit)
    assert running["count"] == 0


def test_a_file_that_the_agent_has_put_back_itself_is_left_alone(tree):
    tree.run("seq 30 > a")
    step = tree.step("sed -i 5d a", "a")
    tree.run("seq 30 > a")
    first = tree.picture()
    tree.undo(step, VERDICT)
    assert tree.picture() == first


def test_an_ignored_folder_is_named_but_a_declared_path_in_it_is_versioned(tree):
    tree.run("echo 'out*' > .gitignore; mkdir out; echo x | tee out/a > out/b")
    shell = tree.step("echo y > out/b; mkdir out2; touch out2/x")
    assert (shell["count"], shell["unwatched"]) == (0, ["out/", "out2/"])
    assert shell["uncovered"] == ["out2 (an ignored folder)"]
    tree.undo(tree.step("echo y > out/a", "out/a"), VERDICT)
    tree.undo(tree.step("mkdir out3; echo y > out3/a", "out3/a"), VERDICT)
    assert ((tree / "out/a").read_text(), (tree / "out3/a").exists()) == ("x\n", False)


def test_a_deleted_repositorys_files_return_and_its_loss_is_reported(tree):
    tree.run(f"mkdir nested; cd nested; {REPOSITORY}")
    step = tree.step("rm -rf nested")
    tree.undo(step)
    assert step["uncovered"] == ["nested/.git (a repository)"]
    assert set(tree.picture()) == {"nested", "nested/a"}


@pytest.mark.parametrize(
    ("before", "step", "gap"),
    [
        ("seq 1000 > a", "echo x > a", "over the size cap"),
        ("true", "seq 1000 > a", "over the size cap"),
        ("echo x > a; ln a ../linked", "echo y > a", "it has other hard links"),
        ("true", "mkfifo a", "a special file"),
        ("echo x > a; touch a-wal", "echo y > a", "a live database"),
    ],
)
def test_what_cannot_be_put_back_is_left_and_said(tmp_path, before, step, gap):
    tree = Tree(tmp_path, max_file="1KiB")
    tree.run(before)
    made = tree.step(f"{step}; touch b")
    after = tree.picture()
    tree.undo(made)
    assert made["uncovered"] == [f"a ({gap})"]
    assert tree.picture() == {path: seen for path, seen in after.items() if path != "b"}


@pytest.mark.parametrize("call", ["open", "scandir"])
def test_what_cannot_be_read_has_not_been_deleted(tree, monkeypatch, call):
    real = getattr(os, call)

    def refusing(path, *more, **options):
        if "secret" in str(path):
            raise PermissionError(errno.EACCES, "Permission denied")
        return real(path, *more, **options)

    tree.run("mkdir secret; echo x > secret/a")
    with tree.stepping() as step:
        tree.run("echo y > secret/a; touch secret")  # The event that a `chmod` raises.
        monkeypatch.setattr(os, call, refusing)
    monkeypatch.undo()
    assert (step["count"], len(step["uncovered"])) == (0, 1)
    assert step["uncovered"][0].endswith("(unreadable)")


def test_a_home_or_root_folder_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (project := tmp_path / "project").mkdir()
    assert all("holds all of your files" in objection_to(root) for root in (tmp_path, Path("/")))
    assert objection_to(project) is None


def test_a_tree_beyond_the_size_limit_is_refused(tmp_path):
    tree = Tree(tmp_path, max_size="1KiB")
    tree.run("seq 1000 > a")
    with pytest.raises(WorkspaceError, match=r"snapshots\.max_size"):
        tree.workspace.prepare()


def test_a_renamed_file_stays_if_its_source_cannot_be_put_back(tree):
    tree.run("echo only > a; touch -d 2020-01-01 a")
    tree.undo(tree.step("mv a a.bak; mkfifo a; touch b"))
    assert (tree / "a.bak").read_text() == "only\n"


def test_a_database_that_has_been_opened_since_is_not_replaced(tree):
    tree.run("echo old > app.db")
    step = tree.step("echo new > app.db")
    tree.run("touch app.db-wal")
    with pytest.raises(WorkspaceError, match=r"app\.db \(the database is in use"):
        tree.undo(step)


@pytest.mark.parametrize(
    ("patch", "line"),
    [
        (PATCH, "printf 'two\\n    rest\\n' > a"),
        (PATCH.replace("@@", "*** Move to: b\n@@"), "rm a; printf 'two\\nrest\\nmine\\n' > b"),
    ],
)
def test_a_save_during_a_patch_is_noticed(tree, patch, line):
    tree.run("printf 'one\\nrest\\n' > a")
    assert tree.step(line, "a", "b", input=patch)["doubt"]


def test_the_users_own_ignored_folders_are_named_before_caches(tree):
    tree.run("echo data > .gitignore; mkdir data .venv .tox .mypy_cache .ruff_cache __pycache__")
    first, *_, last = tree.step("touch a")["unwatched"]
    assert (first, last) == ("data/", "and 1 more folders")


def test_a_step_that_never_ends_does_not_put_later_ones_in_doubt(tree):
    tree.workspace.begin("killed", None).began_ns -= 3601 * 10**9
    assert tree.step("touch a", "a")["doubt"] is None


def test_another_agents_later_change_is_remembered_across_a_restart(tree):
    tree.run("seq 30 > a")
    first = tree.step("sed -i 1s/1/one/ a", "a")
    tree.step("sed -i 30s/30/other/ a", "a", owner="other")
    tree.step("sed -i 15s/15/again/ a", "a")
    tree.restart()
    with pytest.raises(WorkspaceError, match="another agent"):
        tree.undo(first, VERDICT)


def test_what_the_user_tracks_in_node_modules_is_covered(tree):
    tree.run(f"{REPOSITORY}; mkdir node_modules; echo x > node_modules/a; git add node_modules")
    tree.step("true", "x" * 300)  # a name that is too long costs nothing else its cover
    assert tree.step("echo y > node_modules/a")["count"] == 1


@pytest.mark.parametrize(
    ("line", "copy"),
    [("tar czf big.tgz big; rm big", "big.tgz"), ("mv data kept; echo more >> kept/f", "kept/f")],
)
def test_an_undo_spares_what_may_be_the_only_copy_of_something_unversioned(tmp_path, line, copy):
    tree = Tree(tmp_path, max_file=1000)
    tree.run("echo data/ > .gitignore; mkdir data; echo only > data/f; echo old > a")
    tree.run("head -c 3000 /dev/zero > big")
    step = tree.step(f"{line}; echo new > a")
    tree.undo(step)
    assert ((tree / copy).exists(), (tree / "a").read_text()) == (True, "old\n")
    assert any(copy in each and "only copy" in each for each in step["uncovered"])


def test_but_not_a_new_file_beside_a_build_that_was_cleaned(tmp_path):
    tree = Tree(tmp_path)
    tree.run("echo build/ > .gitignore; mkdir build __pycache__")
    tree.undo(tree.step("rm -r build; echo new > a"))
    tree.undo(tree.step("rm -r __pycache__; mkdir src; echo new > src/a"))
    assert list(tree.picture()) == [".gitignore"]
