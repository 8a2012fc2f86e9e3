"""Find the running proxy that a command is meant for, from any folder that it covers."""

import os
from pathlib import Path

import click
from filelock import FileLock, Timeout

from revise_proxy.config.paths import Home, holds_home, repository_of


def running_at(home: Home) -> str | None:
    """The proxy's address. The lock is the proof, so no key goes to a port that it has left."""
    if not home.state_dir.is_dir():
        return None
    try:
        with FileLock(home.lock, timeout=0, mode=0o600):
            return None
    except Timeout:
        return home.address().get("url")


def home_in_use(config: Path | None) -> Home:
    """The folder's own home, unless only another one's proxy is running and covers the folder."""
    own = Home.find(config)
    if config is not None or running_at(own):
        return own
    here, homes = Path.cwd(), Home.signposted()
    for folder in (here, *here.parents):
        if folder in homes and not holds_home(folder) and running_at(homes[folder]):
            return homes[folder]
    if (repository := repository_of(here)) is None:
        return own
    inside = {h for h in homes.values() if h.root.is_relative_to(here) and running_at(h)}
    running = [home for home in inside if repository_of(home.root) == repository]
    if len(running) > 1:
        roots = ", ".join(sorted(str(home.root) for home in running))
        raise click.ClickException(f"proxies are running for {roots}; run this in one of them")
    return running[0] if running else own


def from_here(path: str, root: Path) -> str:
    """A typed path starts at the current folder, unless it fits only the root, as in a receipt."""
    here, name = Path.cwd(), path.removeprefix("file:")
    first = name.partition("/")[0]
    if here == root or not first or ":" in first:
        return path
    if not os.path.lexists(here / first) and os.path.lexists(root / first):
        return path
    return f"file:{os.path.normpath(here / name)}"
