"""`commit_after_idle`: with MCP alone, silence is the only sign that a turn has ended."""

from collections.abc import Iterator
from contextlib import contextmanager

import anyio

from revise_proxy.conversation.connection import Via
from revise_proxy.session import committing
from revise_proxy.session.session import Session


@contextmanager
def postponed(session: Session) -> Iterator[None]:
    """Stop the timer for the length of a call, and start it afresh after the last one."""
    if session.idle_timer is not None:
        session.idle_timer.cancel()
    try:
        yield
    finally:
        seconds = session.config.commit_after_idle
        unrouted = session.connection.commits is not Via.MODEL_ROUTE
        if seconds and unrouted and not session.running.mcp_calls:
            session.idle_timer = anyio.CancelScope()
            session.services.tasks.start_soon(_wait, session, seconds, session.idle_timer)


async def _wait(session: Session, seconds: float, timer: anyio.CancelScope) -> None:
    with timer:
        await anyio.sleep(seconds)
        await committing.when_idle(session)
    timer.cancel()  # to show that it is over
