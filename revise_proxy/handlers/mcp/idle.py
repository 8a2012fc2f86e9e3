"""`commit_after_idle`: with MCP alone, silence is the only sign that a turn has ended."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import anyio

from revise_proxy.handlers.mcp import answers
from revise_proxy.runtime.commit import commit, due
from revise_proxy.session import turns
from revise_proxy.session.session import Session

logger = logging.getLogger(__name__)


@contextmanager
def postponed(session: Session) -> Iterator[None]:
    """Stop the timer for the length of a call, and start it afresh after the last one."""
    if session.idle_timer is not None:
        session.idle_timer.cancel()
    try:
        yield
    finally:
        seconds = session.config.commit_after_idle
        if seconds and session.transcript.mcp_alone and not session.calls:
            session.idle_timer = anyio.CancelScope()
            session.services.tasks.start_soon(_wait, session, seconds, session.idle_timer)


async def _wait(session: Session, seconds: float, timer: anyio.CancelScope) -> None:
    with timer:
        await anyio.sleep(seconds)
        await commit_when_idle(session)
    timer.cancel()  # to show that it is over


async def commit_when_idle(session: Session) -> None:
    version = session.ledger.version

    def undisturbed() -> bool:
        return session.ledger.version == version and not session.services.stopping

    automatic = session.transcript.mcp_alone and session.config.commit == "turn"
    if not automatic or answers.has_undelivered(session):
        return
    await session.watch.check()
    report = await commit(session.runtime, due(session.runtime), undisturbed)
    if report.failure:
        logger.warning(
            "session %s: the idle commit stopped, since %s", session.name, report.failure
        )
        return
    async with session.runtime.step() as step:
        if undisturbed():
            turns.close_turn(session, step)
