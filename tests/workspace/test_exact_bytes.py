"""Cases in which `git add -A`, `commit` and `revert` would lose data, or give other bytes."""

import os

import pytest

from revise_proxy.workspace.errors import WorkspaceError
from tests.support.tree import Tree

REPOSITORY = "git init -q . && git commit -q --allow-empty -m begin"
SUBMODULE = "git submodule -q add ./s s; git submodule -q absorbgitdirs"
LINES = "seq 30 > a"


@pytest.mark.parametrize(
    ("before", "step"),
    [
        ("echo .env > .gitignore; echo secret > .env", "rm .gitignore"),
        ("echo data/ > .gitignore; mkdir data; echo x > data/x", ": > .gitignore"),
        ("echo .env > .gitignore; echo secret > .env", "echo other > .env"),
        ("mkdir data; echo x > data/x", "echo data/ > .gitignore; rm data/x; echo y > data/y"),
        (
            f"{REPOSITORY}; echo lib > .gitignore; mkdir lib; echo x > lib/x; git add -f lib",
            "echo y > lib/x",
        ),
        (
            "mkdir -p a/b; cd a; git init -q; cd b; git init -q; echo x > x",
            "echo y > a/b/x; touch a/z",
        ),
        (
            f"mkdir s; (cd s; {REPOSITORY}); {REPOSITORY}; {SUBMODULE}",
            "echo x > s/x",
        ),
        ("mkdir .GIT; echo x > .GIT/f; echo x > git~1", "echo y > .GIT/f; rm git~1"),
        ("echo x > a; chmod 600 a; echo x > b; chmod 640 b", "rm a; chmod 755 b"),
        ("mkdir -m 700 a empty; echo x > a/x", "rm -r a empty; mkdir -p new/empty"),
        ("ln -s gone a; ln -s x b; echo x > c", "rm a; ln -sfn y b; rm c; ln -s b c"),
        ("mkdir a; echo x > a/x; echo y > b", "rm -r a b; echo f > a; mkdir b; echo z > b/z"),
        ("mkdir a b; echo x > a/x; echo y > b/x", "rm -r a; ln -s b a"),
        (
            "mkdir ':(glob)*' ./-d; echo x > $'new\\nline'; echo x > $'\\xff'",
            "rm ./*e $'\\xff'; touch ./-d/x ':(glob)*/x'",
        ),
        ("echo 1 > $'\\xc3\\xa9'; echo 2 > $'e\\xcc\\x81'", "mv $'\\xc3\\xa9' $'e\\xcc\\x81'"),
        ("echo old > a; touch -d 2020-01-01 a", "mv a b"),
    ],
)
def test_an_undo_and_a_redo_are_exact(tree, before, step):
    tree.run(before)
    first = tree.picture()
    made = tree.step(step)
    second = tree.picture()
    tree.undo(made)
    assert tree.picture() == first != second
    tree.workspace.undoer.redo(made["step"])
    assert tree.picture() == second


def test_the_users_git_is_not_touched_and_none_of_its_programs_runs(tree, tmp_path, monkeypatch):
    trap = f"touch {tmp_path}/ran"
    settings = f"[core]\nautocrlf = true\nfsmonitor = {trap}\n"
    settings += f'[filter "f"]\nclean = {trap}\nsmudge = {trap}\n'
    tree.run(f"{REPOSITORY}; printf 'a\\r\\n$Id$\\n' > a; git add a")
    (tree / ".gitattributes").write_text(
        "* text eol=crlf ident filter=f working-tree-encoding=UTF-16"
    )
    with (tree / ".git/config").open("a") as config:
        config.write(settings)
    (tmp_path / ".gitconfig").write_text(settings)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("GIT_INDEX_FILE", str(tmp_path / "ran"))

    first = tree.picture()
    tree.undo(tree.step("printf 'b\\n' > a"))
    assert tree.picture() == first
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("moved", ["mv cache/x x", "mv cache/d d", "mv cache/x a"])
def test_what_is_moved_out_of_an_ignored_folder_is_not_deleted(tree, moved):
    tree.run(
        "echo cache > .gitignore; mkdir -p cache/d; echo only | tee cache/x > cache/d/x; echo a > a"
    )
    tree.run("touch -d 2020-01-01 cache/x cache/d/x")
    step = tree.step(f"{moved}; touch other")
    tree.undo(step)
    assert [content for _, content in tree.picture().values()].count(b"only\n") == 2
    assert "only copy" in step["uncovered"][0]
    assert not (tree / "other").exists()


