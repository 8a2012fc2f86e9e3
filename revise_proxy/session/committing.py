"""Send the staged calls, and close the turn. Every commit goes through `_commit`.

Four things start a commit. They differ in what pauses it, and in when it also ends the turn.
No commit ends the turn after a failure, since the user may yet correct what went before.
No commit runs a staged shell command: that goes into a reply (`staged_commands`).

    trigger             pause                        turn stays open
    the final answer    a revision that affects it   for unheard messages, or a manual commit
    the user            never                        after a revision, or while the agent is at work
    `revise_commit`     a correction                 after a revision, or with a model route
    an idle agent       any revision, or shutdown    after a pause
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass

from revise_proxy.conversation import rewrite
from revise_proxy.conversation.connection import Via
from revise_proxy.conversation.records import Closing
from revise_proxy.conversation.threads import MAIN, SIDE
from revise_proxy.core.attempts import Phase
from revise_proxy.core.certificate import Certificate
from revise_proxy.core.effects import Effect
from revise_proxy.core.errors import Cause, Refused
from revise_proxy.core.revisions import Op
from revise_proxy.runtime.commit import Commit, commit, due
from revise_proxy.session import messages, news, staged_commands, turns
from revise_proxy.session.calls import Call
from revise_proxy.session.provenance import choice_of
from revise_proxy.session.recording import record_call
from revise_proxy.session.session import OpenRequest, Session

logger = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Committed:
    """The outcome of one commit."""

    effects: list[Effect]  # all that the commit covered, sent or not
    report: Commit
    ended_turn: bool


async def _commit(
    session: Session,
    effects: list[Effect],
    goes_on: Callable[[], bool],
    ends_turn: Callable[[], bool],
) -> Committed:
    """Send the effects while `goes_on()` holds, and then close the turn if `ends_turn()` does."""
    report = await commit(session.runtime, effects, goes_on)
    if report.failure is None and ends_turn():
        await session.commands.end_turn()
    async with session.runtime.locked() as recorder:
        ended = report.failure is None and ends_turn()
        if ended:
            turns.close_turn(session, recorder)
    return Committed(effects, report, ended)


def has_more_to_hear(session: Session, request: OpenRequest, certificate: Certificate) -> bool:
    """Whether the user has said something that has not yet reached the model."""
    queued = request.thread == MAIN and session.transcript.owes_a_yield
    return queued or rewrite.undelivered(session.ledger, session.transcript, certificate)


async def after_final_answer(session: Session, request: OpenRequest, closing: Closing) -> Committed:
    """Commit at the model's final answer. A revision that affects the answer pauses this."""
    ledger = session.ledger
    answer = ledger.attempts[closing.attempt]

    def ends_turn() -> bool:
        user_must_commit = session.config.commit == "manual" and ledger.effects.staged
        unheard = has_more_to_hear(session, request, answer.certificate)
        runs_next = request.thread == MAIN and staged_commands.next_due(session, at_turn_end=True)
        return not (unheard or user_must_commit or runs_next or request.overtaken)

    effects = [ledger.effects[effect] for effect in closing.effects]
    return await _commit(session, effects, lambda: answer.phase is Phase.ACCEPTED, ends_turn)


async def for_user(session: Session, base_version: int | None = None) -> Committed:
    """Commit on the user's word."""
    ledger = session.ledger
    await session.watch.check()
    async with session.runtime.locked():
        if base_version is not None:
            ledger.revisions.require_current(base_version)
        effects, version = due(session.runtime), ledger.version
        staged_commands.want_now(session)

    def ends_turn() -> bool:
        return ledger.version == version and not turns.main_is_busy(session)

    return await _commit(session, effects, lambda: True, ends_turn)


async def for_agent(session: Session, call: Call) -> Committed:
    """Commit for a `revise_commit` call. Raises `Refused`."""
    ledger = session.ledger
    await session.watch.check()
    async with messages.locked_once_judged(session) as recorder:
        choice = choice_of(session, call)
        record_call(session, recorder, call, choice)
        ledger.gate.check_decision(choice.certificate)
        if session.config.commit == "manual":
            raise Refused(Cause.APPROVAL, "only the user commits, with `revise-proxy commit`")
        if session.connection.tells_model is Via.MCP and news.has_untold_message(session):
            raise Refused(Cause.HELD, "the user has said more; act on it, then commit")
        effects, version = due(session.runtime), ledger.version
        staged_commands.want_now(session)

    def uncorrected() -> bool:
        return not any(revision.delta for revision in ledger.revisions.since(version))

    def ends_turn() -> bool:
        return ledger.version == version and session.connection.commits is not Via.MODEL_ROUTE

    while True:
        began_at = ledger.version
        committed = await _commit(session, effects, uncorrected, ends_turn)
        paused_by_a_message = any(r.provisional for r in ledger.revisions.since(began_at))
        if committed.report.failure or not paused_by_a_message:
            return committed
        await messages.none_pending(session)  # if it is cleared, the rest is sent after all
        if not uncorrected():
            return committed


async def when_idle(session: Session) -> None:
    """With no model route, the agent's stop hook or its silence is the end of its turn."""
    if session.connection.commits is not Via.MODEL_ROUTE and not news.has_untold_message(session):
        await _commit_until_revised(session)


async def after_withdrawal(session: Session) -> None:
    """The agent has stayed idle with a message queued, so the user has taken that back.

    What the review kept is sent. What it would have dropped stays held.
    """
    await session.reviewer.settled()
    ledger, transcript = session.ledger, session.transcript
    untold = ledger.revisions.since(transcript.knowledge.told.version)
    only_typed = all(r.op is Op.CONTROL or r.version in transcript.sent_by_agent for r in untold)
    # The main thread is idle, though a request that we yielded may have left its calls listed.
    sub_agents_at_work = any(released.thread != MAIN for released in transcript.outstanding.calls)
    is_quiet = not (sub_agents_at_work or any(each.thread != SIDE for each in session.requests))
    if only_typed and is_quiet and ledger.revisions.stopped_at is None:
        await _commit_until_revised(session)


async def _commit_until_revised(session: Session) -> None:
    version = session.ledger.version

    def undisturbed() -> bool:
        return session.ledger.version == version and not session.services.stopping

    if session.config.commit == "manual":
        return
    await session.watch.check()
    committed = await _commit(session, due(session.runtime), undisturbed, undisturbed)
    if failure := committed.report.failure:
        logger.warning("session %s: the idle commit stopped, since %s", session.name, failure)
