"""Find the user's messages, in a hook or in a request's history, and record them."""

from dataclasses import replace

from revise_proxy.conversation.classify import Arrival
from revise_proxy.conversation.connection import Via
from revise_proxy.conversation.history import History
from revise_proxy.conversation.records import Bypassed, Delivered, Placed, Queued, Resolved, Yielded
from revise_proxy.conversation.rewrite import notice_id
from revise_proxy.conversation.threads import MAIN
from revise_proxy.conversation.words import read_message, read_messages
from revise_proxy.core.revisions import Op
from revise_proxy.runtime.runtime import Recorder
from revise_proxy.session import turns
from revise_proxy.session.revising import next_revision_id, record_revision
from revise_proxy.session.session import Session


async def at_enter(session: Session, typed: str) -> None:
    """A hook reports a message. During a turn it is a revision, which the agent has queued."""
    op, text = read_message(typed)
    async with session.runtime.locked() as recorder:
        under_way = session.transcript.turn_open or turns.threads_are_busy(session)
        revises = under_way or op is Op.CANCEL or _awaits_the_user(session)
        turns.open_turn(session, recorder, by_user=True)
        if revises:
            revision = session.ledger.revisions.draft_text(next_revision_id(session), op, text)
            queued = Queued(revision.id, revision.version, typed)
            await record_revision(session, recorder, revision, queued)
    await _store_what_was_heard(session)


async def in_request(
    session: Session, recorder: Recorder, history: History, arrival: Arrival
) -> None:
    """Take in what a request of the main thread says."""
    heard = [arrival.heard] if arrival.heard else []
    if session.connection.hears_messages is Via.HOOK:
        _take_delivery(session, recorder, history, arrival)
        for record in heard:
            recorder.note(record)
        return

    op, text = read_messages(arrival.said or ("",))
    revises = arrival.said and (op is Op.CANCEL or _interrupts(session, history))
    turns.open_turn(session, recorder, by_user=bool(arrival.said))
    if revises:
        revision = session.ledger.revisions.draft_text(next_revision_id(session), op, text)
        placed = Placed(notice_id(revision), arrival.text_anchor)
        await record_revision(session, recorder, revision, placed, *heard)
        for request in session.requests:
            request.superseded |= request.thread == MAIN and op is Op.REPLACE
        return
    for record in heard:
        recorder.note(record)
    if arrival.said:
        await _store_what_was_heard(session)


async def take_as_delivered(session: Session) -> None:
    """The agent asks a model that we do not see, so its hook's word is all that we have."""
    ledger, transcript = session.ledger, session.transcript
    knowledge = transcript.knowledge
    async with session.runtime.locked() as recorder:
        if session.connection.tells_model is Via.MODEL_ROUTE:
            recorder.note(Bypassed())
        queued = [message.revision for message in transcript.inbox.waiting]
        for revision_id in queued:
            recorder.note(Delivered(revision_id))
        untold = ledger.revisions.since(knowledge.told.version)
        if all(revision.id in queued or not revision.delta for revision in untold):
            if untold and all(revision.id in queued for revision in untold):
                recorder.note(replace(knowledge.told, version=ledger.version))
            if knowledge.confirmed < ledger.version:
                recorder.note(Resolved(ledger.version))
    if queued:
        session.reviewer.reconsider()


def _take_delivery(
    session: Session, recorder: Recorder, history: History, arrival: Arrival
) -> None:
    """Where hooks work, the user's words are those that the hooks reported, and no others."""
    turns.open_turn(session, recorder)
    transcript, delivered = session.transcript, False
    unheard = {
        position: message
        for position, message in enumerate(history.messages)
        if position > history.last_answer and history.anchors.get(position) not in transcript.marks
    }
    for queued in list(transcript.inbox.waiting):
        carriers = (at for at, m in unheard.items() if session.profile.carries(m, queued.text))
        if (position := next(carriers, None)) is not None:
            if unheard[position].text.strip() == queued.text.strip():
                del unheard[position]  # so that it cannot stand for the same words typed twice
            revision, delivered = session.ledger.revisions.by_id[queued.revision], True
            recorder.note(Delivered(revision.id))
            recorder.note(Placed(notice_id(revision), history.anchors.get(position, history.tail)))
    if delivered:
        session.reviewer.reconsider()
    elif arrival.said and transcript.owes_a_yield:
        # The agent may have reworded the message. A yield would leave that one unanswered.
        recorder.note(Yielded(session.ledger.version))


def _awaits_the_user(session: Session) -> bool:
    """Whether the user's next message has something to settle, even between turns."""
    return session.ledger.revisions.stopped_at is not None or bool(session.ledger.effects.staged)


def _interrupts(session: Session, history: History) -> bool:
    """Whether new text in this history is a revision of work in hand, and not a new task."""
    ledger, transcript = session.ledger, session.transcript
    if ledger.revisions.stopped_at is not None:
        return True
    if (main := transcript.main) is None:
        return False  # the first words that we see are the task itself
    if ledger.effects.staged:
        return True
    # Another conversation that could call nothing, such as one for a title, needs no correcting.
    return transcript.turn_open and (main.has_tools or main.root == history.root)


async def _store_what_was_heard(session: Session) -> None:
    """A message that a crash forgot would pass for a new one when sent again, and end a stop."""
    await session.runtime.backlog.flush()
