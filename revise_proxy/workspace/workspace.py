"""One tree, and its versions. Not for two threads at once."""

import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from uuid import uuid4

from revise_proxy.config.schema import SnapshotsConfig
from revise_proxy.core.labels import Trace
from revise_proxy.core.values import JsonObject
from revise_proxy.policy.claims import claims_of
from revise_proxy.workspace import summary
from revise_proxy.workspace.attribution import OpenStep, settled_changes
from revise_proxy.workspace.entries import Change, is_file, is_within
from revise_proxy.workspace.errors import WorkspaceError
from revise_proxy.workspace.manifest import Manifest
from revise_proxy.workspace.objects import Objects
from revise_proxy.workspace.prediction import explains
from revise_proxy.workspace.repositories import ALWAYS_IGNORED, HISTORY
from revise_proxy.workspace.scanner import Scanner
from revise_proxy.workspace.steps import Step, Steps, blobs_of
from revise_proxy.workspace.summary import NAMED
from revise_proxy.workspace.undoing import Undoer

_LONGEST_STEP_NS = 3600 * 10**9


def objection_to(root: Path) -> str | None:
    if Path.home().resolve().is_relative_to(root):
        return f"{root} holds all of your files; start in a project's folder, or set `workspace:`"
    return None if root.is_dir() else f"{root} is not a folder; mend `workspace:`"


class Workspace:
    """Records the steps that change a tree. Its `undoer` takes them back."""

    def __init__(self, root: Path, state_dir: Path, limits: SnapshotsConfig) -> None:
        self.root = root
        self._limits = limits
        (state_dir / "snapshots").mkdir(mode=0o700, parents=True, exist_ok=True)
        self._steps = Steps(state_dir / "snapshots" / "steps")
        self._objects = Objects(state_dir / "snapshots" / "git")
        self.scanner = Scanner(root, state_dir, self._objects, limits)
        self.undoer = Undoer(self.scanner, self._steps, self._objects, limits)

    def prepare(self) -> None:
        """Take the first snapshot. Everything else does too, if it finds none."""
        self.scanner.catch_up([])

    def begin(
        self,
        owner: str,
        paths: Sequence[str] | None,
        command: str = "",
        cwd: str = "",
        agents_files: tuple[str, ...] = (),
    ) -> OpenStep:
        # An agent that was killed never ends its step, which would put every later one in doubt.
        for step in list(self.scanner.open_steps):
            if time.time_ns() - step.began_ns > _LONGEST_STEP_NS:
                self.discard(step)
        self.scanner.catch_up(paths)
        declared = None if paths is None else tuple(paths)
        named = claims_of(command, str(self.root), cwd)
        step = OpenStep(owner, declared, self.scanner.git_state(), named, agents_files)
        self.scanner.open_steps.append(step)
        return step

    def discard(self, step: OpenStep) -> None:
        with suppress(ValueError):
            self.scanner.open_steps.remove(step)

    def end(self, step: OpenStep, arguments: JsonObject) -> Trace:
        """The summary of what it changed."""
        if step not in self.scanner.open_steps:
            raise WorkspaceError("it ran for over an hour, or a snapshot failed meanwhile")
        try:
            record = self._record(step, arguments, self.scanner.catch_up(step.paths, adopt=False))
        finally:
            self.discard(step)
        if record.changes:
            self._steps.save(record)
        return summary.summarise(record, self._objects)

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
        return self._save_part(rest, step_id), self._save_part(part, step_id)

    def changed_paths(self, step_id: str) -> dict[str, bool]:
        """Each path that the step changed, and whether it is known to be the step's to undo."""
        if not self._steps.has(step_id):
            return {}
        step = self._steps.step(step_id)
        return {c.path: not c.gap and step.owns(c.path) for c in summary.net_changes(step)}

    def diff(self, step_id: str) -> str:
        return summary.as_diff(self._steps.step(step_id), self._objects)

    def prune(self, needed: Collection[str]) -> None:
        """Forget the oldest steps, by age and then by size, except those that are `needed`."""
        if (manifest := self.scanner.manifest) is None:
            return
        sizes = self._objects.sizes()
        kept = blobs_of([Change("", entry, None) for entry in manifest.entries.values()])
        kept |= blobs_of([change for step in self.scanner.open_steps for change in step.changes])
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
            self.scanner.save_hashes()
            self._objects.keep_only(kept & sizes.keys())

    def _save_part(self, part: Step, whole: str) -> Trace:
        self._steps.save(part)
        if progress := self._steps.plan(whole):
            self._steps.save(progress := progress.only(part))
        return summary.summarise(part, self._objects, progress)

    def _record(self, step: OpenStep, arguments: JsonObject, manifest: Manifest) -> Step:
        changes = settled_changes(step, str(self.root))
        state, declared = self.scanner.git_state(), step.paths is not None
        moved = [] if declared else [part for part in state if state[part] != step.git_state[part]]
        unwatched = [] if declared else _worth_naming(manifest.closed_folders)
        record = Step(step.owner, changes, declared, step.doubt, state[HISTORY], moved, unwatched)
        if not declared:
            claimed = {change.path for change in changes if step.claims(change)}
            return replace(record, claimed=frozenset(claimed), doubts=step.doubts)
        return replace(record, doubts=self._unexplained(record, arguments) | step.doubts)

    def _unexplained(self, step: Step, arguments: JsonObject) -> dict[str, str]:
        changes = summary.net_changes(step)
        of_files = [c for c in changes if not c.gap and (is_file(c.before) or is_file(c.after))]
        contents = self._objects.get(blobs_of(of_files))
        deleted = b"\n".join(contents[c.before.blob] for c in of_files if c.before and not c.after)
        doubts = {}
        for path, before, after, _ in of_files:
            old, new = (contents.get(side.blob) if side else None for side in (before, after))
            if not explains(arguments, old, new, deleted):
                doubts[path] = f"{path} did not come out as the call asked"
        return doubts


def _worth_naming(closed: Collection[str]) -> list[str]:
    """The user's own folders come before tools' caches."""
    folders = [folder for folder in closed if folder.rpartition("/")[2] != ".git"]
    folders.sort(key=lambda f: (f.rpartition("/")[2] in ALWAYS_IGNORED, f.count("/"), f))
    more = [f"and {len(folders) - NAMED} more folders"] * (len(folders) > NAMED)
    return [f"{folder}/" for folder in folders[:NAMED]] + more
