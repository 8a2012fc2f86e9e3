"""Which paths may have changed, by Linux's file events, so that a scan can skip the others.

The kernel queues an event before the write that causes it returns. So reading the queue to its
end is a barrier: every write that has ended by then is in it. Whenever the events may not be
the whole story, the answer is None, and the caller scans everything.
"""

import errno
import os
import posixpath
import sys
import weakref
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

if sys.platform == "linux":
    from inotify_simple import INotify, flags

# On a network or a virtual machine's shared folder, another machine's writes raise no event.
_LOCAL_FILE_SYSTEMS = (
    *("ext2", "ext3", "ext4", "xfs", "btrfs", "bcachefs", "f2fs", "zfs", "tmpfs", "overlay"),
)
_WATCH_LIMIT = Path("/proc/sys/fs/inotify/max_user_watches")
_SHARE_OF_WATCHES = 4  # The limit is per user, and their editor needs watches too.


class Watcher:
    """Watches nothing, and knows of no changes. It is used where there are no file events."""

    def watch(self, folder: str) -> None:
        """Call this before listing the folder, so that no change falls between the two."""

    def unwatch(self, folder: str) -> None:
        """The folder is gone, or has moved."""

    def changed(self) -> set[str] | None:
        """The paths to look at since the last call, each with all below it. None is every path."""
        return None

    def was_closed(self, path: str) -> bool:
        """Whether the program that last wrote the file is known to have closed it."""
        return False

    def close(self) -> None:
        """Give the watches back."""


def watcher_of(root: str) -> Watcher:
    if sys.platform != "linux":
        return Watcher()
    try:
        return _InotifyWatcher(root)
    except OSError:  # The user's other programs have taken every queue.
        return Watcher()


class _InotifyWatcher(Watcher):
    def __init__(self, root: str) -> None:
        self._root = root
        self._max_watches = int(_WATCH_LIMIT.read_text()) // _SHARE_OF_WATCHES
        self._mask = flags.CREATE | flags.DELETE | flags.MOVED_FROM | flags.MOVED_TO
        self._mask |= flags.MODIFY | flags.ATTRIB | flags.CLOSE_WRITE | flags.ONLYDIR
        self._mask |= flags.DONT_FOLLOW | flags.EXCL_UNLINK
        self._folders: dict[int, str] = {}  # by watch
        self._watches: dict[str, int] = {}  # by folder
        self._closed_files: set[str] = set()
        self._ground = self._look_at_ground()
        self._queue = INotify()
        self._close_queue = weakref.finalize(self, self._queue.close)

    def watch(self, folder: str) -> None:
        if self._queue.closed:
            return
        try:
            watch = self._queue.add_watch(f"{self._root}/{folder}", self._mask)
        except OSError as error:
            # A folder that is gone or unreadable cannot be listed either.
            if error.errno not in (errno.ENOENT, errno.ENOTDIR, errno.EACCES):
                self.close()
            return
        if self._watches.get(folder) != watch:
            self.unwatch(folder)
        self._folders[watch], self._watches[folder] = folder, watch
        if len(self._watches) > self._max_watches:
            self.close()

    def unwatch(self, folder: str) -> None:
        # A watch moves with its folder, and may be known under the new name already.
        watch = self._watches.pop(folder, -1)
        if self._folders.get(watch) == folder:
            del self._folders[watch]
            with suppress(OSError):  # It went with the folder.
                self._queue.rm_watch(watch)

    def changed(self) -> set[str] | None:
        if self._queue.closed:
            return None
        paths = self._read_queue()
        earlier, self._ground = self._ground, self._look_at_ground()
        if paths is None or self._ground != earlier or not self._ground.is_local:
            self._closed_files.clear()
            return None
        return paths | self._ground.mounts_inside

    def was_closed(self, path: str) -> bool:
        return path in self._closed_files

    def close(self) -> None:
        self._close_queue()
        for known in (self._folders, self._watches, self._closed_files):
            known.clear()

    def _read_queue(self) -> set[str] | None:
        paths, self._closed_files = set(), set()
        for event in self._queue.read(timeout=0):
            if event.mask & flags.Q_OVERFLOW:
                return None
            if event.mask & flags.IGNORED and self._folders.get(event.wd) == "":
                return None  # The root was deleted, and a new one may have the same inode.
            if event.name and event.wd in self._folders:
                paths.add(path := posixpath.join(self._folders[event.wd], event.name))
                if event.mask & flags.CLOSE_WRITE:
                    self._closed_files.add(path)
                else:
                    self._closed_files.discard(path)
        return paths

    def _look_at_ground(self) -> "_Ground":
        mounts = {each.mountpoint: each.fstype for each in psutil.disk_partitions(all=True)}
        root, status = Path(self._root), os.lstat(self._root)
        kind = next((mounts[f] for f in map(str, (root, *root.parents)) if f in mounts), "")
        prefix = f"{self._root}/"
        inside = frozenset(m.removeprefix(prefix) for m in mounts if m.startswith(prefix))
        return _Ground((status.st_dev, status.st_ino), kind in _LOCAL_FILE_SYSTEMS, inside)


class _Ground(NamedTuple):
    """What the watches stand on. No event tells of a change to it."""

    root_id: tuple[int, int]
    is_local: bool
    mounts_inside: frozenset[str]  # always looked at, since they can be written from elsewhere
