"""The end of a built-in call: its hook says so, or its thread goes on."""

import anyio

from revise_proxy.core.effects import Effect, Trigger
from revise_proxy.core.events import Settled
from revise_proxy.handlers.builtin import starts as builtins
from revise_proxy.runtime.ports import Outcome
from revise_proxy.session.session import Session
from revise_proxy.workspace.attribution import OpenStep

_REPORTED = Outcome(Trigger.SUCCEED)
_UNREPORTED = Outcome(Trigger.SUCCEED, {"confirmed": False})  # the user may have declined it


async def end(session: Session, thread: str, call_id: str) -> None:
    if running := session.running_builtin(thread, call_id):
        await _settle(session, [running], _REPORTED)


async def catch_up(session: Session, thread: str | None, answered: set[str]) -> None:
    """A thread that asks its model again has run its calls. With no thread, every call is over."""
    transcript = session.transcript
    at_work = {known.thread for known in transcript.outstanding.calls}
    if over := [
        session.ledger.effects[running.effect]
        for running in transcript.handed_over.values()
        if thread in (None, running.thread) or running.thread not in at_work
    ]:
        await _settle(session, over, _UNREPORTED if transcript.hooked else _REPORTED)
    if thread is not None and answered and not transcript.hooked:
        async with session.runtime.step() as step:
            for known in transcript.outstanding.of_thread(thread, answered):
                builtins.record_afterwards(session, step, known)


async def _settle(session: Session, effects: list[Effect], known: Outcome) -> None:
    with anyio.CancelScope(shield=True):
        async with session.settling:  # a hook and a request may both say that one has ended
            ends = [await _looked_at(session, e, known) for e in effects if e.handed_over]
            await session.runtime.settle(*ends)  # together, so that one review covers them all


async def _looked_at(session: Session, effect: Effect, outcome: Outcome) -> Settled:
    if effect.write.merges:
        snapshot = session.snapshots.pop(effect.id, "the proxy restarted while it ran")
        if outcome is _UNREPORTED and isinstance(snapshot, OpenStep) and snapshot.paths is None:
            snapshot.doubt = "its end was not reported, so these may be your own edits"
        outcome = await session.files.end(snapshot, effect.write, outcome)
    await session.watch.wrote(effect.write)
    return outcome.of(effect)
