"""Take a step's changes back, or make them again.

An undo does what it can, file by file, and keeps a record of how far it has come. So another
undo does only the rest, and a redo brings back only what was taken.
"""

import os
from collections import ChainMap
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from revise_proxy.core.labels import FileUndo, Trace
from revise_proxy.workspace import summary
from revise_proxy.workspace.apply import apply
from revise_proxy.workspace.authority import Authority, withheld
from revise_proxy.workspace.entries import TOO_LARGE, Change, Entry, read_entry, status_of
from revise_proxy.workspace.errors import Unfinished, WorkspaceError
from revise_proxy.workspace.in_use import is_a_live_database, open_for_writing
from revise_proxy.workspace.plan import Plan, Planner
from revise_proxy.workspace.repositories import HISTORY
from revise_proxy.workspace.scanner import Scanner
from revise_proxy.workspace.scanners import Scanners
from revise_proxy.workspace.steps import PendingWrites, Step
from revise_proxy.workspace.store import Store

_LARGEST_COPY = 256 * 2**20  # it is held in memory


class Undoer:
    """Undoes and redoes steps, each in the tree that it ran in."""

    def __init__(self, scanners: Scanners, store: Store) -> None:
        self._scanners = scanners
        self._store = store

    def preview(self, step_ids: Sequence[str], authority: Authority) -> dict[str, list[FileUndo]]:
        """What an undo of these steps, in this order, would do. Pruned ones are skipped."""
        steps = self._store.steps
        by_tree: dict[str, list[Step]] = {}
        for step in map(steps.step, filter(steps.has, step_ids)):
            by_tree.setdefault(step.tree, []).append(step)
        previews: dict[str, list[FileUndo]] = {}
        for tree, its_steps in by_tree.items():
            try:
                previews |= self._in(tree).preview(its_steps, authority)
            except WorkspaceError as error:  # A worktree that is gone does not stop the others.
                for step in its_steps:
                    left = {change.path: str(error) for change in step.covered}
                    previews[step.id] = summary.file_by_file(step, Plan([], left, set()), ())
        return previews

    def undo(self, step_id: str, authority: Authority) -> Trace:
        """Raises `Unfinished` unless every file is taken back."""
        step = self._store.steps.step(step_id)
        return self._in(step.tree).undo(step, authority)

    def redo(self, step_id: str) -> Trace:
        """All of the files, or none."""
        step = self._store.steps.step(step_id)
        return self._in(step.tree).redo(step)

    def resume(self, step_id: str, undo: bool) -> Trace:
        """Finish an undo or a redo that a crash cut short, or raise what became of it."""
        pending = self._store.steps.plan(step_id)
        if pending is None or pending.undo != undo:
            raise WorkspaceError("the proxy stopped before it began, so no file was changed")
        if pending.outcome:
            raise WorkspaceError(pending.outcome)
        step = self._store.steps.step(step_id)
        return self._in(step.tree).resume(step, pending)

    def _in(self, tree: str) -> "_TreeUndoer":
        return _TreeUndoer(self._scanners.of(tree), self._store)


