"""Where silence is the only sign that a turn has ended, a timer commits it."""

from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager

import anyio

from revise_proxy.conversation.connection import Via
from revise_proxy.session import committing
from revise_proxy.session.session import Session

# Claude Code reports that it is idle just before it sends a queued message, and the user's own
# stop hooks run in between.
WITHDRAWAL_SECONDS = 10.0

Commit = Callable[[Session], Awaitable[None]]


def cancel(session: Session) -> None:
    if session.idle_timer is not None:
        session.idle_timer.cancel()


@contextmanager
def postponed(session: Session) -> Iterator[None]:
    """`commit_after_idle`: stop the timer during an MCP call, and start it after the last one."""
    cancel(session)
    try:
        yield
    finally:
        seconds = session.config.commit_after_idle
        unrouted = session.connection.commits is not Via.MODEL_ROUTE
        if seconds and unrouted and not session.running.mcp_calls:
            _start(session, seconds, committing.when_idle)


def watch_for_a_withdrawal(session: Session) -> None:
    """The agent is idle with a message queued. No hook says if the user takes that back."""
    cancel(session)
    _start(session, WITHDRAWAL_SECONDS, committing.after_withdrawal)


def _start(session: Session, seconds: float, commit: Commit) -> None:
    session.idle_timer = anyio.CancelScope()
    session.services.tasks.start_soon(_wait, session, seconds, commit, session.idle_timer)


async def _wait(session: Session, seconds: float, commit: Commit, timer: anyio.CancelScope) -> None:
    with timer:
        await anyio.sleep(seconds)
        await commit(session)
    timer.cancel()  # to show that it is over
