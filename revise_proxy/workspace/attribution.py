"""Whose change is it? Each goes to the open steps that could have made it."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from revise_proxy.workspace.entries import Change, is_file, is_within, status_of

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


def settled_changes(step: OpenStep, root: str) -> list[Change]:
    """The step's changes, with those marked that it would do harm to take back."""

    def marked(changes: list[Change], gap_of: Callable[[Change], str]) -> list[Change]:
        return [c if c.gap or c.is_of_a_folder else c._replace(gap=gap_of(c)) for c in changes]

    def in_use(change: Change) -> str:
        if is_a_live_database(root, change.path):
            return "a live database"
        before, after, status = change.before, change.after, status_of(root, change.path)
        rewritten = before and after and is_file(after) and after.blob != before.blob
        return "it has other hard links" if rewritten and status and status.st_nlink > 1 else ""

    def moved_in(change: Change) -> str:
        after, status = change.after, status_of(root, change.path)
        is_old = status and status.st_mtime_ns < step.began_ns - _CLOCK_LAG_NS
        is_new_to_us = after and is_file(after) and after.blob not in will_return
        return "it was moved in, so this may be the only copy" if is_old and is_new_to_us else ""

    changes = marked(step.changes, in_use)
    will_return = {change.before.blob for change in changes if change.before and not change.gap}
    return marked(changes, moved_in)


def is_a_live_database(root: str, path: str) -> bool:
    base = next((path.removesuffix(s) for s in _DATABASE_SUFFIXES if path.endswith(s)), None)
    if base is not None:
        return status_of(root, base) is not None
    return any(status_of(root, path + suffix) for suffix in _DATABASE_SUFFIXES)
