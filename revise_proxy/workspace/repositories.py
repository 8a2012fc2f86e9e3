"""The user's own repositories, which are only ever read."""

import os
from collections.abc import Collection, Iterable
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

from revise_proxy.config.paths import repository_of
from revise_proxy.workspace.entries import stamp_of
from revise_proxy.workspace.errors import WorkspaceError
from revise_proxy.workspace.objects import git, output_of

# What nobody wants versioned, even in a folder with no `.gitignore`.
ALWAYS_IGNORED = (
    *("node_modules", ".venv", "__pycache__", ".tox", ".hg", ".jj", ".svn"),
    *(".pytest_cache", ".mypy_cache", ".ruff_cache"),
)
_UNDER_WAY = ("MERGE_HEAD", "CHERRY_PICK_HEAD", "REVERT_HEAD", "rebase-merge", "rebase-apply")

# A step that changes one of these has already happened: to put its files back would not undo it.
HISTORY = "HEAD, a branch, a tag or the stash"
REMOTES = "a remote-tracking branch"
INDEX = "git's index"


class Repositories:
    """Asks git about the repositories in and around a workspace, such as what they ignore."""

    def __init__(self, root: Path, private: Path) -> None:
        self._root = root
        self._private = private
        self._top = self._enclosing or root  # where `.gitignore` files begin to count
        self._index_stamp: object = ()
        self._rules_stamp: object = ()
        if self._top != root and self.ignored(["."]):
            self._top = root  # as under a home folder whose repository ignores everything

    @property
    def _enclosing(self) -> Path | None:
        return next((f for f in (self._root, *self._root.parents) if (f / ".git").exists()), None)

    @property
    def _excludes(self) -> Path:
        return _common_dir(_git_dir(self._top)) / "info" / "exclude"

    def is_another_worktree(self, folder: str) -> bool:
        return is_another_worktree(self._root / folder, self._root)

    def outer_rules_changed(self) -> bool:
        """Since the last call: the rules on what is ignored that are not files of the tree."""
        above = (f / ".gitignore" for f in self._root.parents if f.is_relative_to(self._top))
        earlier, self._rules_stamp = self._rules_stamp, [*map(_stamp, (self._excludes, *above))]
        return earlier != self._rules_stamp

    def ignored(self, folders: Collection[str]) -> set[str]:
        found = {folder for folder in folders if folder.rpartition("/")[2] in ALWAYS_IGNORED}
        if rest := [folder for folder in folders if folder not in found]:
            options = ("-c", f"core.excludesFile={self._excludes}", f"--work-tree={self._top}")
            asking = ("check-ignore", "--no-index", "-z", "--stdin")
            # The leading `./` keeps a name such as `:(glob)*` from being read as a pattern.
            given = b"".join(os.fsencode(f"./{folder}\0") for folder in rest)
            with git(*options, *asking, cwd=self._root, git_dir=self._private) as process:
                found.update(path[2:] for path in _paths(output_of(process, given, fine=1)))
        return found

    def newly_tracked_though_ignored(self) -> list[str]:
        """Nothing, unless the user's index has changed since the last call."""
        stamp = self._enclosing and _stamp(_git_dir(self._enclosing) / "index")
        if not stamp or stamp == self._index_stamp:
            return []
        self._index_stamp = stamp
        listing = ("ls-files", "-z", "--cached", "--ignored", "--exclude-standard")
        always = (f"--exclude={name}/" for name in ALWAYS_IGNORED)
        with suppress(WorkspaceError), git(*listing, *always, cwd=self._root) as process:
            return _paths(output_of(process))
        return []

    def state(self, nested: Iterable[str]) -> dict[str, str]:
        """A digest of each part of git's state, over the workspace's repository and those in it."""
        parts: dict[str, list[object]] = {HISTORY: [], REMOTES: [], INDEX: []}
        trees = {self._root / folder for folder in nested} | {self._enclosing or self._root}
        for own in map(_git_dir, sorted(trees)):
            common = _common_dir(own)
            elsewhere = _checked_out_elsewhere(own, common)
            for name, target in sorted(_refs(common).items()):
                if name in elsewhere:
                    continue
                parts[REMOTES if name.startswith("refs/remotes/") else HISTORY] += name, target
            parts[HISTORY] += _read(own / "HEAD"), [n for n in _UNDER_WAY if (own / n).exists()]
            parts[HISTORY] += (
                _read(common / "reftable" / "tables.list"),
                _read(common / "logs/refs/stash"),
            )
            parts[INDEX].append(_stamp(own / "index"))
        return {name: sha256(repr(part).encode()).hexdigest()[:16] for name, part in parts.items()}


def worktree_of(path: Path, root: Path) -> Path | None:
    """The tree that holds an absolute path: `root`, or another worktree of its repository."""
    for folder in (path, *path.parents):
        if folder == root or is_another_worktree(folder, root):
            return folder
    return None


def is_another_worktree(folder: Path, root: Path) -> bool:
    own = repository_of(root) if os.path.lexists(folder / ".git") else None
    if own is None or own == folder:
        return False
    theirs, ours = (_common_dir(_git_dir(tree)).resolve() for tree in (folder, own))
    return theirs == ours


def _checked_out_elsewhere(own: Path, common: Path) -> set[str]:
    """The branches of the other worktrees. A commit on one of them does not move this tree."""
    git_dirs = (common, *common.glob("worktrees/*"))
    heads = {_read(git_dir / "HEAD") for git_dir in git_dirs} - {_read(own / "HEAD")}
    return {head.removeprefix("ref: ") for head in heads}


def _git_dir(tree: Path) -> Path:
    """In a linked work tree or a submodule, `.git` is a file that says where it is."""
    pointer = _read(tree / ".git")
    return tree / (pointer.removeprefix("gitdir: ") if pointer else ".git")


def _common_dir(git_dir: Path) -> Path:
    return git_dir / _read(git_dir / "commondir")


def _refs(common: Path) -> dict[str, str]:
    """Read directly, as a process for each of many submodules would cost more than a snapshot."""
    packed = (line.partition(" ") for line in _read(common / "packed-refs").splitlines())
    refs = {name: target for target, _, name in packed if name.startswith("refs/")}
    for folder, _, names in os.walk(common / "refs"):
        files = (Path(folder, name) for name in names if not name.endswith(".lock"))
        refs |= {str(file.relative_to(common)): _read(file) for file in files}
    wanted = ("refs/heads/", "refs/tags/", "refs/stash", "refs/remotes/")
    return {name: target for name, target in refs.items() if name.startswith(wanted)}


def _read(file: Path) -> str:
    try:
        return os.fsdecode(file.read_bytes()).strip()
    except OSError:
        return ""


def _stamp(file: Path) -> tuple[int, ...] | None:
    try:
        return stamp_of(file.stat())
    except OSError:
        return None


def _paths(output: bytes) -> list[str]:
    return os.fsdecode(output).split("\0")[:-1]
