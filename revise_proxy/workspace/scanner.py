"""Keeps the manifest of one tree up to date, and gives what it finds to the steps that are open."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from revise_proxy.workspace.attribution import OpenStep, attribute
from revise_proxy.workspace.entries import Change, Entry
from revise_proxy.workspace.errors import TooLarge, WorkspaceError
from revise_proxy.workspace.manifest import Hashes, Manifest
from revise_proxy.workspace.repositories import Repositories
from revise_proxy.workspace.steps import blobs_of, write_whole
from revise_proxy.workspace.store import Store

OVER_MAX_SIZE = "the files are larger than `snapshots.max_size`; raise that, or ignore a folder"


class Scanner:
    """Looks at the tree. After a failure it forgets all that it knew, and starts afresh."""

    def __init__(self, root: Path, store: Store, hashes_file: Path | None = None) -> None:
        self.root = root
        self.abandoned = False  # set from another thread, to end a long scan
        self.manifest: Manifest | None = None
        self.open_steps: list[OpenStep] = []
        self._state_dir = store.state_dir
        self._objects = store.objects
        self._limits = store.limits
        self._hashes = hashes_file
        self._repositories = Repositories(root, store.objects.folder)
        self._bytes_read = 0

    @property
    def blobs(self) -> set[str]:
        """The contents that a step which begins or ends now may need."""
        entries = self.manifest.entries.values() if self.manifest else ()
        changes = [change for step in self.open_steps for change in step.changes]
        return blobs_of([*(Change("", entry, None) for entry in entries), *changes])

    def catch_up(
        self, paths: Sequence[str] | None, adopt: bool = True, suspects: Sequence[str] = ()
    ) -> Manifest:
        """Look at these paths, or with None at the whole tree."""
        with self._looking() as manifest:
            if paths is None:
                attribute(manifest.scan(suspects=suspects), self.open_steps)
            else:
                attribute(manifest.look(paths, adopt), self.open_steps)
            return manifest

    def forget(self) -> None:
        """The next look starts afresh."""
        if self.manifest is not None:
            self.manifest.watcher.close()
        self.manifest = None
        self.open_steps.clear()

    def take_as_ours(self, paths: Sequence[str]) -> None:
        """What an undo has written is no open step's change."""
        with suppress(WorkspaceError), self._looking() as manifest:
            manifest.look(paths)

    def git_state(self) -> dict[str, str]:
        with self._looking() as manifest:
            return self._repositories.state(manifest.nested_repositories)

    def save_hashes(self) -> None:
        """So that the next start reads only the files that have changed."""
        if (manifest := self.manifest) is not None and self._hashes is not None:
            hashes = manifest.hashes
            manifest.hashes = {path: hashes[path] for path in hashes.keys() & manifest.entries}
            write_whole(self._hashes, json.dumps(manifest.hashes))

    @contextmanager
    def _looking(self) -> Iterator[Manifest]:
        if not self.root.is_dir():
            raise WorkspaceError(
                f"{self.root} has been moved or deleted; put it back to undo there"
            )
        try:
            self._bytes_read = 0
            if self.manifest is None:
                self.manifest = self._first_snapshot()
                self.save_hashes()
            yield self.manifest
        except (OSError, RecursionError, WorkspaceError) as error:
            # The manifest may now name contents that were never stored, so it starts afresh.
            self.forget()
            kind = TooLarge if isinstance(error, TooLarge) else WorkspaceError
            raise kind(f"the snapshot failed: {error}") from None

    def _first_snapshot(self) -> Manifest:
        self._repositories = Repositories(self.root, self._objects.folder)
        inside = self._state_dir.is_relative_to(self.root)
        left_out = str(self._state_dir.relative_to(self.root)) if inside else None
        manifest = Manifest(
            str(self.root),
            self._objects,
            self._repositories,
            self._limits.max_file,
            left_out,
            self._count,
        )
        with suppress(OSError, ValueError, TypeError, AttributeError):  # it is only a cache
            manifest.hashes = self._saved_hashes()
        manifest.scan(first=True)
        return manifest

    def _saved_hashes(self) -> Hashes:
        if self._hashes is None:
            return {}
        known, stored = json.loads(self._hashes.read_bytes()).items(), self._objects.sizes()
        entries = ((path, tuple(stamp), Entry(*entry)) for path, (stamp, entry) in known)
        return {path: (stamp, entry) for path, stamp, entry in entries if entry.blob in stored}

    def _count(self, size: int) -> None:
        self._bytes_read += size
        if self.abandoned:
            raise WorkspaceError("the proxy is stopping")
        if self._bytes_read > self._limits.max_size:
            raise TooLarge(OVER_MAX_SIZE)
