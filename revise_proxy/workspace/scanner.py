"""Keeps the manifest of one tree up to date, and gives what it finds to the steps that are open."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from revise_proxy.config.schema import SnapshotsConfig
from revise_proxy.workspace.attribution import OpenStep, attribute
from revise_proxy.workspace.entries import Entry
from revise_proxy.workspace.errors import TooLarge, WorkspaceError
from revise_proxy.workspace.manifest import Manifest
from revise_proxy.workspace.objects import Objects
from revise_proxy.workspace.repositories import Repositories
from revise_proxy.workspace.steps import write_whole


class Scanner:
    """Looks at the tree. After a failure it forgets all that it knew, and starts afresh."""

    def __init__(
        self, root: Path, state_dir: Path, objects: Objects, limits: SnapshotsConfig
    ) -> None:
        self.root = root
        self.abandoned = False  # set from another thread, to end a long scan
        self.manifest: Manifest | None = None
        self.open_steps: list[OpenStep] = []
        self._state_dir = state_dir
        self._objects = objects
        self._limits = limits
        self._hashes = objects.folder.with_name("hashes.json")
        self._repositories = Repositories(root, objects.folder)
        self._bytes_read = 0

    def catch_up(self, paths: Sequence[str] | None, adopt: bool = True) -> Manifest:
        """Look at these paths, or with None at the whole tree."""
        with self._looking() as manifest:
            changes = manifest.scan() if paths is None else manifest.look(paths, adopt)
            attribute(changes, self.open_steps)
            return manifest

    def take_as_ours(self, paths: Sequence[str]) -> None:
        """What an undo has written is no open step's change."""
        with suppress(WorkspaceError), self._looking() as manifest:
            manifest.look(paths)

    def git_state(self) -> dict[str, str]:
        with self._looking() as manifest:
            return self._repositories.state(manifest.nested_repositories)

    def save_hashes(self) -> None:
        """So that the next start reads only the files that have changed."""
        if (manifest := self.manifest) is not None:
            hashes = manifest.hashes
            manifest.hashes = {path: hashes[path] for path in hashes.keys() & manifest.entries}
            write_whole(self._hashes, json.dumps(manifest.hashes))

    @contextmanager
    def _looking(self) -> Iterator[Manifest]:
        try:
            self._bytes_read = 0
            if self.manifest is None:
                self.manifest = self._first_snapshot()
                self.save_hashes()
            yield self.manifest
        except (OSError, RecursionError, WorkspaceError) as error:
            # The manifest may now name contents that were never stored, so it starts afresh.
            self.manifest = None
            self.open_steps.clear()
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
            stored, known = self._objects.sizes(), json.loads(self._hashes.read_bytes()).items()
            entries = ((path, tuple(stamp), Entry(*entry)) for path, (stamp, entry) in known)
            manifest.hashes = {path: (stamp, e) for path, stamp, e in entries if e.blob in stored}
        manifest.scan(first=True)
        return manifest

    def _count(self, size: int) -> None:
        self._bytes_read += size
        if self.abandoned:
            raise WorkspaceError("the proxy is stopping")
        if self._bytes_read > self._limits.max_size:
            raise TooLarge(
                "the files are larger than `snapshots.max_size`; raise that, or ignore a folder"
            )