def test_a_folder_that_holds_the_users_file_is_not_turned_back_into_a_file(tree):
    tree.run("echo '*.log' > .gitignore; echo x > a")
    step = tree.step("rm a; mkdir a; touch a/x")
    tree.run("echo mine > a/mine.log")
    with pytest.raises(WorkspaceError, match=r"not a \(a later file or folder is in the way"):
        tree.undo(step)
    assert set(tree.picture()) == {".gitignore", "a", "a/mine.log"}


def test_a_created_folder_stays_if_it_has_found_another_use(tree):
    step = tree.step("mkdir -p a/b; touch a/b/x")
    tree.run("touch a/mine")
    tree.undo(step)
    assert set(tree.picture()) == {"a", "a/mine"}


@pytest.mark.parametrize("ending", ["", "; sed -i 's/$/\\r\\xff/' a"])
def test_the_users_edit_elsewhere_in_the_file_survives(tree, ending):
    tree.run(LINES + ending)
    step = tree.step("sed -i 2s/2/two/ a")
    tree.run("sed -i 18s/18/mine/ a; chmod 600 a")
    expected = (tree / "a").read_bytes().replace(b"two", b"2")
    tree.undo(step)
    assert tree.picture()["a"] == (0o100600, expected)


@pytest.mark.parametrize(
    ("before", "edit"),
    [
        (LINES, "sed -i 3s/3/mine/ a"),
        (f"{LINES}; echo '* merge=union' > .gitattributes", "sed -i 2s/two/mine/ a"),
        (f"{LINES}; printf '\\0' >> a", "sed -i 18s/18/mine/ a"),
        (LINES, "rm a"),
        (LINES, "rm a; ln -s b a"),
    ],
)
def test_a_conflict_leaves_that_file_alone_and_names_it(tree, before, edit):
    tree.run(before)
    step = tree.step("sed -i 2s/2/two/ a; touch b z")
    tree.run(edit)
    now = {path: seen for path, seen in tree.picture().items() if path not in ("b", "z")}
    with pytest.raises(WorkspaceError, match=r"undone, but not a \(later changes conflict"):
        tree.undo(step)
    assert tree.picture() == now


def test_nothing_is_written_through_a_folder_that_has_become_a_link(tree, tmp_path):
    (outside := tmp_path / "outside").mkdir()
    tree.run("mkdir d; echo x > d/x")
    step = tree.step("rm d/x")
    tree.run(f"rmdir d; ln -s {outside} d")
    with pytest.raises(WorkspaceError, match="d/x"):
        tree.undo(step)
    assert list(outside.iterdir()) == []


def test_an_edit_that_keeps_the_size_and_the_time_is_seen(tree, monkeypatch):
    monkeypatch.setattr("revise_proxy.workspace.manifest._TICK_NS", -(10**12))  # trust any stamp
    tree.run("echo one > a")
    status = (tree / "a").stat()
    with tree.stepping() as step:
        while (tree / "a").stat().st_ctime_ns == status.st_ctime_ns:
            (tree / "a").write_text("two\n")
            os.utime(tree / "a", ns=(status.st_atime_ns, status.st_mtime_ns))
    assert [*step["uncovered"], *(file["path"] for file in step["files"])][0].startswith("a")


def test_the_state_folder_is_never_part_of_a_snapshot(tmp_path):
    tree = Tree(tmp_path, state=tmp_path / "tree" / "state")
    step = tree.step("touch a state/journal")
    assert ([file["path"] for file in step["files"]], step["uncovered"]) == (["a"], [])


def test_the_ignore_rules_of_an_enclosing_repository_count(tmp_path):
    tree = Tree(tmp_path)
    tree.run("cd ..; git init -q; echo out > .gitignore; echo mine >> .git/info/exclude")
    tree.run("mkdir out mine src")
    tree.restart()
    assert tree.step("touch src/x")["unwatched"] == ["mine/", "out/"]
    tree.run("echo '*' > ../.gitignore")
    tree.restart()
    assert tree.step("touch src/y")["count"] == 1
