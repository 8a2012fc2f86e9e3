"""One tree, and its versions. Not for two threads at once."""

import json
import os
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from enum import IntEnum
from pathlib import Path
from uuid import uuid4

from revise_proxy.config.schema import SnapshotsConfig
from revise_proxy.core.labels import Trace
from revise_proxy.core.values import JsonObject
from revise_proxy.workspace import summary
from revise_proxy.workspace.apply import apply
from revise_proxy.workspace.attribution import (
    OpenStep,
    attribute,
    is_a_live_database,
    settled_changes,
)
from revise_proxy.workspace.entries import Change, Entry, is_file, is_within
from revise_proxy.workspace.errors import TooLarge, WorkspaceError
from revise_proxy.workspace.manifest import Manifest
from revise_proxy.workspace.objects import Objects
from revise_proxy.workspace.plan import Conflict, make_plan
from revise_proxy.workspace.prediction import explains
from revise_proxy.workspace.repositories import ALWAYS_IGNORED, HISTORY, Repositories
from revise_proxy.workspace.steps import PendingWrites, Step, Steps, blobs_of, write_whole

_NAMED = 5
_LONGEST_STEP_NS = 3600 * 10**9


class Authority(IntEnum):
    """On whose word a step is undone."""

    VERDICT = 0  # a model's or an agent's: only what the call declared, and is known to have done
    RULE = 1  # the user's standing one: also what a shell changed, if it ran alone
    USER = 2


def objection_to(root: Path) -> str | None:
    if Path.home().resolve().is_relative_to(root):
        return f"{root} holds all of your files; start in a project's folder, or set `workspace:`"
    return None if root.is_dir() else f"{root} is not a folder; mend `workspace:`"


