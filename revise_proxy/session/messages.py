"""Decide what a chat message costs. Every message raises the fence; only some cut the reply.

an addition, or an acknowledgement     nothing is held, cut or reviewed
plainly a correction                   the reply is cut at once
any other, with nothing to lose        the same, since to redo is cheaper than to ask
any other                              provisional: the reply runs on while it is reviewed
"""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import replace

from revise_proxy.conversation.connection import Via
from revise_proxy.conversation.words import Intent, Said
from revise_proxy.core.attempts import Phase
from revise_proxy.core.revisions import Op, Revision
from revise_proxy.runtime.runtime import Recorder
from revise_proxy.session.session import Session

_WORTH_KEEPING_SECONDS = 2  # a younger reply is asked for again sooner than it is reviewed


def draft(session: Session, said: Said, revision_id: str) -> Revision:
    """Call this under the lock, since what is at stake may change at any time."""
    judges = session.config.messages == "judge"
    op, provisional = Op.REPLACE, False
    if said.intent is Intent.STOP:
        op = Op.CANCEL
    elif said.intent is Intent.ADDITION or (said.intent is Intent.ACKNOWLEDGEMENT and judges):
        op = Op.APPEND
    elif said.intent is Intent.UNCLEAR and judges:
        provisional = _is_work_at_stake(session) and _can_be_reviewed(session)
    revision = session.ledger.revisions.draft_text(revision_id, op, said.text)
    return replace(revision, typed=True, provisional=provisional)


async def none_pending(session: Session) -> None:
    """Wait for the verdict on every provisional message. Each review ends in one, in time."""
    await session.runtime.until(lambda: not session.ledger.revisions.pending)


@asynccontextmanager
async def locked_once_judged(session: Session) -> AsyncIterator[Recorder]:
    """Take the lock at a moment when no message is pending, so that a call waits, not fails."""
    while True:
        await none_pending(session)
        async with session.runtime.locked() as recorder:
            if not session.ledger.revisions.pending:
                yield recorder
                return


def _is_work_at_stake(session: Session) -> bool:
    ledger, transcript = session.ledger, session.transcript
    if ledger.revisions.pending or transcript.outstanding.calls or transcript.handed_over:
        return True
    if any(effect.revocable or effect.busy for effect in ledger.effects.open):
        return True
    old_enough = session.runtime.clock() - _WORTH_KEEPING_SECONDS
    return any(
        attempt.phase is Phase.RUNNING
        and attempt.labels["kind"] == "model"
        and attempt.certificate.reads  # a side request has none, and is never cut
        and (attempt.started_at or 0) <= old_enough
        for attempt in ledger.attempts.live.values()
    )


def _can_be_reviewed(session: Session) -> bool:
    """Whether a model can judge the message. After a stop no work is left for it to spare."""
    routed = session.connection.tells_model is Via.MODEL_ROUTE
    return routed and session.ledger.revisions.stopped_at is None and session.reviewer.has_a_model
