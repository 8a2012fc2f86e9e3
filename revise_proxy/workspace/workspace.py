"""A tree and its repository's other worktrees, with their versions. Not for two threads at once."""

import glob
import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from uuid import uuid4

from revise_proxy.config.schema import SnapshotsConfig
from revise_proxy.core.labels import Trace
from revise_proxy.core.values import JsonObject
from revise_proxy.policy.claims import Claims
from revise_proxy.workspace import summary
from revise_proxy.workspace.attribution import OpenStep, settled_changes
from revise_proxy.workspace.entries import is_file, is_within
from revise_proxy.workspace.errors import TooLarge, WorkspaceError
from revise_proxy.workspace.manifest import Manifest
from revise_proxy.workspace.prediction import explains
from revise_proxy.workspace.repositories import ALWAYS_IGNORED, HISTORY
from revise_proxy.workspace.roots import objection_to as objection_to
from revise_proxy.workspace.scanner import OVER_MAX_SIZE
from revise_proxy.workspace.scanners import Scanners
from revise_proxy.workspace.steps import Step, blobs_of
from revise_proxy.workspace.store import Store
from revise_proxy.workspace.summary import NAMED
from revise_proxy.workspace.undoing import Undoer

_NO_CLAIMS = Claims()
_LONGEST_STEP_NS = 3600 * 10**9
_MAX_EARLY_VERSIONS = 8  # or a command's growing log would be stored at every look


class Workspace:
    """Records the steps that change a tree. Its `undoer` takes them back."""

    def __init__(self, root: Path, state_dir: Path, limits: SnapshotsConfig) -> None:
        self.root = root
        self.store = store = Store(state_dir, limits)
        self.scanners = Scanners(root, store)
        self.undoer = Undoer(self.scanners, store)
        self._steps = store.steps
        self._objects = store.objects

    def prepare(self) -> None:
        """Take the first snapshot. Everything else does too, if it finds none."""
        self.scanners.main.catch_up([])
        self._keep_to_size()

    def begin(
        self,
        owner: str,
        paths: Sequence[str] | None,
        named: Claims = _NO_CLAIMS,
        agents_files: tuple[str, ...] = (),
        tree: str = "",
    ) -> OpenStep:
        """Open a step. Its rule declares `paths`, and its command line claims `named`.

        Both start at `tree`, which names another worktree as `Scanners` does.
        """
        scanner = self.scanners.of(tree)
        # An agent that was killed never ends its step, which would put every later one in doubt.
        for step in list(scanner.open_steps):
            if time.time_ns() - step.began_ns > _LONGEST_STEP_NS:
                self.discard(step)
        scanner.catch_up(paths, suspects=_spelt_out(named))
        self._keep_to_size()
        declared = None if paths is None else tuple(paths)
        step = OpenStep(owner, declared, scanner.git_state(), named, agents_files, tree)
        scanner.open_steps.append(step)
        return step

    def look_in(self, step: OpenStep) -> bool:
        """Look at the files that a command names, which the user may save while it awaits them.

        Returns whether it is worth looking again.
        """
        scanner = self.scanners.of(step.tree)
        if step not in scanner.open_steps or scanner.manifest is None:
            return False
        entries, seen = scanner.manifest.entries, len(step.changes)
        files = [path for path in _spelt_out(step.named) if is_file(entries.get(path))]
        scanner.catch_up(files)
        if len(step.changes) > seen:
            step.looks.append((time.time_ns(), len(step.changes)))
        is_young = time.time_ns() - step.began_ns < _LONGEST_STEP_NS
        return bool(files) and is_young and len(step.looks) < _MAX_EARLY_VERSIONS

    def discard(self, step: OpenStep) -> None:
        with suppress(ValueError):
            self.scanners.of(step.tree).open_steps.remove(step)

    def end(self, step: OpenStep, arguments: JsonObject) -> Trace:
        """The summary of what it changed."""
        scanner = self.scanners.of(step.tree)
        if step not in scanner.open_steps:
            raise WorkspaceError("it ran for over an hour, or a snapshot failed meanwhile")
        try:
            record = self._record(step, arguments, scanner.catch_up(step.paths, adopt=False))
        finally:
            self.discard(step)
        if record.changes:
            self._steps.save(record)
            self._keep_to_size(record.id)
            if not self._steps.has(record.id):
                raise WorkspaceError("its changes are larger than `snapshots.max_size`")
        return summary.summarise(record, self._objects)

    def close(self) -> None:
        try:
            self.scanners.main.save_hashes()
        finally:
            self.forget_trees()

    def forget_trees(self) -> None:
        for scanner in self.scanners:
            scanner.forget()

    def split(self, step_id: str, paths: Collection[str]) -> tuple[Trace, Trace] | None:
        """Make two steps of one: the rest, and `paths`. None if those are all of it."""
        step = self._steps.step(step_id)
        chosen: set[str] = set()
        for path in paths:
            within = {c.path for c in step.changes if is_within(step.name_of(c.path), path)}
            if not within:
                raise WorkspaceError(
                    f"it did not change {path}; `revise-proxy diff` shows what did"
                )
            chosen |= within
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
        changes = summary.net_changes(step)
        return {step.name_of(c.path): not c.gap and step.owns(c.path) for c in changes}

    def diff(self, step_id: str) -> str:
        return summary.as_diff(self._steps.step(step_id), self._objects)

    def prune(self, needed: Collection[str]) -> None:
        """Forget the steps that are too old, except those that are `needed`."""
        if self.scanners.main.manifest is not None:  # or the tree's own contents would go too
            self.scanners.main.save_hashes()
            self.store.prune(self._current_blobs(), needed)

    def _keep_to_size(self, *newest: str) -> None:
        if not self.store.is_overfull():
            return
        if self.store.has_room_for(current := self._current_blobs()):
            self.store.trim(current, newest)
        else:
            self.forget_trees()
            self.store.trim(set(), ())
            raise TooLarge(OVER_MAX_SIZE)

    def _current_blobs(self) -> set[str]:
        return set().union(*(scanner.blobs for scanner in self.scanners))

    def _save_part(self, part: Step, whole: str) -> Trace:
        self._steps.save(part)
        if progress := self._steps.plan(whole):
            self._steps.save(progress := progress.only(part))
        return summary.summarise(part, self._objects, progress)

    def _record(self, step: OpenStep, arguments: JsonObject, manifest: Manifest) -> Step:
        scanner = self.scanners.of(step.tree)
        changes = settled_changes(step, str(scanner.root), manifest.watcher.was_closed)
        state, declared = scanner.git_state(), step.paths is not None
        moved = [] if declared else [part for part in state if state[part] != step.git_state[part]]
        unwatched = [] if declared else _worth_naming(manifest.closed_folders)
        record = Step(step.owner, changes, declared, step.doubt, state[HISTORY], moved, unwatched)
        record = replace(record, tree=step.tree)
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


def _spelt_out(claims: Claims) -> list[str]:
    paths = (each.removesuffix("/**") for each in claims.globs)
    return [path for path in paths if glob.escape(path) == path]


def _worth_naming(closed: Collection[str]) -> list[str]:
    """The user's own folders come before tools' caches."""
    folders = [folder for folder in closed if folder.rpartition("/")[2] != ".git"]
    folders.sort(key=lambda f: (f.rpartition("/")[2] in ALWAYS_IGNORED, f.count("/"), f))
    more = [f"and {len(folders) - NAMED} more folders"] * (len(folders) > NAMED)
    return [f"{folder}/" for folder in folders[:NAMED]] + more