class Workspace:
    def __init__(self, root: Path, state_dir: Path, limits: SnapshotsConfig) -> None:
        self.root = root
        self.abandoned = False  # set from another thread, to end a long scan
        self._limits = limits
        self._state_dir = state_dir
        (state_dir / "snapshots").mkdir(mode=0o700, parents=True, exist_ok=True)
        self._steps = Steps(state_dir / "snapshots" / "steps")
        self._objects = Objects(state_dir / "snapshots" / "git")
        self._hashes = state_dir / "snapshots" / "hashes.json"
        self._repositories = Repositories(root, self._objects.folder)
        self._manifest: Manifest | None = None
        self._open: list[OpenStep] = []
        self._bytes_read = 0

    def prepare(self) -> None:
        """Take the first snapshot. Everything else does too, if it finds none."""
        with self._looking():
            pass

    def begin(self, owner: str, paths: Sequence[str] | None) -> OpenStep:
        # An agent that was killed never ends its step, which would put every later one in doubt.
        self._open = [s for s in self._open if time.time_ns() - s.began_ns < _LONGEST_STEP_NS]
        with self._looking() as manifest:
            before = manifest.scan() if paths is None else manifest.look(paths, adopt=True)
            attribute(before, self._open)
            step = OpenStep(
                owner, None if paths is None else tuple(paths), self._git_state(manifest)
            )
        self._open.append(step)
        return step

    def discard(self, step: OpenStep) -> None:
        with suppress(ValueError):
            self._open.remove(step)

    def end(self, step: OpenStep, arguments: JsonObject) -> Trace:
        """The summary of what it changed."""
        if step not in self._open:
            raise WorkspaceError("it ran for over an hour, or a snapshot failed meanwhile")
        try:
            with self._looking() as manifest:
                after = manifest.scan() if step.paths is None else manifest.look(step.paths)
                attribute(after, self._open)
                record = self._record(step, arguments, manifest)
        finally:
            self.discard(step)
        if record.changes:
            self._steps.save(record)
        return summary.summarise(record, self._objects)

    def undo(self, step_id: str, authority: Authority) -> None:
        step = self._steps.step(step_id)
        if authority is not Authority.USER:
            self._check_authority(step, authority)
        self._write(step, [change.inverse for change in reversed(step.changes)], undo=True)

    def redo(self, step_id: str) -> None:
        step = self._steps.step(step_id)
        self._write(step, step.changes, undo=False)

    def resume(self, step_id: str, undo: bool) -> None:
        """Finish an undo or a redo that a crash cut short, or raise what became of it."""
        plan = self._steps.plan(step_id)
        if plan is None or plan.undo != undo:
            raise WorkspaceError("the proxy stopped before it began, so no file was changed")
        if outcome := self._carry_out(plan) if plan.outcome is None else plan.outcome:
            raise WorkspaceError(outcome)

    def split(self, step_id: str, paths: Collection[str]) -> tuple[Trace, Trace] | None:
        """Make two steps of one: the rest, and `paths`. None if those are all of it."""
        step = self._steps.step(step_id)
        chosen = {c.path for c in step.changes if any(is_within(c.path, path) for path in paths)}
        for path in paths:
            if not any(is_within(each, path) for each in chosen):
                raise WorkspaceError(
                    f"it did not change {path}; `revise-proxy diff` shows what did"
                )
        rest, part = (
            replace(
                step,
                id=uuid4().hex,
                changes=[c for c in step.changes if (c.path in chosen) is side],
            )
            for side in (False, True)
        )
        if all(change.is_of_a_folder for change in rest.changes):
            return None
        for half in (rest, part):
            self._steps.save(half)
        return summary.summarise(rest, self._objects), summary.summarise(part, self._objects)

    def diff(self, step_id: str) -> str:
        return summary.as_diff(self._steps.step(step_id), self._objects)

    def prune(self, needed: Collection[str]) -> None:
        """Forget the oldest steps, by age and then by size, except those that are `needed`."""
        if (manifest := self._manifest) is None:
            return
        sizes = self._objects.sizes()
        kept = blobs_of([Change("", entry, None) for entry in manifest.entries.values()])
        kept |= blobs_of([change for step in self._open for change in step.changes])
        room = self._limits.max_size - sum(sizes.get(blob, 0) for blob in kept)
        oldest, expired = time.time() - self._limits.keep_for, []
        for step in sorted(
            self._steps.since(0), key=lambda step: (step.id not in needed, -step.at)
        ):
            room -= sum(sizes.get(blob, 0) for blob in step.blobs - kept)
            if step.id in needed or (step.at >= oldest and room >= 0):
                kept |= step.blobs
            else:
                expired.append(step.id)
        # Packing rewrites the whole store, so a little waste is left for another time.
        waste = sum(size for blob, size in sizes.items() if blob not in kept)
        if expired or waste > sum(sizes.values()) / 4:
            for step_id in expired:
                self._steps.forget(step_id)
            self.save_hashes()
            self._objects.keep_only(kept & sizes.keys())

    def save_hashes(self) -> None:
        """So that the next start reads only the files that have changed."""
        if (manifest := self._manifest) is not None:
            hashes = manifest.hashes
            manifest.hashes = {path: hashes[path] for path in hashes.keys() & manifest.entries}
            write_whole(self._hashes, json.dumps(manifest.hashes))

    @contextmanager
    def _looking(self) -> Iterator[Manifest]:
        try:
            self._bytes_read = 0
            if self._manifest is None:
                self._manifest = self._first_snapshot()
                self.save_hashes()
            yield self._manifest
        except (OSError, RecursionError, WorkspaceError) as error:
            # The manifest may now name contents that were never stored, so it starts afresh.
            self._manifest = None
            self._open.clear()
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

    def _git_state(self, manifest: Manifest) -> dict[str, str]:
        return self._repositories.state(manifest.nested_repositories)

    def _record(self, step: OpenStep, arguments: JsonObject, manifest: Manifest) -> Step:
        changes = settled_changes(step, str(self.root))
        state, declared = self._git_state(manifest), step.paths is not None
        moved = [] if declared else [part for part in state if state[part] != step.git_state[part]]
        unwatched = [] if declared else _worth_naming(manifest.closed_folders)
        record = Step(step.owner, changes, declared, step.doubt, state[HISTORY], moved, unwatched)
        if declared and not step.doubt and (path := self._unexplained(record, arguments)):
            return replace(record, doubt=f"{path} did not come out as the call asked")
        return record

    def _unexplained(self, step: Step, arguments: JsonObject) -> str | None:
        changes = summary.net_changes(step)
        of_files = [c for c in changes if not c.gap and (is_file(c.before) or is_file(c.after))]
        contents = self._objects.get(blobs_of(of_files))
        deleted = b"\n".join(contents[c.before.blob] for c in of_files if c.before and not c.after)
        for path, before, after, _ in of_files:
            old, new = (contents.get(side.blob) if side else None for side in (before, after))
            if not explains(arguments, old, new, deleted):
                return path
        return None

    def _check_authority(self, step: Step, authority: Authority) -> None:
        paths = {change.path for change in step.changes if not change.is_of_a_folder}
        others = (later for later in self._steps.since(step.at) if later.owner != step.owner)
        with self._looking() as manifest:
            history = self._git_state(manifest)[HISTORY]
        if step.doubt:
            why = step.doubt
        elif not step.declared and authority is Authority.VERDICT:
            why = "what a shell changed may include your own saves"
        elif history != step.history or HISTORY in step.moved:
            why = f"{HISTORY} has moved since"
        elif any(change.path in paths for later in others for change in later.changes):
            why = "another agent has changed the same file since"
        else:
            return
        raise WorkspaceError(f"it is undone only on your word, as {why}")

    def _write(self, step: Step, wanted: list[Change], undo: bool) -> None:
        paths = sorted({change.path for change in wanted if not change.gap})
        with self._looking() as manifest:
            attribute(manifest.look(paths, adopt=True), self._open)
        try:
            writes = make_plan(wanted, str(self.root), manifest.entries, self._objects.merge)
        except Conflict as conflict:
            raise WorkspaceError(
                f"nothing was changed, as later changes to {_named(conflict.paths)} conflict; "
                "`--path` takes the other files"
            ) from None
        locked = [w.path for w in writes if not _can_write_beside(self.root / w.path)]
        if locked:
            raise WorkspaceError(f"{_named(locked)} cannot be written, so nothing was changed")
        if live := [w.path for w in writes if is_a_live_database(str(self.root), w.path)]:
            raise WorkspaceError(f"nothing was changed, as the database {_named(live)} is in use")
        self._steps.save(plan := PendingWrites(step.id, undo, writes))
        outcome = self._carry_out(plan)
        with suppress(WorkspaceError), self._looking() as manifest:
            manifest.look(paths)  # these changes are ours, and no open step's
        if outcome:
            raise WorkspaceError(outcome)

    def _carry_out(self, plan: PendingWrites) -> str:
        outcome = apply(plan, str(self.root), self._objects, self._limits.max_file)
        with suppress(OSError):  # it has happened, whether or not the disk can say so
            self._steps.save(replace(plan, writes=[], outcome=outcome))
        return outcome


def _can_write_beside(file: Path) -> bool:
    return not file.parent.is_dir() or os.access(file.parent, os.W_OK)


def _worth_naming(closed: Collection[str]) -> list[str]:
    """The user's own folders come before tools' caches."""
    folders = [folder for folder in closed if folder.rpartition("/")[2] != ".git"]
    folders.sort(key=lambda f: (f.rpartition("/")[2] in ALWAYS_IGNORED, f.count("/"), f))
    more = [f"and {len(folders) - _NAMED} more folders"] * (len(folders) > _NAMED)
    return [f"{folder}/" for folder in folders[:_NAMED]] + more


def _named(paths: list[str]) -> str:
    more = f" and {len(paths) - _NAMED} more" if len(paths) > _NAMED else ""
    return ", ".join(paths[:_NAMED]) + more