class _TreeUndoer:
    """The same for the steps of one tree."""

    def __init__(self, scanner: Scanner, store: Store) -> None:
        self._root = str(scanner.root)
        self._scanner = scanner
        self._steps = store.steps
        self._objects = store.objects
        limits = store.limits
        self._largest_copy = max(limits.max_file, min(limits.max_size // 2, _LARGEST_COPY))

    def preview(self, stored: list[Step], authority: Authority) -> dict[str, list[FileUndo]]:
        steps, planner = self._prepare(stored)
        previews = {}
        for step in steps:
            undone = self._progress(step).undone
            plan = self._plan_undo(planner, step, authority)
            previews[step.id] = summary.file_by_file(step, plan, undone)
        return previews

    def undo(self, stored: Step, authority: Authority) -> Trace:
        [step], planner = self._prepare([stored])
        plan, earlier = self._plan_undo(planner, step, authority), self._progress(step)
        undone = {change.path for change in step.covered} - plan.left.keys()
        overwritten = earlier.overwritten + [w for w in plan.writes if w.path in plan.forced]
        if any(change.after and change.after.gap for change in stored.covered):
            self._steps.save(step)  # it now has the large content, which a redo will need
        pending = PendingWrites(step.id, True, plan.writes, None, [*undone], overwritten, plan.left)
        return self._write(step, pending)

    def redo(self, stored: Step) -> Trace:
        [step], planner = self._prepare([stored])
        earlier = self._progress(step)
        # The record of an undo by an earlier release lists no paths.
        undone = set(earlier.undone) or {change.path for change in step.covered}
        undone -= {write.path for write in earlier.overwritten}
        wanted = [c for c in step.covered if c.path in undone and not (c.after and c.after.gap)]
        wanted += [write.inverse for write in earlier.overwritten]
        plan = planner.plan(wanted, {}, force=False)
        if plan.left:
            named = summary.with_reasons(summary.named_paths(step, plan.left))
            raise WorkspaceError(f"nothing was changed: {named}; `--path` takes the other files")
        pending = PendingWrites(step.id, False, plan.writes, overwritten=earlier.overwritten)
        return self._write(step, pending)

    def resume(self, step: Step, pending: PendingWrites) -> Trace:
        if pending.outcome is None:
            pending = self._carry_out(pending, self._obstacles(pending.writes))
        return self._report(step, pending)

    def _progress(self, step: Step) -> PendingWrites:
        return self._steps.plan(step.id) or PendingWrites(step.id, False, [], outcome="")

    def _prepare(self, steps: list[Step]) -> tuple[list[Step], Planner]:
        """Look at the steps' files. One that has outgrown the size cap is stored this once."""
        paths = sorted({change.path for step in steps for change in step.covered})
        entries = self._scanner.catch_up(paths).entries
        large = (path for path in paths if path in entries and entries[path].gap == TOO_LARGE)
        stored = {path: self._store(path) or entries[path] for path in large}

        def whole(change: Change) -> Change:
            if change.path in stored and change.after == entries[change.path]:
                return change._replace(after=stored[change.path])
            return change

        steps = [replace(step, changes=list(map(whole, step.changes))) for step in steps]
        return steps, Planner(self._root, ChainMap(stored, entries), self._objects, self._obstacles)

    def _store(self, path: str) -> Entry | None:
        status, file = status_of(self._root, path), f"{self._root}/{path}"
        return status and read_entry(file, status, self._largest_copy, self._objects.put)

    def _plan_undo(self, planner: Planner, step: Step, authority: Authority) -> Plan:
        undone, history = set(self._progress(step).undone), self._scanner.git_state()[HISTORY]
        # A folder may have stayed for the sake of a file that was left in it.
        rest = [c for c in step.covered if c.path not in undone or c.is_of_a_folder]
        force = authority is Authority.FORCE
        left = withheld(step, authority, history, self._steps.since(step.at))
        left = {change.path: left[change.path] for change in rest if change.path in left}
        plan = planner.plan([change.inverse for change in reversed(rest)], left, force)
        if history != step.history and not force:
            # A stash or a switch of branch has put these changes aside, and may bring them back.
            settled = undone | plan.left.keys() | {write.path for write in plan.writes}
            files = (c for c in summary.net_changes(step) if not (c.gap or c.is_of_a_folder))
            plan.left.update({c.path: summary.PUT_ASIDE for c in files if c.path not in settled})
        return plan

    def _obstacles(self, writes: Sequence[Change]) -> dict[str, str]:
        found = open_for_writing(self._root, [write.path for write in writes if write.before])
        for write in writes:
            folder = (self._scanner.root / write.path).parent
            if folder.is_dir() and not os.access(folder, os.W_OK):
                found[write.path] = "its folder cannot be written"
            elif is_a_live_database(self._root, write.path):
                found[write.path] = "the database is in use"
        return found

    def _write(self, step: Step, pending: PendingWrites) -> Trace:
        self._steps.save(pending)
        done = self._carry_out(pending, {})
        self._scanner.take_as_ours([write.path for write in pending.writes])
        return self._report(step, done)

    def _carry_out(self, pending: PendingWrites, blocked: Mapping[str, str]) -> PendingWrites:
        writes = [write for write in pending.writes if write.path not in blocked]
        failed = apply(pending.step, writes, self._root, self._objects, self._largest_copy)
        done = pending.ended(failed | dict(blocked))
        with suppress(OSError):  # it has happened, whether or not the disk can say so
            self._steps.save(done)
        return done

    def _report(self, step: Step, done: PendingWrites) -> Trace:
        trace = summary.summarise(step, self._objects, done)
        if not (left := summary.named_paths(step, done.left)):
            return trace
        named = summary.with_reasons(left)
        if not done.undo:
            raise Unfinished(f"the other files are restored, but not {named}", trace)
        if trace["undone"]:
            raise Unfinished(f"the other files are undone, but not {named}", trace)
        raise Unfinished(f"nothing was changed: {named}", trace)
