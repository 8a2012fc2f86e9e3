"""Which agent a session has: it names itself, shows that its hooks work, joins and leaves."""

from revise_proxy.conversation.connection import Via
from revise_proxy.conversation.profile import Profile
from revise_proxy.conversation.records import Hooked, Identified, Joined
from revise_proxy.core.events import Parked
from revise_proxy.session import turns
from revise_proxy.session.session import Session


async def identify(session: Session, profile: Profile) -> None:
    if session.transcript.agent != profile.name:
        await session.runtime.note(Identified(profile.name))


async def hooks_work(session: Session) -> None:
    if session.connection.hears_messages is not Via.HOOK:
        await session.runtime.note(Hooked())


async def join(session: Session, launch_id: str) -> None:
    if session.transcript.launch != launch_id or session.transcript.parked:
        await session.runtime.note(Joined(launch_id))


async def leave(session: Session) -> None:
    """The agent has exited or moved on. Its unsent effects are parked for the user."""
    if session.transcript.parked or not session.has_events:
        return
    await end_builtins(session, None)
    async with session.runtime.locked() as recorder:
        recorder.note(Parked())
        turns.close_turn(session, recorder)
    await session.runtime.backlog.flush()


async def end_builtins(session: Session, thread: str | None) -> None:
    """A thread that goes on has finished its calls. With no thread, every call is over."""
    transcript = session.transcript
    at_work = {released.thread for released in transcript.outstanding.calls}
    over = [
        session.ledger.effects[running.effect]
        for running in transcript.handed_over.values()
        if thread in (None, running.thread) or running.thread not in at_work
    ]
    if over:
        # A hook reports the end of each call that ran, so the user may have declined these.
        reported = session.connection.gates_builtins is not Via.HOOK
        await session.running.end_builtins(over, reported)
