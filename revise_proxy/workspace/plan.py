"""What to write so that some changes are made to the tree as it now is: a three-way merge.

For an undo, those are a step's changes, inverted and newest first. One conflict means no plan.
"""

import os
from collections.abc import Callable, Iterable, Mapping

from revise_proxy.workspace.entries import Change, Entry, folders_above, is_file, is_folder

Merge = Callable[[str, str, str], str | None]


class Conflict(Exception):
    def __init__(self, paths: Iterable[str]) -> None:
        self.paths = sorted(set(paths))


def make_plan(
    wanted: Iterable[Change], root: str, now: Mapping[str, Entry], merge: Merge
) -> list[Change]:
    """The writes, with each folder before what is in it."""
    tree: dict[str, Entry | None] = {}
    conflicts = []
    for change in wanted:
        if not change.gap:
            try:
                tree[change.path] = _merged(
                    tree.get(change.path, now.get(change.path)), change, merge
                )
            except Conflict:
                conflicts.append(change.path)

    for path in sorted(tree, reverse=True):
        if is_folder(now.get(path)) and not is_folder(tree[path]) and _holds_more(root, path, tree):
            if tree[path] is not None:
                conflicts.append(path)
            tree[path] = now[path]  # a folder that has found another use stays
    writes = [Change(p, now.get(p), tree[p]) for p in sorted(tree) if tree[p] != now.get(p)]
    for write in writes:
        above = (tree.get(folder, now.get(folder)) for folder in folders_above(write.path))
        if write.after is not None and any(entry and not is_folder(entry) for entry in above):
            conflicts.append(write.path)
    if conflicts:
        raise Conflict(conflicts)
    return writes


def _merged(now: Entry | None, change: Change, merge: Merge) -> Entry | None:
    base, wanted = change.before, change.after
    if now in (base, wanted):
        return wanted
    if is_folder(now) and is_folder(wanted):
        return now
    if is_folder(base) and (is_folder(now) or (now is None and is_folder(wanted))):
        return wanted if now and not now.gap else now
    if now and base and wanted and all(map(is_file, (now, base, wanted))):
        blob: str | None = now.blob if wanted.blob in (base.blob, now.blob) else wanted.blob
        if len({now.blob, base.blob, wanted.blob}) == 3:
            blob = merge(now.blob, base.blob, wanted.blob)
        if blob is not None:
            return Entry(wanted.mode if now.mode == base.mode else now.mode, blob)
    raise Conflict([change.path])


def _holds_more(root: str, folder: str, tree: Mapping[str, Entry | None]) -> bool:
    """By the disk and not the manifest, which does not know all that is there."""
    inside = (f"{folder}/{name}" for name in os.listdir(f"{root}/{folder}"))
    return any(path not in tree or tree[path] is not None for path in inside)
