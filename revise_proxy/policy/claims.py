"""The paths that a step claims: those that its own words say it writes.

A change to a claimed path is the step's. Any other change may be the user's own save.
"""

import glob
import os
import posixpath
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path

from revise_proxy.policy.shell.git import WHOLE_TREE
from revise_proxy.policy.shell.parser import parse
from revise_proxy.policy.shell.targets import Target, When
from revise_proxy.policy.shell.words import UNKNOWN, unescaped
from revise_proxy.policy.shell.writers import written_by


@dataclass(frozen=True, slots=True)
class Claims:
    """Globs from the workspace's root, in which `**` stands for any folders, or none."""

    globs: tuple[str, ...] = ()

    @classmethod
    def of_paths(cls, paths: Iterable[str]) -> "Claims":
        """For a call that declares its files or folders."""
        return cls(tuple(posixpath.join(glob.escape(path), "**") for path in paths))

    @classmethod
    def of_targets(cls, targets: Iterable[Target]) -> "Claims":
        """These globs are absolute, and so cover absolute paths."""
        globs = (posixpath.join(t.glob, "**") if t.recursive else t.glob for t in targets)
        return cls(tuple(dict.fromkeys(globs)))

    def covers(self, path: str) -> bool:
        """`path` is a changed file, from the workspace's root."""
        return any(_matches(each.split("/"), path.split("/")) for each in self.globs)


def claims_of(line: str, root: str, cwd: str = "") -> Claims:
    """What a command line claims. Ask before it runs, since links and folders are looked up."""
    return claims_within(root, targets_of(line, root, cwd))


def claims_within(root: str, targets: Iterable[Target]) -> Claims:
    """The targets that are inside `root`, as globs that start there."""
    inside = posixpath.join(glob.escape(os.path.realpath(root)), "")
    globs = Claims.of_targets(targets).globs
    return Claims(tuple(each.removeprefix(inside) for each in globs if each.startswith(inside)))


def targets_of(line: str, root: str, cwd: str = "") -> Iterator[Target]:
    """What a command line writes, as absolute globs with their links resolved."""
    for command in parse(line).commands:
        folder = Path(root, cwd, command.folder or "")
        try:
            for target in written_by(command, folder):
                if command.folder is not None or target.glob.startswith("/"):
                    yield from _resolved(target, folder)
        except ValueError:  # a path with a NUL or half an emoji in it, which no file can have
            continue


def targets_of_path(path: Path) -> list[Target]:
    """What a tool writes that declares this absolute path."""
    try:
        return list(_resolved(Target(glob.escape(str(path)), recursive=True), path.parent))
    except ValueError:  # no file can have this name
        return []


def _resolved(target: Target, folder: Path) -> Iterator[Target]:
    pattern = posixpath.join(glob.escape(str(folder)), target.glob)
    if UNKNOWN in target.glob:
        target = replace(target, when=When.PERHAPS)
    start, whole_tree, rest = pattern.partition(f"/{WHOLE_TREE}")
    if whole_tree:
        pattern = posixpath.join(glob.escape(_top_of_repository(unescaped(start))), rest)
    # The shell takes `app/[id]/page.tsx` literally if it matches nothing as a glob.
    paths = [unescaped(pattern)]
    if glob.escape(paths[0]) != pattern:
        yield replace(target, glob=_with_real_start(pattern))
        paths = [*filter(posixpath.islink, glob.glob(pattern))]  # noqa: PTH207
        paths += [unescaped(pattern)] * (not {"*", "?"} & set(target.glob))
    for path in paths:
        parent, name = posixpath.split(path)
        if name not in ("", ".", ".."):
            yield replace(target, glob=glob.escape(posixpath.join(os.path.realpath(parent), name)))
        if target.follows_link or name in ("", ".", ".."):
            yield replace(target, glob=glob.escape(os.path.realpath(path)))


def _with_real_start(pattern: str) -> str:
    """Resolve the links in the folders before the first wildcard."""
    parts = pattern.split("/")
    wild = next(at for at, part in enumerate(parts) if glob.escape(unescaped(part)) != part)
    start = os.path.realpath(unescaped("/".join(parts[:wild])) or "/")
    return posixpath.normpath(posixpath.join(glob.escape(start), *parts[wild:]))


def _top_of_repository(folder: str) -> str:
    start = Path(os.path.realpath(folder))
    return str(next((f for f in (start, *start.parents) if posixpath.exists(f / ".git")), start))


def _matches(globs: Sequence[str], names: Sequence[str]) -> bool:
    if not globs:
        return not names
    if globs[0] == "**":
        return any(_matches(globs[1:], names[skip:]) for skip in range(len(names) + 1))
    return bool(names) and fnmatchcase(names[0], globs[0]) and _matches(globs[1:], names[1:])
