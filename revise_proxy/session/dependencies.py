"""What to do about the earlier effects that a new write builds on."""

from revise_proxy.core.effects import IN_FLIGHT, Effect, Kind, State, Write
from revise_proxy.core.errors import Cause, Refused
from revise_proxy.runtime.commit import commit
from revise_proxy.session.session import Session


def to_settle_first(session: Session, write: Write, effect: Effect | None) -> list[Effect]:
    """The earlier effects that the proxy can settle so that this write may start.

    Those are its parents that are being sent, or else its staged ancestors, oldest first. If any
    ancestor may not be sent early, the list is empty, and the gate refuses the write.
    """
    gate = session.ledger.gate
    parents = gate.unsettled_parents(write, effect.index if effect else None)
    if under_way := [parent for parent in parents if parent.state in IN_FLIGHT]:
        return under_way
    ancestors = {parent.index: parent for parent in parents}
    while parents:
        parent = parents.pop()
        if not _may_send_early(session, parent, write.server):
            return []
        older = gate.unsettled_parents(parent.write, parent.index)
        parents += [each for each in older if each.index not in ancestors]
        ancestors |= {each.index: each for each in older}
    return [ancestors[index] for index in sorted(ancestors)]


async def settle(session: Session, parents: list[Effect]) -> None:
    """Wait for the parents that are being sent, and send the staged ones. Raises `Refused`."""
    staged = [parent for parent in parents if parent.state is State.STAGED]
    for parent in parents:
        await session.runtime.settled(parent)
    report = await commit(session.runtime, staged)
    if report.failure:
        raise Refused(Cause.DEPENDENCY, f"it needed earlier calls to be sent, and {report.failure}")


def of_this_turn(session: Session, effects: list[Effect]) -> list[Effect]:
    """Leave out earlier turns' effects: those wait for the user, and must not block new work."""
    attempts, turn = session.ledger.attempts, session.transcript.turn
    return [effect for effect in effects if attempts[effect.attempt].labels.get("turn") == turn]


def observable_calls(session: Session) -> list[Effect]:
    """This turn's unsent calls whose rule says `observable: true`.

    Later work may depend on such a call without declaring so, as a tag depends on a merge.
    """
    unsent = [e for e in session.ledger.effects.open if e.state in (State.STAGED, State.SENDING)]
    staged = [effect for effect in unsent if effect.write.kind is Kind.STAGED]
    return [e for e in of_this_turn(session, staged) if session.toolbox.is_observable(e.write)]


async def send_observable(session: Session, calls: list[Effect]) -> None:
    """Send those that may go before the commit, each after the staged calls that it builds on."""
    for effect in calls:
        if effect.state is State.SENDING:
            await session.runtime.settled(effect)
        elif effect.state is State.STAGED and _may_send_early(session, effect, effect.write.server):
            await settle(session, [*to_settle_first(session, effect.write, effect), effect])


def _may_send_early(session: Session, parent: Effect, server: str) -> bool:
    in_reach = parent.write.server == server or session.toolbox.is_observable(parent.write)
    automatic = session.config.commit == "turn" and in_reach and not parent.write.delegated
    return automatic and not session.ledger.gate.stuck(parent)
