"""A message that `run` has seen on the agent's stdin enters a session here, ahead of its hook."""

from revise_proxy.conversation.connection import Via
from revise_proxy.conversation.words import read_control
from revise_proxy.handlers import controls
from revise_proxy.session import hearing
from revise_proxy.session.session import Session


async def hear(session: Session, typed: str) -> None:
    # With no hooks a message is found in the history, where it would count a second time.
    if session.connection.hears_messages is not Via.HOOK:
        return
    line = read_control(session.profile.as_typed(typed))
    if line is None:
        await hearing.before_the_hook(session, typed)
    elif session.transcript.turn_open:
        # The hook may come only after the commit, which is too late for `drop` or `forbid`.
        control = session.early_reports.begin_control(typed)
        control.answer = await controls.run(session, line)
    else:
        session.early_reports.forget_control(typed)
