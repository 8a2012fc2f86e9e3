"""A step's changes, for people: the few lines that a receipt needs, and the whole diff."""

import stat
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from revise_proxy.core.labels import FileChange, FileUndo, Trace
from revise_proxy.workspace.entries import Change, Entry
from revise_proxy.workspace.objects import Objects
from revise_proxy.workspace.plan import CONFLICT, Plan
from revise_proxy.workspace.steps import PendingWrites, Step, blobs_of

PUT_ASIDE = "git has put the change aside, in a stash or on a branch; undo it once it is back"
NAMED = 5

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


def summarise(step: Step, objects: Objects, progress: PendingWrites | None = None) -> Trace:
    changes = net_changes(step)
    covered = [change for change in changes if not change.gap]
    contents = objects.get(blobs_of(covered[:_LISTED]))
    trace: Trace = {
        "step": step.id,
        "count": len(covered),
        "files": [_counted(step, change, contents) for change in covered[:_LISTED]],
        "uncovered": [f"{step.name_of(c.path)} ({c.gap})" for c in changes if c.gap][:_LISTED],
        "unwatched": step.unwatched,
        "git": step.moved,
        "declared": step.declared,
        "doubt": step.doubt or _first_doubt(step, covered),
    }
    if step.tree.startswith("/"):
        trace["worktree"] = step.tree
    if progress is not None:
        left = named_paths(step, progress.left) if progress.undo else {}
        trace["undone"] = len({change.path for change in covered} & set(progress.undone))
        trace["left"] = [left_file(path, why) for path, why in left.items()][:_LISTED]
    return trace


def file_by_file(step: Step, plan: Plan, undone: Collection[str]) -> list[FileUndo]:
    """What a plan does to each of the step's files that is not yet `undone`."""
    writes = {step.name_of(write.path): write for write in plan.writes}
    left = named_paths(step, plan.left)
    paths = {change.path for change in net_changes(step) if not change.gap} - set(undone)
    rows = []
    for path in sorted({*map(step.name_of, paths), *left}):
        row = FileUndo(path=path, action="none", why="", forcible=False)
        if path in left:
            row = left_file(path, left[path])
        elif write := writes.get(path):
            row["action"] = "revert"
            if not write.after:
                row["action"] = "delete"
            elif not write.before:
                row["action"] = "recreate"
            if write.path in plan.forced:
                row["why"] = "it overwrites later changes"
        rows.append(row)
    return rows


def left_file(path: str, why: str) -> FileUndo:
    return FileUndo(path=path, action="leave", why=why, forcible=why in (CONFLICT, PUT_ASIDE))


def named_paths(step: Step, reasons: Mapping[str, str]) -> dict[str, str]:
    """As the user knows them, and without the folders where their files say enough."""
    shown = {change.path for change in net_changes(step)}
    paths = shown & reasons.keys() or reasons
    return {step.name_of(path): reasons[path] for path in sorted(paths)}


def with_reasons(reasons: Mapping[str, str]) -> str:
    """Such as `a.py, b.py (later changes conflict); app.db (the database is in use)`."""
    by_reason: dict[str, list[str]] = {}
    for path, why in sorted(reasons.items()):
        by_reason.setdefault(why, []).append(path)
    parts = [f"{first_few(paths, 'more')} ({why})" for why, paths in by_reason.items()]
    return first_few(parts, "more reasons", separator="; ")


def first_few(names: Sequence[str], others: str, separator: str = ", ") -> str:
    more = f" and {len(names) - NAMED} {others}" if len(names) > NAMED else ""
    return separator.join(names[:NAMED]) + more


def as_diff(step: Step, objects: Objects) -> str:
    changes = [change for change in net_changes(step) if not change.gap]
    parts = []
    for path, before, after, _ in changes[:_DIFFED]:
        name = step.name_of(path).removeprefix("/")
        old, new = (
            f"{at}/{name}" if side else "/dev/null" for at, side in [("a", before), ("b", after)]
        )
        parts.append(f"--- {old}\n+++ {new}\n")
        if before and after and before.mode != after.mode:
            parts.append(f"(mode {stat.filemode(before.mode)} to {stat.filemode(after.mode)})\n")
        if after and after.gap:
            parts.append(f"(now {after.gap})\n")
        else:
            parts.append(objects.hunks(before and before.blob, after and after.blob))
    if len(changes) > _DIFFED:
        parts.append(f"(and {len(changes) - _DIFFED} more files)\n")
    return "".join(parts)


def _first_doubt(step: Step, changes: list[Change]) -> str | None:
    return next((step.doubts[c.path] for c in changes if c.path in step.doubts), None)


def _counted(step: Step, change: Change, contents: dict[str, bytes]) -> FileChange:
    def lines(entry: Entry | None) -> Counter[bytes]:
        content = contents.get(entry.blob, b"") if entry else b""
        return Counter(() if b"\0" in content else content.splitlines())

    old, new = lines(change.before), lines(change.after)
    if change.after and change.after.gap:
        new = old  # its lines were not read
    added, removed = (new - old).total(), (old - new).total()
    counted = FileChange(
        path=step.name_of(change.path), change="changed", added=added, removed=removed
    )
    if not change.after:
        counted["change"] = "deleted"
    elif not change.before:
        counted["change"] = "created"
    return counted
