"""What to write so that some changes are made to the tree as it now is: a three-way merge.

For an undo, those are a step's changes, inverted and newest first. A path that cannot take
its changes is left out of the plan, with the reason.
"""

import os
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

from revise_proxy.workspace.entries import Change, Entry, folders_above, is_file, is_folder
from revise_proxy.workspace.objects import Objects, blob_id

CONFLICT = "later changes conflict"
IN_THE_WAY = "a later file or folder is in the way"

_NO_CONTENT = ("", blob_id(b""))  # of a folder, and of an empty file

Tree = dict[str, Entry | None]
Obstacles = Callable[[Sequence[Change]], Mapping[str, str]]  # why these writes cannot be made


@dataclass(frozen=True, slots=True)
class Plan:
    """The writes that an undo or a redo will make, and the paths that it must leave."""

    writes: list[Change]  # each folder comes before what is in it
    left: dict[str, str]  # the paths that are left out, and why
    forced: set[str]  # the paths whose write overrides a conflict


class Planner:
    """Plans one set of changes after another, each on the tree as the last would leave it."""

    def __init__(
        self, root: str, now: Mapping[str, Entry], objects: Objects, obstacles: Obstacles
    ) -> None:
        self._root = root
        self._on_disk = now
        self._planned: Tree = {}
        self._merge = cache(objects.merge)
        self._obstacles = obstacles

    def plan(self, wanted: Sequence[Change], left: Mapping[str, str], force: bool) -> Plan:
        """`left` has the paths that are already known to stay as they are."""
        left = dict(left)
        while True:  # to leave one path out can put it in the way of another
            left |= _only_copies(wanted, left)
            plan = self._attempt([change for change in wanted if change.path not in left], force)
            if not (more := plan.left or self._obstacles(plan.writes)):
                break
            left |= more
        self._planned |= {write.path: write.after for write in plan.writes}
        return Plan(plan.writes, left, plan.forced)

    def _now(self, path: str) -> Entry | None:
        return self._planned.get(path, self._on_disk.get(path))

    def _attempt(self, wanted: Sequence[Change], force: bool) -> Plan:
        tree: Tree = {}
        left, forced = {}, set()
        for change in wanted:
            now = tree.get(change.path, self._now(change.path))
            try:
                tree[change.path] = self._merged(now, change)
            except _Conflict:
                if force:
                    tree[change.path] = self._overridden(now, change)
                    forced.add(change.path)
                else:
                    left[change.path] = CONFLICT
        if left:
            return Plan([], left, forced)

        for path in sorted(tree, reverse=True):
            now = self._now(path)
            if is_folder(now) and not is_folder(tree[path]) and self._holds_more(path, tree):
                if tree[path] is not None:
                    left[path] = IN_THE_WAY
                tree[path] = now  # a folder that has found another use stays
        changes = (Change(path, self._now(path), tree[path]) for path in sorted(tree))
        writes = [change for change in changes if change.before != change.after]
        for path, before, after, _ in writes:
            above = (tree.get(folder, self._now(folder)) for folder in folders_above(path))
            if before is not None and before.gap:
                left[path] = f"it is now {before.gap}"
            elif after is not None and any(entry and not is_folder(entry) for entry in above):
                left[path] = IN_THE_WAY
        return Plan(writes, left, forced)

    def _merged(self, now: Entry | None, change: Change) -> Entry | None:
        base, wanted = change.before, change.after
        if now in (base, wanted):
            return wanted
        if is_folder(now) and is_folder(wanted):
            return now
        if is_folder(base) and (is_folder(now) or (now is None and is_folder(wanted))):
            return wanted if now and not now.gap else now
        if merged := self._merged_file(now, change, force=False):
            return merged
        raise _Conflict

    def _overridden(self, now: Entry | None, change: Change) -> Entry | None:
        """In a text file only the lines that conflict give way."""
        return self._merged_file(now, change, force=True) or change.after

    def _merged_file(self, now: Entry | None, change: Change, force: bool) -> Entry | None:
        base, wanted = change.before, change.after
        if not (now and base and wanted and all(map(is_file, (now, base, wanted)))):
            return None
        blob: str | None = now.blob if wanted.blob in (base.blob, now.blob) else wanted.blob
        if len({now.blob, base.blob, wanted.blob}) == 3:
            blob = self._merge(now.blob, base.blob, wanted.blob, force)
        mode = wanted.mode if now.mode == base.mode else now.mode
        return Entry(mode, blob) if blob else None

    def _holds_more(self, folder: str, tree: Tree) -> bool:
        """By the disk and not the manifest, which does not know all that is there."""
        inside = {path for path in self._planned if path.rpartition("/")[0] == folder}
        if is_folder(self._on_disk.get(folder)):
            inside |= {f"{folder}/{name}" for name in os.listdir(f"{self._root}/{folder}")}
        planned = ChainMap(tree, self._planned)
        return any(path not in planned or planned[path] is not None for path in inside)


class _Conflict(Exception):
    """A later change and the wanted one cannot both be made."""


def _only_copies(wanted: Sequence[Change], left: Mapping[str, str]) -> dict[str, str]:
    """A renamed file stays under its new name, for as long as the old name cannot have it back."""
    sources = {c.after.blob: c.path for c in wanted if c.path in left and c.after}
    return {
        path: f"it holds what cannot go back to {sources[before.blob]}"
        for path, before, _, _ in wanted
        if path not in left and before and before.blob in sources and before.blob not in _NO_CONTENT
    }
