"""Whose change is it? Each goes to the open steps that could have made it."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from revise_proxy.workspace.entries import Change, Entry, is_file, is_within, status_of

_CLOCK_LAG_NS = 20 * 10**6  # files are dated by a coarser clock than ours
_DATABASE_SUFFIXES = ("-wal", "-shm", "-journal")


@dataclass(slots=True, eq=False)
class OpenStep:
    owner: str
    paths: tuple[str, ...] | None  # those that it declared. None is anywhere, as for a shell
    git_state: dict[str, str]
    began_ns: int = field(default_factory=time.time_ns)
    changes: list[Change] = field(default_factory=list)
    doubt: str | None = None  # why its changes may not all be its own

    def declares(self, change: Change) -> bool:
        return any(
            is_within(change.path, path) or (change.is_of_a_folder and is_within(path, change.path))
            for path in self.paths or ()
        )


def attribute(changes: Iterable[Change], steps: list[OpenStep]) -> None:
    """A change that no step could have made was made outside, and is never taken back."""
    anywhere = [step for step in steps if step.paths is None]
    for change in changes if steps else ():
        makers = [step for step in steps if step.declares(change)] or anywhere
        for step in makers:
            step.changes.append(change)
            if change.is_of_a_folder:
                continue
            if any(other.owner != step.owner for other in (*makers, *anywhere)):
                step.doubt = "another agent was at work in the tree"
            elif len(makers) > 1:
                step.doubt = "another step ran at the same time"


def settled_changes(step: OpenStep, root: str, entries: Mapping[str, Entry]) -> list[Change]:
    """The step's changes, with those marked that it would do harm to take back."""
    known = {change.before.blob for change in step.changes if change.before}

    def gap_of(change: Change) -> str:
        path, after = change.path, change.after
        companions = (path + suffix for suffix in _DATABASE_SUFFIXES)
        if path.endswith(_DATABASE_SUFFIXES) or any(other in entries for other in companions):
            return "a live database"
        if after is None or not is_file(after) or not (status := status_of(root, path)):
            return ""
        if status.st_nlink > 1 and change.before is not None and after.blob != change.before.blob:
            return "it has other hard links"
        is_old = status.st_mtime_ns < step.began_ns - _CLOCK_LAG_NS
        return (
            "it was moved in, so this may be the only copy"
            if is_old and after.blob not in known
            else ""
        )

    return [c if c.gap or c.is_of_a_folder else c._replace(gap=gap_of(c)) for c in step.changes]
