"""Find the running proxy that a command is meant for, from any folder that it covers."""

import os
from pathlib import Path

import click

from revise_proxy.config.locks import is_locked
from revise_proxy.config.paths import Home, holds_home, repository_of


def running_at(home: Home) -> str | None:
    """The proxy's address. The lock is the proof, so no key goes to a port that it has left."""
    if home.state_dir.is_dir() and is_locked(home.lock):
        return home.address().get("url")
    return None


def home_in_use(config: Path | None) -> Home:
    """The folder's own home, unless only another one's proxy is running and covers the folder."""
    own = Home.find(config)
    if config is not None or running_at(own):
        return own
    here, homes = Path.cwd(), Home.signposted()
    if covering := next(filter(running_at, _covering(here, homes)), None):
        return covering
    if (repository := repository_of(here)) is None:
        return own
    inside = {h for h in homes.values() if h.root.is_relative_to(here) and running_at(h)}
    running = [home for home in inside if repository_of(home.root) == repository]
    if len(running) > 1:
        roots = ", ".join(sorted(str(home.root) for home in running))
        raise click.ClickException(f"proxies are running for {roots}; run this in one of them")
    return running[0] if running else own


def home_with_a_past(config: Path | None) -> Home:
    """The same, or else the nearest that has stored sessions, such as those of a worktree."""
    home = home_in_use(config)
    if config is not None or running_at(home) or home.journal.exists():
        return home
    here, homes = Path.cwd(), Home.signposted()
    if repository := repository_of(here):
        homes = {folder: homes[folder] for folder in homes if folder.is_relative_to(repository)}
    return next((each for each in _covering(here, homes) if each.journal.exists()), home)


def from_here(path: str, root: Path) -> str:
    """A typed path starts at the current folder, unless it fits only the root, as in a receipt."""
    # Late, since `run` has no use for them.
    from revise_proxy.policy.typed_paths import start_of
    from revise_proxy.workspace.repositories import worktree_of

    here, name = Path.cwd(), path.removeprefix("file:")
    first, tree = name.partition("/")[0], worktree_of(here, root)
    if here == root or tree is None or not first or ":" in first:
        return path
    return f"file:{os.path.normpath(start_of(name, here, tree) / name)}"


def rule_from_here(rule: str, root: Path) -> str:
    """The same for a path in a `forbid` rule, which then holds in every worktree."""
    from revise_proxy.policy.forbid import typed_in
    from revise_proxy.workspace.repositories import worktree_of

    here = Path.cwd()
    return typed_in(here, rule, worktree_of(here, root) or root)


def _covering(here: Path, homes: dict[Path, Home]) -> list[Home]:
    """The nearest first. A proxy of the home folder covers no project."""
    return [homes[f] for f in (here, *here.parents) if f in homes and not holds_home(f)]
