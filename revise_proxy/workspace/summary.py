"""A step's changes, for people: the few lines that a receipt needs, and the whole diff."""

import stat
from collections import Counter

from revise_proxy.core.labels import FileChange, Trace
from revise_proxy.workspace.entries import Change, Entry
from revise_proxy.workspace.objects import Objects
from revise_proxy.workspace.steps import Step, blobs_of

_LISTED = 50
_DIFFED = 500


def net_changes(step: Step) -> list[Change]:
    """One for each path. A folder is left out where the files in it say enough."""
    by_path: dict[str, Change] = {}
    for change in step.changes:
        first = by_path.get(change.path, change)
        by_path[change.path] = change._replace(before=first.before, gap=first.gap or change.gap)
    parents = {path.rpartition("/")[0] for path in by_path}
    changes = (change for _, change in sorted(by_path.items()) if change.before != change.after)
    return [c for c in changes if c.gap or not (c.is_of_a_folder and c.path in parents)]


def summarise(step: Step, objects: Objects) -> Trace:
    changes = net_changes(step)
    covered = [change for change in changes if not change.gap]
    contents = objects.get(blobs_of(covered[:_LISTED]))
    return {
        "step": step.id,
        "count": len(covered),
        "files": [_counted(change, contents) for change in covered[:_LISTED]],
        "uncovered": [f"{c.path} ({c.gap})" for c in changes if c.gap][:_LISTED],
        "unwatched": step.unwatched,
        "git": step.moved,
        "declared": step.declared,
        "doubt": step.doubt,
    }


def as_diff(step: Step, objects: Objects) -> str:
    changes = [change for change in net_changes(step) if not change.gap]
    parts = []
    for path, before, after, _ in changes[:_DIFFED]:
        old, new = (
            f"{at}/{path}" if side else "/dev/null" for at, side in [("a", before), ("b", after)]
        )
        parts.append(f"--- {old}\n+++ {new}\n")
        if before and after and before.mode != after.mode:
            parts.append(f"(mode {stat.filemode(before.mode)} to {stat.filemode(after.mode)})\n")
        parts.append(objects.hunks(before and before.blob, after and after.blob))
    if len(changes) > _DIFFED:
        parts.append(f"(and {len(changes) - _DIFFED} more files)\n")
    return "".join(parts)


def _counted(change: Change, contents: dict[str, bytes]) -> FileChange:
    def lines(entry: Entry | None) -> Counter[bytes]:
        content = contents.get(entry.blob, b"") if entry else b""
        return Counter(() if b"\0" in content else content.splitlines())

    old, new = lines(change.before), lines(change.after)
    added, removed = (new - old).total(), (old - new).total()
    counted = FileChange(path=change.path, change="changed", added=added, removed=removed)
    if not change.after:
        counted["change"] = "deleted"
    elif not change.before:
        counted["change"] = "created"
    return counted
