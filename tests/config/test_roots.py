"""Which folder is the workspace, and how a command finds its proxy from another."""

import json
import os
import shutil

import click
import pytest
from filelock import FileLock

from revise_proxy.cli.locating import from_here, home_in_use, home_with_a_past
from revise_proxy.config.paths import ADDRESS_FILE, Home
from revise_proxy.hosting import upkeep


@pytest.fixture
def home_at(tmp_path, monkeypatch):
    """Goes to a folder, and returns its home. `repo` is a repository, and `linked` its worktree."""
    for folder in ("repo/.git/worktrees/linked", "repo/src/deep", "repo/web", "linked", "bare/sub"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "linked/.git").write_text(f"gitdir: {tmp_path}/repo/.git/worktrees/linked\n")
    (tmp_path / "repo/.git/worktrees/linked/commondir").write_text("../..\n")

    def home_at(folder, find=Home.find):
        monkeypatch.chdir(tmp_path / folder)
        return find(None)

    return home_at


def running(home, folder=None):
    home.prepare()
    home.write(ADDRESS_FILE, {"url": "http://127.0.0.1:1"})
    home.leave_signpost(folder)
    return FileLock(home.lock)


@pytest.mark.parametrize(
    ("folder", "root"), [("repo/src/deep", "repo"), ("linked", "linked"), ("bare/sub", "bare/sub")]
)
def test_the_workspace_is_the_repository_or_else_the_folder(tmp_path, home_at, folder, root):
    assert home_at(folder).root == tmp_path / root
    assert home_at(folder) == home_at(root)


def test_the_nearest_config_in_the_repository_counts(tmp_path, home_at):
    (tmp_path / "repo/revise.yaml").write_text("state_dir: outer")
    (tmp_path / "repo/src/revise.yaml").write_text("state_dir: inner")
    (tmp_path / "bare/revise.yaml").write_text("state_dir: unrelated")
    assert home_at("repo/web").state_dir == tmp_path / "repo/outer"
    assert home_at("repo/src/deep").state_dir == tmp_path / "repo/src/inner"
    assert home_at("bare/sub").root == tmp_path / "bare/sub"


def test_state_that_a_start_in_a_subfolder_stored_is_still_found(tmp_path, home_at):
    git = (tmp_path / "repo/.git").rename(tmp_path / "aside")
    (earlier := home_at("repo/src")).prepare()
    git.rename(tmp_path / "repo/.git")
    assert home_at("repo/src") == home_at("repo/src/deep") == earlier != home_at("repo")
    with running(earlier):
        assert home_at("repo", home_in_use) == earlier


def test_a_repository_at_the_home_folder_is_ignored(tmp_path, home_at, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "repo"))
    with running(home_at("repo")):
        assert home_at("repo/src", home_in_use).root == tmp_path / "repo/src"


def test_a_running_proxy_is_found_from_every_folder_that_it_covers(tmp_path, home_at):
    bare, repo = home_at("bare"), home_at("repo")
    with running(bare), running(repo):
        assert home_at("bare/sub", home_in_use) == bare
        assert home_at("linked", home_in_use) != repo
        repo.leave_signpost(tmp_path / "linked")
        assert home_at("linked", home_in_use) == repo
    assert home_at("linked", home_in_use) != repo
    repo.journal.touch()
    assert home_at("linked", home_with_a_past) == repo


async def test_old_signposts_that_lead_nowhere_are_pruned(tmp_path, home_at, rig):
    (tmp_path / "repo/web/revise.yaml").write_text("state_dir: ../../kept-state")
    repo, web, bare, stateless = map(home_at, ("repo", "repo/web", "bare", "linked"))
    for home in (repo, web, bare):
        running(home)
    stateless.leave_signpost()
    repo.leave_signpost(tmp_path / "removed-worktree")
    state = repo.state_dir.parent
    (state / "folders/damaged").write_text("[")
    for signpost in (*state.glob("folders/*"), *state.glob("configs/*")):
        os.utime(signpost, (0, 0))
    repo.leave_signpost(tmp_path / "just-removed")
    for home in (web, bare):
        shutil.rmtree(home.root)

    await upkeep.prune([rig.proxy.registry])
    assert set(Home.signposted()) == {repo.root, tmp_path / "just-removed"}
    assert not (state / "folders/damaged").exists()
    configs = {json.loads(signpost.read_text())[1] for signpost in state.glob("configs/*")}
    assert configs == {str(repo.state_dir), str(web.state_dir)}


def test_of_two_proxies_below_neither_is_guessed(tmp_path, home_at):
    for folder in ("src", "web"):
        (tmp_path / "repo" / folder / "revise.yaml").touch()
    first, second = running(home_at("repo/src")), running(home_at("repo/web"))
    with first, second, pytest.raises(click.ClickException, match=r"repo/src, .*repo/web"):
        home_at("repo", home_in_use)


@pytest.mark.parametrize(
    ("folder", "typed", "meant"),
    [
        ("repo/src", "a.py", "file:{}/repo/src/a.py"),
        ("repo/src", "../b.py", "file:{}/repo/b.py"),
        ("repo/src", "src/a.py", "file:{}/repo/src/a.py"),
        ("linked", "a.py", "file:{}/linked/a.py"),
        ("repo/src", "tracker:issues/1", "tracker:issues/1"),
        ("bare", "a.py", "a.py"),
    ],
)
def test_a_typed_path_starts_at_the_current_folder(tmp_path, home_at, folder, typed, meant):
    home_at(folder)
    assert from_here(typed, tmp_path / "repo") == meant.format(tmp_path)
