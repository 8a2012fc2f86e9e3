"""Find the files that rules forbid, and those of them that a call would write.

A call's own words give only some of them. The rest are behind a glob, a link, a folder, one of
git's commands, or another worktree of the same repository.
"""

import glob
import os
import subprocess
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

from revise_proxy.core.bans import Ban
from revise_proxy.policy.claims import Claims
from revise_proxy.policy.shell.targets import Target, When
from revise_proxy.policy.shell.words import unescaped

# Beyond these, a breach is left to the snapshot after the step.
_MAX_FILES = 20_000
_GIT_SECONDS = 3


@dataclass
class ForbiddenFiles:
    """The files that some rules forbid. A *name* is a path as rules spell it."""

    root: Path
    bans: Sequence[Ban]

    def names_written(self, targets: Iterable[Target]) -> list[str]:
        names = (self.name_of(path) for target in targets for path in self._written(target))
        return list(dict.fromkeys(filter(None, names)))

    def name_of(self, path: Path) -> str | None:
        """The name by which the file at this absolute path is forbidden, if it is."""
        names = [str(path.relative_to(t)) for t in self._trees if path.is_relative_to(t)]
        names += (
            str(name / path.relative_to(real))
            for name, real in self._behind_links
            if path.is_relative_to(real)
        )
        names.append(str(path))
        return next((name for name in names if any(ban.covers(name) for ban in self.bans)), None)

    def spelt_out(self, folder: Path) -> Iterator[Path]:
        """The paths that rules give with no wildcard, then the files in those that are folders.

        They are those of the workspace, and of the worktree that `folder` is in.
        """
        trees = [tree for tree in self._trees if tree == self.root or folder.is_relative_to(tree)]
        named = [tree / name for tree in trees for name in self._literal_names]
        yield from named
        for path in named:
            yield from _files_in(path)

    def _written(self, target: Target) -> Iterator[Path]:
        if target.when is When.ALWAYS:
            matches = glob.iglob(target.glob, recursive=True, include_hidden=True)  # noqa: PTH207
            for path in [*islice(matches, _MAX_FILES)] or [unescaped(target.glob)]:
                yield Path(path)
                if target.recursive and not Path(path).is_symlink():
                    yield from self._perhaps_forbidden_in(Path(path))
        elif target.when is not When.PERHAPS:
            within = Claims((f"{target.glob}/**",))
            yield from (path for path in self._changed_by_git(target) if within.covers(str(path)))

    def _perhaps_forbidden_in(self, folder: Path) -> Iterator[Path]:
        named = (tree / name for tree in self._trees for name in self._literal_names)
        yield from (p for p in named if p.is_relative_to(folder) and os.path.lexists(p))
        yield from (real for _, real in self._behind_links if real.is_relative_to(folder))
        if len(self._literal_names) < len(self.bans):
            yield from islice(_files_in(folder), _MAX_FILES)

    def _changed_by_git(self, target: Target) -> Iterator[Path]:
        """Git is run only in the user's own trees, since a repository's config can run programs."""
        trees = [_top_of(tree) for tree in self._trees]
        start = Path(unescaped(target.glob))
        top = max(filter(start.is_relative_to, trees), key=lambda t: len(t.parts), default=None)
        if top is None:
            return
        ignored = "matching" if target.when is When.UNTRACKED_OR_IGNORED else "no"
        for entry in _git(
            top, "status", "-z", "--porcelain", "--no-renames", "-uall", f"--ignored={ignored}"
        ):
            if (entry[:2] in ("??", "!!")) != (target.when is When.MODIFIED):
                yield top / entry[3:]
                if entry.endswith("/"):
                    yield from self._perhaps_forbidden_in(top / entry[3:])
        if target.commit:
            differing = _git(
                top,
                "diff-tree",
                "-z",
                "-r",
                "--name-only",
                "--end-of-options",
                "HEAD",
                target.commit,
            )
            yield from (top / path for path in differing)

    @cached_property
    def _literal_names(self) -> list[str]:
        return [ban.path for ban in self.bans if ban.path and not {"*", "?"} & set(ban.path)]

    @cached_property
    def _behind_links(self) -> list[tuple[str, Path]]:
        real = ((name, Path(os.path.realpath(self.root / name))) for name in self._literal_names)
        return [(name, path) for name, path in real if path != self.root / name]

    @cached_property
    def _trees(self) -> list[Path]:
        """The workspace, and the same folder in each other worktree of its repository."""
        top = _top_of(self.root)
        listed = _git(top, "worktree", "list", "-z", "--porcelain") if _has_worktrees(top) else []
        tops = (line.removeprefix("worktree ") for line in listed if line.startswith("worktree "))
        return list(
            dict.fromkeys([self.root, *(t / self.root.relative_to(top) for t in map(Path, tops))])
        )


def _files_in(path: Path) -> Iterator[Path]:
    for folder, _, names in os.walk(path):
        yield from (Path(folder, name) for name in names)


def _top_of(folder: Path) -> Path:
    return next((f for f in (folder, *folder.parents) if os.path.lexists(f / ".git")), folder)


def _has_worktrees(top: Path) -> bool:
    return (top / ".git").is_file() or (top / ".git" / "worktrees").is_dir()


def _git(top: Path, *arguments: str) -> list[str]:
    """The entries that a command lists, or none if it fails. It writes nothing."""
    words = ["git", "--no-optional-locks", "-c", "core.fsmonitor=false", *arguments]
    environment = {name: v for name, v in os.environ.items() if not name.startswith("GIT_")}
    try:
        done = subprocess.run(
            words, cwd=top, env=environment, capture_output=True, timeout=_GIT_SECONDS, check=True
        )
    except (OSError, ValueError, subprocess.SubprocessError):
        return []
    return [os.fsdecode(entry) for entry in done.stdout.split(b"\0") if entry]
