"""The state of one path. A path is relative to the workspace, and `None` means absent."""

import errno
import os
import stat
import unicodedata
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

IGNORED = "an ignored folder"
WORKTREE = "another worktree"
TOO_LARGE = "over the size cap"


class Entry(NamedTuple):
    """A file, link or folder as a snapshot has it."""

    mode: int  # all of `st_mode`, since git keeps only one of its permission bits
    blob: str = ""  # of a file's content or a link's target
    gap: str = ""  # why it is not versioned. `blob` then only tells that it has changed


class Change(NamedTuple):
    """One path before and after a step."""

    path: str
    before: Entry | None
    after: Entry | None
    gap: str = ""  # why it cannot be taken back

    @property
    def inverse(self) -> "Change":
        return self._replace(before=self.after, after=self.before)

    @property
    def is_of_a_folder(self) -> bool:
        return all(entry is None or is_folder(entry) for entry in (self.before, self.after))


def is_folder(entry: Entry | None) -> bool:
    return entry is not None and stat.S_ISDIR(entry.mode)


def is_file(entry: Entry | None) -> bool:
    return entry is not None and stat.S_ISREG(entry.mode) and not entry.gap


def folders_above(path: str) -> Iterator[str]:
    """From the outermost."""
    return (path[:at] for at, letter in enumerate(path) if letter == "/")


def is_within(path: str, folder: str) -> bool:
    return not folder or path == folder or path.startswith(f"{folder}/")


def status_of(root: str, path: str) -> os.stat_result | None:
    """Of exactly this name. No link is followed, so nothing outside the tree is ever reached."""
    folder, status = root, None
    try:
        for name in path.split("/"):
            if status is not None and not stat.S_ISDIR(status.st_mode):
                return None
            status = os.lstat(f"{folder}/{name}")
            if _stored_name(folder, name) != name:
                return None
            folder = f"{folder}/{name}"
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.ENOTDIR, errno.ENAMETOOLONG):
            raise
        return None
    return status


def as_stored(path: Path) -> Path:
    """An absolute path, with each name that exists spelt as its folder lists it."""
    found = Path(path.anchor)
    for name in path.parts[1:]:
        try:
            exists = os.path.lexists(found / name)
            found /= _stored_name(str(found), name) if exists else name
        except OSError:
            found /= name
    return found


def _stored_name(folder: str, name: str) -> str:
    """Of a file that exists. On macOS, `readme.md` opens `README.md`, and é has two spellings."""
    swapped = name.swapcase()
    if name.isascii() and (swapped == name or not os.path.lexists(f"{folder}/{swapped}")):
        return name
    names = os.listdir(folder)
    if name in names:
        return name
    return next((other for other in names if _folded(other) == _folded(name)), name)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFD", name).casefold()


def stamp_of(status: os.stat_result) -> tuple[int, ...]:
    """With the change time, which catches an edit that puts the old modification time back."""
    return status.st_ctime_ns, status.st_mtime_ns, status.st_size, status.st_ino, status.st_mode


def read_entry(
    file: str, status: os.stat_result, limit: int, store: Callable[[bytes], str]
) -> Entry | None:
    def not_versioned(why: str) -> Entry:
        return Entry(status.st_mode, f"{status.st_size}-{status.st_mtime_ns}", why)

    if stat.S_ISDIR(status.st_mode):
        return Entry(status.st_mode)
    if not (stat.S_ISREG(status.st_mode) or stat.S_ISLNK(status.st_mode)):
        return Entry(status.st_mode, gap="a special file")
    try:
        if stat.S_ISLNK(status.st_mode):
            content = os.readlink(os.fsencode(file))
        elif status.st_size > limit:
            return not_versioned(TOO_LARGE)
        else:
            with open(os.open(file, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "rb") as opened:
                content = opened.read()
    except OSError as error:
        gone = error.errno in (errno.ENOENT, errno.ENOTDIR)
        return None if gone else not_versioned("unreadable")
    return Entry(status.st_mode, store(content))
