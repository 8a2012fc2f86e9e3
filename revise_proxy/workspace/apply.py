"""Write a plan into the tree. To run it again after a crash finishes it.

Someone may save a file at any moment. So a file is never overwritten, but swapped out, and
what came out is looked at. If it is not what the plan expected, it goes back.
"""

import os
import stat
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from revise_proxy.config.paths import sync
from revise_proxy.workspace.entries import (
    Change,
    Entry,
    folders_above,
    is_folder,
    read_entry,
    status_of,
)
from revise_proxy.workspace.objects import Objects, blob_id
from revise_proxy.workspace.renames import exchange, rename_to_new
from revise_proxy.workspace.steps import blobs_of, sync_folder


class _Changed(Exception):
    """The path is not as the plan found it."""


def apply(
    step: str, writes: Sequence[Change], root: str, objects: Objects, file_limit: int
) -> dict[str, str]:
    """Returns the paths that could not be written, and why."""
    contents = objects.get(blobs_of([write._replace(before=None) for write in writes]))
    writer = _Writer(root, f".revise-{step[:12]}.tmp", contents, file_limit)
    actions: list[tuple[Callable[[Change], None], Change]] = [
        *((writer.clear, write) for write in reversed(writes)),
        *((writer.put, write) for write in writes),
    ]
    failed: dict[str, str] = {}
    for action, write in actions:
        try:
            if write.path not in failed:
                action(write)
        except (_Changed, FileExistsError):
            failed[write.path] = "it was changed meanwhile"
        except OSError as error:
            failed[write.path] = error.strerror or str(error)
    for folder in {Path(root, write.path).parent for write in writes}:
        with suppress(OSError):
            sync_folder(folder)
    return failed


class _Writer:
    def __init__(self, root: str, draft: str, contents: dict[str, bytes], file_limit: int) -> None:
        self._root = root
        self._draft = draft
        self._contents = contents
        self._file_limit = file_limit

    def entry(self, path: str) -> Entry | None:
        status = status_of(self._root, path)
        return status and read_entry(f"{self._root}/{path}", status, self._file_limit, blob_id)

    def clear(self, write: Change) -> None:
        """Remove what is to be gone, or is in the way of something of another kind."""
        draft = self._draft_of(write)
        if self.entry(draft) is not None:  # left by a crash
            self._at(draft).unlink()
        if not _is_cleared(write) or (now := self.entry(write.path)) in (None, write.after):
            return
        if is_folder(now) and is_folder(write.after):
            return  # made before a crash, and still without its mode
        if now != write.before:
            raise _Changed
        if is_folder(now):
            self._at(write.path).rmdir()
            return
        self._at(write.path).rename(self._at(draft))
        if self.entry(draft) != write.before:
            self._at(draft).rename(self._at(write.path))
            raise _Changed
        self._at(draft).unlink()

    def put(self, write: Change) -> None:
        if write.after is None or (now := self.entry(write.path)) == write.after:
            return
        both_folders = is_folder(now) and is_folder(write.after)
        if now != (None if _is_cleared(write) else write.before) and not both_folders:
            raise _Changed
        for folder in folders_above(write.path):
            if (above := self.entry(folder)) is None:
                self._at(folder).mkdir()
            elif not is_folder(above):
                raise _Changed
        target, draft = self._at(write.path), self._at(self._draft_of(write))
        if is_folder(write.after):
            target.mkdir(mode=0o700, exist_ok=True)
            target.chmod(stat.S_IMODE(write.after.mode))
            return
        try:
            self._materialise(draft, write.after)
            if now is None:
                rename_to_new(draft, target)
            elif not exchange(draft, target):
                draft.replace(target)
            elif self.entry(self._draft_of(write)) != now:
                exchange(draft, target)
                raise _Changed
        finally:
            draft.unlink(missing_ok=True)

    def _materialise(self, draft: Path, entry: Entry) -> None:
        content = self._contents[entry.blob]
        if stat.S_ISLNK(entry.mode):
            draft.symlink_to(os.fsdecode(content))
            return
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            file.write(content)
            file.flush()
            os.fchmod(file.fileno(), stat.S_IMODE(entry.mode))
            sync(file.fileno())

    def _draft_of(self, write: Change) -> str:
        folder, slash, _ = write.path.rpartition("/")
        return folder + slash + self._draft

    def _at(self, path: str) -> Path:
        return Path(self._root, path)


def _is_cleared(write: Change) -> bool:
    return write.after is None or is_folder(write.before) != is_folder(write.after)
