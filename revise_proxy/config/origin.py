"""Whether a file came with a repository, or was written in this copy of it."""

import os
import subprocess
from pathlib import Path

from revise_proxy.config.paths import repository_of

_GIT_SECONDS = 3
# The folder is not trusted yet, so git must run no program that its settings name.
_GIT = ("git", "--no-pager", "--no-optional-locks", "-c", "log.showSignature=false")
_NO_FETCHING = {"GIT_ALLOW_PROTOCOL": "", "GIT_NO_LAZY_FETCH": "1"}
# A pull changes the file before it moves HEAD, but after it has fetched.
_ALL_HISTORY = ("--exclude=refs/stash", "--all", "--ignore-missing", "FETCH_HEAD")


def came_from_elsewhere(file: Path) -> bool:
    """Whether a commit that was not made here has touched the file. True if git cannot tell.

    An author's name can be forged. The reflog cannot, since it is never cloned or fetched.
    """
    folder = file.parent.resolve()
    if (repository := repository_of(folder)) is None:
        return False
    try:
        # On macOS, `Revise.yaml` is opened as `revise.yaml`.
        spellings = (f for f in folder.iterdir() if f.name.casefold() == file.name.casefold())
        paths = [f":(literal,icase){each.relative_to(repository)}" for each in spellings]
        touching = _git(repository, "rev-list", *_ALL_HISTORY, "--", *paths)
        return bool(touching) and not _commits_made_in(repository).issuperset(touching)
    except (OSError, subprocess.SubprocessError):
        return True


def _commits_made_in(repository: Path) -> set[str]:
    reflog = _git(repository, "log", "--walk-reflogs", "--all", "--format=%H %gs")
    entries = (line.partition(" ") for line in reflog)
    return {commit for commit, _, action in entries if action.startswith("commit")}


def _git(repository: Path, *arguments: str) -> list[str]:
    env = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
    done = subprocess.run(
        [*_GIT, *arguments],
        cwd=repository,  # A folder below it could pose as a repository, with settings of its own.
        env=env | _NO_FETCHING,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        timeout=_GIT_SECONDS,
        check=True,
    )
    return os.fsdecode(done.stdout).split("\n")[:-1]
