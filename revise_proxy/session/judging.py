"""Record a verdict of the user's or of the agent's. The model's comes from `review`."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack

from revise_proxy.conversation.records import Resolved
from revise_proxy.core.certificate import Certificate
from revise_proxy.core.effects import Decider, Effect, Kind, State
from revise_proxy.core.errors import Cause, Refused
from revise_proxy.core.events import Judged
from revise_proxy.policy.footprint import FILE
from revise_proxy.runtime.commit import commit
from revise_proxy.session import messages
from revise_proxy.session.calls import Call
from revise_proxy.session.provenance import choice_of
from revise_proxy.session.recording import record_call
from revise_proxy.session.session import Session
from revise_proxy.session.splitting import split_off

Ids = tuple[str, ...]


async def for_user(
    session: Session,
    keep: Ids = (),
    drop: Ids = (),
    restore: Ids = (),
    base_version: int | None = None,
    paths: tuple[str, ...] = (),
    seen: Mapping[str, State] | None = None,
    force: bool = False,
) -> list[Effect]:
    """Judge effects by their ids.

    With `paths`, the verdict names one effect, and is on just those of its files.
    With `force`, what it drops is undone even over later changes that conflict.
    To keep a step that is partly undone is to leave its files as they now are.
    """
    ledger = session.ledger

    def verdict() -> Judged:
        version = ledger.version if base_version is None else base_version
        return Judged(Decider.USER, version, keep, drop, restore)

    def check_before_a_split() -> None:
        _check_as_seen(session, seen)
        ledger.check(verdict())

    if paths:
        check_before_a_split()
        part = await _split_off(session, (keep + drop + restore)[0], paths)
        keep, drop, restore = ((part,) if ids else () for ids in (keep, drop, restore))
    elif partly_undone := _files_left(session, set(keep).difference(drop)):
        # The files that were left become a step of their own, and the undo of the others ends.
        keep, drop = tuple(e for e in keep if e not in partly_undone), (*drop, *partly_undone)
        check_before_a_split()
        for name, left in partly_undone.items():
            keep += (await _split_off(session, name, left),)
    return await carry_out(session, verdict, seen, force)


async def carry_out(
    session: Session,
    verdict: Callable[[], Judged],
    seen: Mapping[str, State] | None = None,
    force: bool = False,
) -> list[Effect]:
    """Record the user's verdict. Returns all that it changed, once that is undone or restored.

    It is refused if an effect has left the state in which the user has `seen` it.
    """
    ledger = session.ledger
    with ExitStack() as until_undone:
        async with session.runtime.locked() as recorder:
            _check_as_seen(session, seen)
            since, judged = len(ledger.effects.changes), verdict()
            forced = map(ledger.effects.find, judged.drop if force else ())
            until_undone.enter_context(session.files.forcing(forced))
            await recorder.record(judged)
            by_index = {effect.index: effect for effect in ledger.effects.changes[since:]}
        changed = [by_index[index] for index in sorted(by_index)]
        await _until_undone(session, changed)
    restored = oldest_first(session, [ledger.effects[name] for name in set(judged.restore)])
    await commit(session.runtime, list(filter(_is_due_again, restored)))
    return changed


def not_redone(session: Session, restored: Iterable[Effect]) -> dict[str, str]:
    """Why each restored effect that should have run again by now has not."""
    reasons = {}
    for effect in filter(_is_due_again, restored):
        try:
            session.ledger.gate.check_send(effect)
        except Refused as refusal:
            reasons[effect.id] = str(refusal)
        else:
            reasons[effect.id] = "a call before it failed; a commit will try it"
    return reasons


def all_held(session: Session) -> Ids:
    """The effects that wait for a verdict, or for the user's approval."""
    gate = session.ledger.gate
    return tuple(e.id for e in gate.effects.open if gate.why_held(e) or gate.awaits_approval(e))


def oldest_first(session: Session, effects: Iterable[Effect]) -> list[Effect]:
    """Sort by attempt, so that a part that was split off keeps the place of its effect."""
    return sorted(effects, key=lambda e: (session.ledger.attempts[e.attempt].index, e.index))


async def for_agent(session: Session, call: Call, keep: Ids, drop: Ids) -> list[Effect]:
    """Take a `revise_resolve` call. Returns the effects that it named, once they are undone."""
    ledger = session.ledger
    async with messages.locked_once_judged(session) as recorder:
        choice = choice_of(session, call)
        record_call(session, recorder, call, choice)
        # Where we cannot tell which reply chose this call, the token is the only evidence.
        knew = choice.certificate if choice.released else Certificate(ledger.version)
        ledger.gate.check_decision(knew)
        if call.arguments.get("token") != session.token:
            raise Refused(Cause.STALE, "that token is wrong, or the user has said more since")
        if keep or drop:
            await recorder.record(Judged(Decider.AGENT, ledger.version, keep, drop))
        recorder.note(Resolved(ledger.version))
    named = [ledger.effects[effect] for effect in keep + drop]
    await _until_undone(session, named)
    return named


def _is_due_again(effect: Effect) -> bool:
    """A restored call that had run is run again. A staged one goes back to wait for its commit."""
    return effect.state is State.STAGED and effect.sendable and effect.write.kind is Kind.UNDOABLE


def _check_as_seen(session: Session, seen: Mapping[str, State] | None) -> None:
    for name, state in (seen or {}).items():
        if (effect := session.ledger.effects.find(name)).state is not state:
            now, before = (each.replace("_", " ") for each in (effect.state, state))
            message = f"{effect} was {before} when you saw it, and is now {now}: look at it again"
            raise Refused(Cause.WRONG_STATE, message)


async def _until_undone(session: Session, effects: list[Effect]) -> None:
    await session.runtime.until(lambda: not any(e.unwanted and e.busy for e in effects))


def _files_left(session: Session, names: Iterable[str]) -> dict[str, tuple[str, ...]]:
    """The files that a partial undo has left, by effect, where its trace lists them all."""
    found = {}
    for effect in map(session.ledger.effects.find, sorted(names)):
        if effect.state is State.UNDO_FAILED and (trace := effect.trace) and trace.get("undone"):
            left = tuple(f"{FILE}:{file['path']}" for file in trace["left"])
            if len(left) == trace["count"] - trace["undone"] > 0:
                found[effect.id] = left
    return found


async def _split_off(session: Session, effect_id: str, paths: tuple[str, ...]) -> str:
    """The id of an effect that stands for just these of another effect's files."""
    effect = session.ledger.effects.find(effect_id)
    return (await split_off(session.runtime, session.files, effect, paths)).id
