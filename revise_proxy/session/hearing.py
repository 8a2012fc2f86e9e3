"""Find the user's messages, in a hook or in a request's history, and record them."""

from dataclasses import replace

from revise_proxy.conversation.classify import Arrival
from revise_proxy.conversation.connection import Via
from revise_proxy.conversation.history import History
from revise_proxy.conversation.profile import Profile
from revise_proxy.conversation.records import (
    Bypassed,
    Delivered,
    Heard,
    Placed,
    Queued,
    Resolved,
    Yielded,
)
from revise_proxy.conversation.rewinds import first_lost_request
from revise_proxy.conversation.rewrite import notice_id
from revise_proxy.conversation.threads import MAIN, is_branch
from revise_proxy.conversation.words import Intent, Said, read_control, read_message, read_messages
from revise_proxy.core.effects import Effect
from revise_proxy.core.revisions import Op
from revise_proxy.models.codec import Message, Role
from revise_proxy.runtime.runtime import Recorder
from revise_proxy.session import messages, rewinding, turns
from revise_proxy.session.revising import next_revision_id, record_revision
from revise_proxy.session.session import Session


async def at_enter(session: Session, typed: str) -> None:
    """A hook reports a message. During a turn it is a revision, which the agent has queued."""
    if (news := session.early_reports.news_in(typed)) is not None:
        await _hear(session, news)


async def before_the_hook(session: Session, typed: str) -> None:
    """The user has pressed Enter, and the agent will run its hook only later."""
    words = session.profile.as_typed(typed)
    hook_is_at_hand = _is_a_new_task(session, read_message(words))
    # Only a hook can keep a control from the model.
    if not hook_is_at_hand and read_control(words) is None and session.early_reports.is_news(typed):
        await _hear(session, typed)


async def _hear(session: Session, typed: str) -> None:
    said = read_message(session.profile.as_typed(typed))
    async with session.runtime.locked() as recorder:
        if _is_a_new_task(session, said):
            _begin_a_new_task(session, recorder)
        else:
            turns.open_turn(session, recorder, by_user=True)
            revision = messages.draft(session, said, next_revision_id(session))
            queued = Queued(revision.id, revision.version, typed)
            await record_revision(session, recorder, revision, queued)
        turns.name_turn(session, recorder, said.text)
    await _store_what_was_heard(session)


async def in_request(
    session: Session, recorder: Recorder, history: History, arrival: Arrival
) -> bool:
    """Take in what a request of the main thread says. Returns whether it was rewound."""
    lost = first_lost_request(session.transcript, session.profile, history, arrival)
    heard = [arrival.heard] if arrival.heard else []
    if lost is not None:
        await rewinding.take_back(session, recorder, history, session.ledger.attempts[lost])
    if session.connection.hears_messages is Via.HOOK:
        await _take_delivery(session, recorder, history, arrival)
        for record in heard:
            recorder.note(record)
    else:
        await _hear_history(session, recorder, history, arrival, heard)
    return lost is not None


async def _hear_history(
    session: Session, recorder: Recorder, history: History, arrival: Arrival, heard: list[Heard]
) -> None:
    """With no hooks, the user's words are whatever is new in the history."""
    said = read_messages(tuple(map(session.profile.as_typed, arrival.said)) or ("",))
    revises = arrival.said and (said.intent is Intent.STOP or _interrupts(session, history))
    if revises and _is_a_new_task(session, said):
        revises = False
        _begin_a_new_task(session, recorder)
    turns.open_turn(session, recorder, by_user=bool(arrival.said))
    turns.name_turn(session, recorder, said.text)
    if not revises:
        for record in heard:
            recorder.note(record)
        if arrival.said:
            await _store_what_was_heard(session)
        return
    older = [request for request in session.requests if request.thread == MAIN]
    if older and said.intent is Intent.UNCLEAR:  # the client has given that reply up itself
        said = said._replace(intent=Intent.CORRECTION)
    revision = messages.draft(session, said, next_revision_id(session))
    placed = Placed(notice_id(revision), arrival.text_anchor, version=revision.version)
    await record_revision(session, recorder, revision, placed, *heard)
    for request in older:
        request.superseded |= revision.op is Op.REPLACE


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
            await session.reviewer.take_delivery(recorder)


async def _take_delivery(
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
        if (position := _carrier_of(queued.text, unheard, session.profile)) is not None:
            if unheard[position].text.strip() == queued.text.strip():
                del unheard[position]  # so that it cannot stand for the same words typed twice
            revision, delivered = session.ledger.revisions.by_id[queued.revision], True
            recorder.note(Delivered(revision.id))
            recorder.note(Placed(notice_id(revision), history.anchors.get(position, history.tail)))
    if delivered:
        await session.reviewer.take_delivery(recorder)
    elif arrival.said and transcript.owes_a_yield:
        # The agent may have reworded the message. A yield would leave that one unanswered.
        recorder.note(Yielded(session.ledger.version))


def _carrier_of(typed: str, unheard: dict[int, Message], profile: Profile) -> int | None:
    """Where a typed message ends. An editor sends one as several blocks, such as a selection."""
    blocks: list[str] = []
    for position, message in unheard.items():
        blocks = [*blocks, message.text] if message.role is Role.USER else []
        joined = replace(message, text="\n".join(blocks))
        if profile.carries(message, typed) or profile.carries(joined, typed):
            return position
    return None


def _is_a_new_task(session: Session, said: Said) -> bool:
    """Whether a typed message comes after the main thread's turn, and has nothing to settle."""
    ledger, transcript = session.ledger, session.transcript
    if said.intent is Intent.STOP or ledger.revisions.stopped_at is not None:
        return False
    if turns.main_is_busy(session) or not all(
        _is_a_sub_agents(session, e) for e in ledger.effects.staged
    ):
        return False
    # Only the model route shows which thread has opened a turn.
    if session.connection.tells_model is not Via.MODEL_ROUTE:
        return not (transcript.turn_open or turns.threads_are_busy(session))
    in_background = transcript.turn_open or turns.threads_are_busy(session) or ledger.effects.staged
    return not (transcript.main_in_turn or (in_background and said.intent is Intent.CORRECTION))


def _is_a_sub_agents(session: Session, effect: Effect) -> bool:
    released = session.transcript.outstanding.claimed_by(effect.attempt)
    return released is not None and released.thread != MAIN and not is_branch(released.thread)


def _begin_a_new_task(session: Session, recorder: Recorder) -> None:
    if session.transcript.turn_open:  # for a background sub-agent, which goes on as it was
        turns.close_turn(session, recorder)
    turns.open_turn(session, recorder, by_user=True)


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
