"""On whose word a change is taken back. Where it may be someone else's, only on the user's."""

from collections.abc import Iterable
from enum import IntEnum

from revise_proxy.workspace.entries import folders_above
from revise_proxy.workspace.repositories import HISTORY
from revise_proxy.workspace.steps import Step


class Authority(IntEnum):
    """On whose word a step is undone."""

    VERDICT = 0  # a model's or an agent's: only what the call claims
    BAN = 1  # the user's `forbid`: the same, even if git's history has moved
    RULE = 2  # the user's `review: drop`: also what a shell changed, if it ran alone
    USER = 3
    FORCE = 4  # the user's, even over later changes


def withheld(
    step: Step, authority: Authority, history: str, later_steps: Iterable[Step]
) -> dict[str, str]:
    """The step's paths that only the user may take back, and why. `history` is git's, now."""
    if authority >= Authority.USER:
        return {}
    others = (
        later for later in later_steps if later.owner != step.owner and later.tree == step.tree
    )
    changed_since = {c.path for later in others for c in later.changes if not c.is_of_a_folder}
    has_moved = history != step.history or HISTORY in step.moved

    def doubt_about(path: str) -> str | None:
        if why := step.doubt or step.doubts.get(path):
            return why
        if has_moved and authority is not Authority.BAN:
            return f"{HISTORY} has moved since"
        if path in changed_since:
            return "another agent has changed the same file since"
        if authority < Authority.RULE and not step.owns(path):
            return "the command does not name it, so it may be your own save"
        return None

    doubts = {change.path: doubt_about(change.path) for change in step.changes}
    # A folder goes with any file in it.
    folders = {folder for path, why in doubts.items() if not why for folder in folders_above(path)}
    return {
        path: f"undone only on your word, as {why}"
        for path, why in doubts.items()
        if why and path not in folders
    }
