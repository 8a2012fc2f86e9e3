"""Record which agent a session has, whether its hooks work, and when it joins or leaves."""

from revise_proxy.conversation.connection import Via
from revise_proxy.conversation.profile import Profile
from revise_proxy.conversation.records import Hooked, Identified, Joined
from revise_proxy.core.effects import UNREPORTED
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
    session.commands.abandon()
    if session.transcript.parked or not session.has_events:
        return
    await end_builtins(session, None)
    async with session.runtime.locked() as recorder:
        recorder.note(Parked())
        turns.close_turn(session, recorder)
    await session.runtime.backlog.flush()


async def end_builtins(session: Session, thread: str | None) -> None:
    """End the built-in calls of a thread that has moved on, and of idle threads.

    With no `thread`, end every call.
    """
    transcript, commands = session.transcript, session.commands
    at_work = {released.thread for released in transcript.outstanding.calls}

    def has_moved_on(other: str) -> bool:
        return thread in (None, other) or other not in at_work

    await commands.moved_on(has_moved_on)
    running = transcript.handed_over.values()
    effects = (session.ledger.effects[each.effect] for each in running if has_moved_on(each.thread))
    if over := [effect for effect in effects if not commands.supervises(effect)]:
        # A hook reports the end of each call that ran, so the user may have declined these.
        by_hook = session.connection.gates_builtins is Via.HOOK
        await session.running.end_builtins(over, UNREPORTED if by_hook else None)
