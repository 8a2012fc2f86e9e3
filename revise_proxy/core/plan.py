"""The recovery plan: what one revision means for each attempt, and on what evidence."""

from collections import deque
from dataclasses import dataclass
from enum import StrEnum

from revise_proxy.core.attempts import Attempts, Phase
from revise_proxy.core.certificate import Mode, Taint
from revise_proxy.core.revisions import Revision


class Action(StrEnum):
    """What a revision does to one attempt."""

    CANCEL = "cancel"
    AVOID = "avoid"
    RECOMPUTE = "recompute"
    CONTINUE = "continue"
    REUSE = "reuse"


class Scope(StrEnum):
    """How much is redone: only what is affected, all that follows it, or everything."""

    SELECTIVE = "selective"
    SUFFIX = "suffix"
    RESTART = "restart"


_IF_AFFECTED = {
    Phase.PENDING: Action.AVOID,
    Phase.RUNNING: Action.CANCEL,
    Phase.ACCEPTED: Action.RECOMPUTE,
}
# Unaffected pending work needs no action: it will start from the new version.
_IF_UNAFFECTED = {Phase.RUNNING: Action.CONTINUE, Phase.ACCEPTED: Action.REUSE}


@dataclass(frozen=True, slots=True)
class PlannedAction:
    """The action for one attempt, with its evidence."""

    attempt: str
    action: Action
    reason: str


@dataclass(frozen=True, slots=True)
class Plan:
    """What one revision means for the attempts and effects of a session."""

    scope: Scope
    actions: tuple[PlannedAction, ...]
    direct: frozenset[str]  # attempts whose own reads the revision touches
    affected: dict[str, Taint]
    effects: tuple[str, ...] = ()  # every effect that was in play, affected or not
    unsafe_effects: tuple[str, ...] = ()  # affected, and already started beyond recall


def make_plan(
    attempts: Attempts,
    revision: Revision,
    at_least: Scope = Scope.SELECTIVE,
    cancels_newer_work: bool = False,
) -> Plan:
    """Plan the recovery. `at_least` forces the wider recovery of one of the paper's baselines."""
    direct = _direct_taint(attempts, revision)
    if cancels_newer_work:
        direct = _running_readers(attempts, revision) | direct
    affected = _with_descendants(attempts, direct)
    scope = _scope_of(attempts, affected)
    if at_least is not Scope.SELECTIVE and revision.delta:
        scope = max(scope, at_least, key=list(Scope).index)
        affected = _swept_up(attempts, affected, at_least) | affected

    actions = []
    for attempt in attempts.live.values():
        if taint := affected.get(attempt.id):
            actions.append(PlannedAction(attempt.id, _IF_AFFECTED[attempt.phase], taint.reason))
        elif action := _IF_UNAFFECTED.get(attempt.phase):
            actions.append(PlannedAction(attempt.id, action, "nothing that it relied on changed"))
    return Plan(scope, tuple(actions), frozenset(direct), affected)


def _direct_taint(attempts: Attempts, revision: Revision) -> dict[str, Taint]:
    readers = (attempts[reader] for reader in attempts.readers.readers_of(revision.delta))
    return {
        reader.id: taint
        for reader in sorted(readers, key=lambda reader: reader.index)
        if reader.id in attempts.live and (taint := reader.certificate.taint(revision))
    }


def _running_readers(attempts: Attempts, revision: Revision) -> dict[str, Taint]:
    taint = Taint(f"it began before the verdict on revision {revision.version}", proven=False)
    readers = sorted(attempts.readers.readers_of(revision.delta))
    return {reader: taint for reader in readers if attempts[reader].phase is Phase.RUNNING}


def _with_descendants(attempts: Attempts, direct: dict[str, Taint]) -> dict[str, Taint]:
    affected = dict(direct)
    frontier = deque(direct)
    while frontier:
        parent = frontier.popleft()
        proven = affected[parent].proven
        for child in attempts.children.get(parent, ()):
            known = affected.get(child)
            if child in attempts.live and (known is None or (proven and not known.proven)):
                affected[child] = Taint(f"its parent {parent} is affected", proven)
                frontier.append(child)
    return affected


def _scope_of(attempts: Attempts, affected: dict[str, Taint]) -> Scope:
    """How far weak evidence widened the recovery. Work proven valid is kept in any scope."""
    suspected = [attempts[attempt] for attempt, taint in affected.items() if not taint.proven]
    if not suspected:
        return Scope.SELECTIVE
    unknown = any(attempt.certificate.mode is Mode.UNKNOWN for attempt in suspected)
    nothing_kept = all(
        attempt.id in affected or attempt.phase is Phase.PENDING
        for attempt in attempts.live.values()
    )
    return Scope.RESTART if unknown and nothing_kept else Scope.SUFFIX


def _swept_up(attempts: Attempts, affected: dict[str, Taint], scope: Scope) -> dict[str, Taint]:
    if scope is Scope.RESTART:
        return dict.fromkeys(attempts.live, Taint("everything restarts", proven=True))
    if not affected:
        return {}
    earliest = min((attempts[attempt] for attempt in affected), key=lambda attempt: attempt.index)
    taint = Taint(f"it follows the earliest conflict, {earliest.id}", proven=True)
    return {a.id: taint for a in attempts.live.values() if a.index > earliest.index}
