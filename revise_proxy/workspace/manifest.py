"""Every path of the tree as it was last seen, and so what has changed since.

Ignored files are versioned, since `.env` matters. Ignored folders are not looked into, except
for the paths in them that are *pinned*: those that a tool declares, or that the user's git
tracks. A folder that has been looked into stays so, even if it comes to be ignored.
"""

import os
import stat
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from revise_proxy.workspace.entries import (
    IGNORED,
    WORKTREE,
    Change,
    Entry,
    folders_above,
    is_folder,
    is_within,
    read_entry,
    stamp_of,
    status_of,
)
from revise_proxy.workspace.objects import Objects, blob_id
from revise_proxy.workspace.repositories import Repositories
from revise_proxy.workspace.watcher import watcher_of

# A file can change again within one tick of its file system's clock, and keep its stamp.
_TICK_NS = 2 * 10**9
_MAX_HINTS = 5000  # A path costs far more to look at singly than in a walk.

Hashes = dict[str, tuple[tuple[int, ...], Entry]]


class Manifest:
    """One tree's paths. Each look at the tree updates them, and returns what has changed."""

    def __init__(
        self,
        root: str,
        objects: Objects,
        repositories: Repositories,
        file_limit: int,
        left_out: str | None,
        on_read: Callable[[int], None],
    ) -> None:
        self.entries: dict[str, Entry] = {}
        self.hashes: Hashes = {}  # what need not be read again, while its stamp stays the same
        self.nested_repositories: set[str] = set()
        self.closed_folders: set[str] = set()  # those that are not looked into
        self.watcher = watcher_of(root)
        self._root = root
        self._objects = objects
        self._repositories = repositories
        self._file_limit = file_limit
        self._left_out = left_out
        self._on_read = on_read
        self._children: dict[str, set[str]] = {"": set()}  # of each folder that is looked into
        self._pins: set[str] = set()
        self._hard_links: set[str] = set()  # A write under another name raises no event for these.

        self._changes: list[Change] = []
        self._unopened: dict[str, tuple[int, bool]] = {}  # folders, until git says if ignored
        self._store: Callable[[bytes], None] = lambda content: None

    def scan(self, first: bool = False, suspects: Iterable[str] = ()) -> list[Change]:
        """Find every change. `suspects` are looked at even if no file event names them."""
        with self._looking() as changes:
            hints = self.watcher.changed()
            if first or hints is None or not self._follow(hints | (self.entries.keys() & suspects)):
                self._walk("", quiet=first)
            self._open_folders()
            for path in self._pins:
                self._look_at_pin(path, quiet=False)
            for path in self._repositories.newly_tracked_though_ignored():
                self._pin(path, quiet=True)
        return changes

    def look(self, paths: Iterable[str], adopt: bool = False) -> list[Change]:
        """Scan only these. With `adopt`, one first seen inside a closed folder is no change."""
        with self._looking() as changes:
            for path in paths:
                for each in (*folders_above(path), path):
                    if (parent := each.rpartition("/")[0]) not in self._children:
                        break
                    status = status_of(self._root, each)
                    if each in self.closed_folders and status and stat.S_ISDIR(status.st_mode):
                        break
                    self._children[parent].add(each)
                    self._visit(each, status, quiet=False, deep=each == path)
                    self._open_folders()
                self._pin(path, quiet=adopt)
        return changes

    @contextmanager
    def _looking(self) -> Iterator[list[Change]]:
        self._changes = []
        with self._objects.storing() as self._store:
            yield self._changes

    def _follow(self, hints: set[str]) -> bool:
        """Look at these paths. False if that is not enough, and the whole tree must be walked."""
        hard_links = set(self._hard_links)
        new_rules = any(path.rpartition("/")[2] == ".gitignore" for path in hints)
        if self._repositories.outer_rules_changed() or new_rules:
            hints |= self.closed_folders
        hints |= hard_links
        if len(hints) > _MAX_HINTS:
            return False
        for path in sorted(hints):  # a folder before what is in it
            if (siblings := self._children.get(path.rpartition("/")[0])) is not None:
                status = status_of(self._root, path)
                (siblings.add if status else siblings.discard)(path)
                self._visit(path, status, quiet=False)
        self._open_folders()
        return self._hard_links <= hard_links  # Only a walk finds a new link's other names.

    def _walk(self, folder: str, quiet: bool) -> None:
        prefix, found = f"{folder}/" if folder else "", {}
        self.watcher.watch(folder)
        try:
            with os.scandir(f"{self._root}/{folder}") as listing:
                for item in listing:
                    try:
                        found[prefix + item.name] = item.stat(follow_symlinks=False)
                    except FileNotFoundError:
                        continue
        except (FileNotFoundError, NotADirectoryError):
            pass
        except OSError:
            if not folder:
                raise
            self._forget_below(folder, quiet=True)  # what cannot be read has not been deleted
            self._set(folder, Entry(stat.S_IFDIR, gap="unreadable"), quiet)
            return
        for path in self._children[folder] - found.keys():
            self._visit(path, None, quiet)
        self._children[folder] = set(found)
        hashes, entries = self.hashes, self.entries
        for path, status in found.items():
            known = hashes.get(path)
            if known is None or known[0] != stamp_of(status) or path not in entries:
                self._visit(path, status, quiet)

    def _visit(
        self, path: str, status: os.stat_result | None, quiet: bool, deep: bool = True
    ) -> None:
        parent, _, name = path.rpartition("/")
        if path == self._left_out:
            return
        if name == ".git":
            (self.nested_repositories.add if status else self.nested_repositories.discard)(parent)
            self._set(path, status and Entry(stat.S_IFDIR, gap="a repository"), quiet)
        elif status is None or not stat.S_ISDIR(status.st_mode):
            self._forget_below(path, quiet)
            self._set(path, status and self._read(path, status), quiet)
        elif path not in self._children:
            self._unopened[path] = status.st_mode, quiet
        else:
            self._set(path, Entry(status.st_mode), quiet)
            if deep:
                self._walk(path, quiet)

    def _open_folders(self) -> None:
        while self._unopened:
            folders, self._unopened = self._unopened, {}
            ignored = self._repositories.ignored(folders)
            for folder, (mode, quiet) in folders.items():
                if folder in ignored:
                    self._set(folder, Entry(stat.S_IFDIR, gap=IGNORED), quiet)
                elif self._repositories.is_another_worktree(folder):
                    self._set(folder, Entry(stat.S_IFDIR, gap=WORKTREE), quiet)
                elif not os.access(f"{self._root}/{folder}", os.R_OK | os.X_OK):
                    self._set(folder, Entry(stat.S_IFDIR, gap="unreadable"), quiet)
                else:
                    # What was in a closed folder all along has not just been created.
                    was_closed = folder in self.closed_folders
                    self._set(folder, Entry(mode), quiet)
                    self._children[folder] = set()
                    self._walk(folder, quiet or was_closed)

    def _pin(self, path: str, quiet: bool) -> None:
        if ".git" in path.split("/") or is_within(path, self._left_out or "/"):
            return
        if path in self._pins or not self.closed_folders.isdisjoint(folders_above(path)):
            self._look_at_pin(path, quiet and path not in self._pins)
            self._pins.add(path)

    def _look_at_pin(self, path: str, quiet: bool) -> None:
        if path.rpartition("/")[0] not in self._children:
            status = status_of(self._root, path)
            entry = status and self._read(path, status)
            self._set(path, Entry(stat.S_IFDIR, gap=IGNORED) if is_folder(entry) else entry, quiet)

    def _forget_below(self, folder: str, quiet: bool) -> None:
        self.watcher.unwatch(folder)
        for path in self._children.pop(folder, ()):
            self._visit(path, None, quiet)

    def _read(self, path: str, status: os.stat_result) -> Entry | None:
        stamp, known = stamp_of(status), self.hashes.pop(path, None)
        before = self.entries.get(path)
        is_linked = status.st_nlink > 1 and stat.S_ISREG(status.st_mode)
        (self._hard_links.add if is_linked else self._hard_links.discard)(path)

        def store(content: bytes) -> str:
            self._on_read(len(content))
            if (blob := blob_id(content)) != (before and before.blob):
                self._store(content)
            return blob

        entry = known[1] if known and known[0] == stamp else None
        entry = entry or read_entry(f"{self._root}/{path}", status, self._file_limit, store)
        if entry and not entry.gap and time.time_ns() - status.st_ctime_ns > _TICK_NS:
            self.hashes[path] = stamp, entry
        return entry

    def _set(self, path: str, entry: Entry | None, quiet: bool) -> None:
        before = self.entries.get(path)
        if entry == before:
            return
        if entry is None:
            del self.entries[path]
        else:
            self.entries[path] = entry
        if entry is None or is_folder(entry):
            self.hashes.pop(path, None)
            self._hard_links.discard(path)
        closed = entry is not None and entry.gap and is_folder(entry)
        (self.closed_folders.add if closed else self.closed_folders.discard)(path)
        if not quiet:
            gaps = (side.gap for side in (before, entry) if side is not None and side.gap)
            self._changes.append(Change(path, before, entry, next(gaps, "")))
