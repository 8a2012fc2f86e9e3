"""A message that `run` has seen on the agent's stdin enters a session here, ahead of its hook."""

from revise_proxy.conversation.connection import Via
from revise_proxy.session import hearing
from revise_proxy.session.session import Session


async def hear(session: Session, typed: str) -> None:
    # With no hooks a message is found in the history, where it would count a second time.
    if session.connection.hears_messages is Via.HOOK:
        await hearing.before_the_hook(session, typed)
