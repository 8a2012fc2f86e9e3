"""Whose change is it? Each goes to the open steps that could have made it."""

import stat
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from revise_proxy.policy.claims import Claims
from revise_proxy.workspace.entries import (
    IGNORED,
    TOO_LARGE,
    Change,
    folders_above,
    is_file,
    is_within,
    status_of,
)
from revise_proxy.workspace.in_use import is_a_live_database, open_for_writing
from revise_proxy.workspace.repositories import ALWAYS_IGNORED

_CLOCK_LAG_NS = 20 * 10**6  # files are dated by a coarser clock than ours
_HOOK_LAG_SECONDS = 1  # between a command's end and the hook that reports it
_SAVED_EARLIER = "saved before the command began"


@dataclass(slots=True, eq=False)
class OpenStep:
    """A call that is running, with the changes that have been put down to it so far."""

    owner: str
    paths: tuple[str, ...] | None  # those that it declared. None is anywhere, as for a shell
    git_state: dict[str, str]
    named: Claims = field(default_factory=Claims)  # what a shell's command line says it writes
    agents_files: tuple[str, ...] = ()  # the agent writes these itself, whatever it runs
    tree: str = ""  # the worktree that it runs in, if that is not the workspace
    began_ns: int = field(default_factory=time.time_ns)
    changes: list[Change] = field(default_factory=list)
    doubt: str | None = None  # why its changes may not all be its own
    doubts: dict[str, str] = field(default_factory=dict)  # the same, for single paths
    started_ns: int = 0  # when it left the permission dialog, if the agent has said
    looks: list[tuple[int, int]] = field(default_factory=list)  # a time, and the changes by then

    def has_run_for(self, seconds: float) -> None:
        started_ns = time.time_ns() - (seconds + _HOOK_LAG_SECONDS) * 10**9
        if self.paths is None and started_ns > self.began_ns:
            self.started_ns = int(started_ns)

    def claims(self, change: Change) -> bool:
        if self.paths is None:
            return self.named.covers(change.path)
        return any(
            is_within(change.path, path) or (change.is_of_a_folder and is_within(path, change.path))
            for path in self.paths
        )


def attribute(changes: Iterable[Change], steps: list[OpenStep]) -> None:
    """A change that no step could have made was made outside, and is never taken back."""
    anywhere = [step for step in steps if step.paths is None]
    for change in changes if steps else ():
        makers = [step for step in steps if step.claims(change)] or anywhere
        for step in makers:
            step.changes.append(change)
            if change.is_of_a_folder:
                continue
            if any(other.owner != step.owner for other in makers):
                step.doubts[change.path] = "another agent was at work in the tree"
            elif len(makers) > 1:
                step.doubts[change.path] = "another step ran at the same time"


def settled_changes(step: OpenStep, root: str, was_closed: Callable[[str], bool]) -> list[Change]:
    """The step's changes, with those marked that it would do harm to take back."""

    def marked(changes: list[Change], gap_of: Callable[[Change], str]) -> list[Change]:
        return [c if c.gap or c.is_of_a_folder else c._replace(gap=gap_of(c)) for c in changes]

    def in_use(change: Change) -> str:
        if is_a_live_database(root, change.path):
            return "a live database"
        if change.path in still_written:
            return still_written[change.path]
        before, after, status = change.before, change.after, status_of(root, change.path)
        rewritten = before and after and is_file(after) and after.blob != before.blob
        return "it has other hard links" if rewritten and status and status.st_nlink > 1 else ""

    def moved_in(change: Change) -> str:
        after, status = change.after, status_of(root, change.path)
        is_old = status and status.st_mtime_ns < step.began_ns - _CLOCK_LAG_NS
        is_new_to_us = after and stat.S_ISREG(after.mode) and after.blob not in will_return
        return "it was moved in, so this may be the only copy" if is_old and is_new_to_us else ""

    changes = [_grown(c) for c in _since_it_started(step, root) if not _is_the_agents(c, step)]
    # What a command does not name, and another process is writing, is that process's output.
    unclaimed = [c.path for c in changes if is_file(c.after) and not step.claims(c)]
    still_written = open_for_writing(root, [path for path in unclaimed if not was_closed(path)])
    changes = marked(changes, in_use)
    will_return = {change.before.blob for change in changes if change.before and not change.gap}
    changes = marked(changes, moved_in)
    return marked(changes, _copies_of_the_unversioned(changes, root))


def _copies_of_the_unversioned(changes: list[Change], root: str) -> Callable[[Change], str]:
    """What a step packed, split or renamed and then deleted cannot come back, so its copy stays."""
    lost = [
        change
        for change in changes
        if change.before and change.before.gap and status_of(root, change.path) is None
    ]
    file = next((c.path for c in lost if c.gap == TOO_LARGE), None)
    ignored = (c.path for c in lost if c.gap == IGNORED)
    folder = next((path for path in ignored if path.rpartition("/")[2] not in ALWAYS_IGNORED), None)
    new_folders = {c.path for c in changes if c.before is None and c.is_of_a_folder}

    def gap_of(change: Change) -> str:
        source = file or (None if new_folders.isdisjoint(folders_above(change.path)) else folder)
        is_new = change.before is None
        return f"it may be the only copy of what {source} held" if source and is_new else ""

    return gap_of


def _since_it_started(step: OpenStep, root: str) -> list[Change]:
    """What was saved while a permission dialog was open is the user's."""
    if not step.started_ns:
        return step.changes

    paths = {change.path for change in step.changes}

    def is_earlier(change: Change) -> bool:
        # A deleted file has only its folder's time, and so has one whose folder was moved.
        own = change.path if change.after else change.path.rpartition("/")[0] or "."
        dated = (own, *paths.intersection(folders_above(change.path)))
        statuses = (status_of(root, path) for path in dated)
        return all(status and status.st_ctime_ns < step.started_ns for status in statuses)

    count = max((count for at, count in step.looks if at < step.started_ns), default=0)
    early, late = step.changes[:count], step.changes[count:]
    changed_again = {change.path for change in late}
    return [
        *(c._replace(gap=_SAVED_EARLIER) for c in early if c.path not in changed_again),
        *(c._replace(gap=_SAVED_EARLIER) if is_earlier(c) else c for c in late),
    ]


def _grown(change: Change) -> Change:
    """A file that has outgrown the size cap can go back, since its old content is stored."""
    if change.gap == TOO_LARGE and is_file(change.before):
        return change._replace(gap="")
    return change


def _is_the_agents(change: Change, step: OpenStep) -> bool:
    """An agent that was started in a subfolder keeps its files there."""
    owns = [*step.agents_files]
    if change.is_of_a_folder:
        owns += (folder for own in step.agents_files for folder in folders_above(own))
    return not step.claims(change) and any(f"/{change.path}".endswith(f"/{own}") for own in owns)
