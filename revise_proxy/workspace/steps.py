"""What each step changed, and the latest plan to undo or redo it: a file apiece.

These fields are a file format. The journal holds only a step's id and its summary.
"""

import json
import os
import posixpath
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from uuid import uuid4

from revise_proxy.config.paths import replace_file, sync
from revise_proxy.core.values import Json
from revise_proxy.workspace.entries import Change, Entry
from revise_proxy.workspace.errors import WorkspaceError

PRUNED = "its snapshot has been pruned or deleted; see `snapshots:` in the config"

_FORMAT = "1"
_CLOCK_SLACK = 2  # seconds by which a file's time may trail ours


@dataclass(frozen=True, slots=True)
class Step:
    """The stored record of what one call changed in the workspace."""

    owner: str
    changes: list[Change]  # in order. A path comes twice if the step was looked in on meanwhile
    declared: bool
    doubt: str | None
    history: str  # the digest of git's history as the step left it
    moved: list[str]  # the parts of git's state that it changed
    unwatched: list[str]  # folders in which a change would not have been seen
    id: str = field(default_factory=lambda: uuid4().hex)
    at: float = field(default_factory=time.time)
    claimed: frozenset[str] = frozenset()  # of a shell's paths, those that it names
    doubts: dict[str, str] = field(default_factory=dict)  # like `doubt`, for single paths
    tree: str = ""  # the worktree that its paths start at, if that is not the workspace

    def name_of(self, path: str) -> str:
        """One of its paths, as the workspace's user knows it."""
        return posixpath.join(self.tree, path)

    def owns(self, path: str) -> bool:
        """Whether it claims the path, and nothing suggests that another changed it."""
        claims = self.declared or path in self.claimed
        return claims and not self.doubt and path not in self.doubts

    @property
    def covered(self) -> list[Change]:
        """The changes that can be taken back."""
        gaps = {change.path for change in self.changes if change.gap}
        return [change for change in self.changes if change.path not in gaps]

    @property
    def blobs(self) -> set[str]:
        return blobs_of(self.changes)


@dataclass(frozen=True, slots=True)
class PendingWrites:
    """A step's latest undo or redo, and how the step stands once these writes are made."""

    step: str
    undo: bool
    writes: list[Change]
    outcome: str | None = None  # None until it has ended. Earlier releases put a failure here
    undone: list[str] = field(default_factory=list)  # the paths that are taken back
    overwritten: list[Change] = field(default_factory=list)  # the writes that were forced
    left: dict[str, str] = field(default_factory=dict)  # the paths that it leaves out, and why

    def ended(self, failed: dict[str, str]) -> "PendingWrites":
        undone = set(self.undone) - failed.keys() if self.undo else set(failed)
        return replace(
            self,
            writes=[],
            outcome="",
            undone=sorted(undone),
            overwritten=[write for write in self.overwritten if write.path in undone],
            left=self.left | failed,
        )

    def only(self, step: Step) -> "PendingWrites":
        """As far as it concerns a part that was split off."""
        paths = {change.path for change in step.changes}
        return replace(
            self,
            step=step.id,
            undone=[path for path in self.undone if path in paths],
            overwritten=[write for write in self.overwritten if write.path in paths],
            left={path: why for path, why in self.left.items() if path in paths},
        )


def blobs_of(changes: list[Change]) -> set[str]:
    sides = (side for change in changes for side in (change.before, change.after))
    return {side.blob for side in sides if side is not None and side.blob and not side.gap}


class Steps:
    """The folder in which steps, and their unfinished undos, are stored."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._marker = marker = folder / "format"
        # An empty marker was cut short, and every release has written the same format.
        found = marker.read_text(errors="replace").strip() if marker.exists() else ""
        if not found:
            write_whole(marker, _FORMAT)
        elif not found.isdecimal():
            raise WorkspaceError(f"{marker} is damaged; delete it, and it will be made again")
        elif found != _FORMAT:
            raise WorkspaceError(f"{folder} has format {found[:9]!r}; upgrade revise-proxy")

    def exist(self) -> bool:
        return self._marker.exists()

    def ids(self) -> list[str]:
        return [file.stem for file in self._folder.glob("*.step")]

    def planned_at(self, step_id: str) -> float:
        """When the step was last undone or redone, or 0."""
        file = self._folder / f"{step_id}.plan"
        return file.stat().st_mtime if file.exists() else 0

    def save(self, record: Step | PendingWrites) -> None:
        name = f"{record.id}.step" if isinstance(record, Step) else f"{record.step}.plan"
        write_whole(self._folder / name, json.dumps(asdict(record), default=sorted))

    def has(self, step_id: str) -> bool:
        return (self._folder / f"{step_id}.step").exists()

    def step(self, step_id: str) -> Step:
        if (fields := self._load(step_id, "step")) is None:
            raise WorkspaceError(PRUNED)
        claimed = frozenset(fields.get("claimed", ()))
        return Step(**fields | {"changes": _changes(fields["changes"]), "claimed": claimed})

    def plan(self, step_id: str) -> PendingWrites | None:
        if (fields := self._load(step_id, "plan")) is None:
            return None
        changes = {name: _changes(fields.get(name, [])) for name in ("writes", "overwritten")}
        return PendingWrites(**fields | changes)

    def since(self, at: float) -> Iterator[Step]:
        files = (f for f in self._folder.glob("*.step") if f.stat().st_mtime > at - _CLOCK_SLACK)
        return (step for file in files if (step := self.step(file.stem)).at > at)

    def forget(self, step_id: str) -> None:
        for kind in ("step", "plan"):
            (self._folder / f"{step_id}.{kind}").unlink(missing_ok=True)

    def _load(self, step_id: str, kind: str) -> Json:
        file = self._folder / f"{step_id}.{kind}"
        try:
            return json.loads(file.read_bytes())
        except FileNotFoundError:
            return None
        except ValueError:
            raise WorkspaceError(f"{file} is damaged; delete it") from None


def write_whole(file: Path, text: str) -> None:
    """It is on disk when this returns, and no crash leaves half of it."""
    replace_file(file, text)
    sync_folder(file.parent)


def sync_folder(folder: Path | str) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        sync(descriptor)
    finally:
        os.close(descriptor)


def _changes(stored: Json) -> list[Change]:
    return [Change(path, a and Entry(*a), b and Entry(*b), gap) for path, a, b, gap in stored]
