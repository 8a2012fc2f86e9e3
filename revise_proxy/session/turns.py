"""When a turn opens and closes, and what a request's arrival means for it."""

from revise_proxy.conversation.classify import SIDE, Arrival, Hints, classify, is_branch
from revise_proxy.conversation.history import History
from revise_proxy.conversation.records import Delivered, Placed, TurnClosed, TurnOpened, Yielded
from revise_proxy.conversation.rewrite import notice_id
from revise_proxy.conversation.transcript import MAIN
from revise_proxy.core.events import Revised, Sealed
from revise_proxy.core.revisions import Op
from revise_proxy.runtime.runtime import Step
from revise_proxy.session.session import OpenRequest, Session

APPEND_PREFIX = "+ "


def open_turn(session: Session, step: Step, by_user: bool = False) -> None:
    if not session.transcript.turn_open:
        step.note(TurnOpened(by_user))


def close_turn(session: Session, step: Step) -> None:
    step.note(Sealed())  # also between turns, where the user's own commit may have sent something
    if session.transcript.turn_open:
        step.note(TurnClosed())


def main_is_busy(session: Session) -> bool:
    """Whether the main thread is generating, or is running calls."""
    outstanding = session.transcript.outstanding.calls
    return any(work.thread == MAIN for work in session.requests) or any(
        known.thread == MAIN for known in outstanding
    )


def threads_are_busy(session: Session) -> bool:
    """Whether any thread is, such as a sub-agent that runs on after the turn has closed."""
    generating = any(request.thread != SIDE for request in session.requests)
    return generating or bool(session.transcript.outstanding.calls)


def awaits_the_user(session: Session) -> bool:
    """Whether the user's next message has something to settle, even between turns."""
    return session.ledger.revisions.stopped_at is not None or bool(session.ledger.effects.staged)


def may_close(session: Session, request: OpenRequest, history: History) -> bool:
    """Whether a final answer to this request is the end of the turn."""
    if request.overtaken or session.profile.was_cut(history.messages):
        return False
    if request.thread == MAIN:
        later = session.requests[session.requests.index(request) + 1 :]
        return all(other.thread != MAIN for other in later)
    # A program's parallel branches are peers, so the last of them to finish ends the turn.
    threads = [other.thread for other in session.requests if other is not request]
    threads += [known.thread for known in session.transcript.outstanding.calls]
    peers_at_work = any(thread == MAIN or is_branch(thread) for thread in threads)
    return is_branch(request.thread) and not peers_at_work


def overtake_earlier(session: Session, request: OpenRequest, duplicates_too: bool) -> None:
    """The thread has moved on, so its older requests can no longer speak for it."""
    for earlier in session.requests[: session.requests.index(request)]:
        if earlier.thread == request.thread and (duplicates_too or earlier.tail != request.tail):
            earlier.overtaken = True


def is_active(session: Session) -> bool:
    if (launch := session.toolbox.launch) and launch.running and launch.current == session.name:
        return True
    if launch is not None or session.transcript.parked:
        return bool(session.requests)
    return bool(session.transcript.turn_open or session.requests or session.ledger.effects.open)


def next_revision_id(session: Session) -> str:
    """No client may choose an id like this, so its own is never taken for a repeat."""
    return f"@{session.ledger.version + 1}"


def read_message(text: str) -> tuple[Op, str]:
    if text.strip().rstrip(".!").lower() == "stop":
        return Op.CANCEL, ""
    if text.startswith(APPEND_PREFIX):
        return Op.APPEND, text.removeprefix(APPEND_PREFIX)
    return Op.REPLACE, text


def read_messages(said: tuple[str, ...]) -> tuple[Op, str]:
    """Messages that arrive together are one revision, which fences all that any of them would."""
    ops, texts = zip(*map(read_message, said), strict=True)
    if ops[-1] is Op.CANCEL or set(ops) == {Op.APPEND}:
        return ops[-1], "\n\n".join(filter(None, texts))
    return Op.REPLACE, "\n\n".join(said)


def place_request(session: Session, history: History, has_tools: bool, hints: Hints) -> Arrival:
    busy = main_is_busy(session) or bool(session.ledger.effects.staged)
    return classify(session.transcript, history, has_tools, hints, busy)


async def hear(session: Session, step: Step, history: History, arrival: Arrival) -> None:
    """Take in what a main request says. A new message during a turn is a correction."""
    op, text = read_messages(arrival.said or ("",))
    hooked, heard = session.transcript.hooked, [arrival.heard] if arrival.heard else []
    if arrival.said and not hooked and (op is Op.CANCEL or _interrupts(session, history)):
        revision = session.ledger.revisions.draft_text(next_revision_id(session), op, text)
        open_turn(session, step, by_user=True)
        placed = Placed(notice_id(revision), arrival.text_anchor)
        await step.record(Revised(revision), placed, *heard)
        for request in session.requests:
            request.superseded |= request.thread == MAIN and op is Op.REPLACE
        if op is Op.CANCEL:
            session.cancel_calls()
        return
    if hooked:
        _take_delivery(session, step, history, arrival)
    else:
        open_turn(session, step, by_user=bool(arrival.said))
    for record in heard:
        step.note(record)
    if arrival.said and not hooked:
        await remember_what_was_heard(session)


async def remember_what_was_heard(session: Session) -> None:
    """A message that a crash forgot would pass for a new one when sent again, and end a stop."""
    await session.runtime.backlog.flush()


def _take_delivery(session: Session, step: Step, history: History, arrival: Arrival) -> None:
    """Where hooks work, the user's words are those that they reported, and no others."""
    open_turn(session, step)
    inbox, delivered = session.transcript.inbox, False
    unheard = {
        position: message
        for position, message in enumerate(history.messages)
        if position > history.last_answer
        and history.anchors.get(position) not in session.transcript.marks
    }
    for queued in list(inbox.waiting):
        carriers = (at for at, m in unheard.items() if session.profile.carries(m, queued.text))
        if (position := next(carriers, None)) is not None:
            if unheard[position].text.strip() == queued.text.strip():
                del unheard[position]  # so that it cannot stand for the same words typed twice
            revision, delivered = session.ledger.revisions.by_id[queued.revision], True
            step.note(Delivered(revision.id))
            step.note(Placed(notice_id(revision), history.anchors.get(position, history.tail)))
    if delivered:
        session.reviewer.reconsider()
    elif arrival.said and inbox.calls_for_a_yield:
        # The agent may have reworded the message. A yield would leave that one unanswered.
        step.note(Yielded(session.ledger.version))


def _interrupts(session: Session, history: History) -> bool:
    ledger, transcript = session.ledger, session.transcript
    if ledger.revisions.stopped_at is not None:
        return True
    if (main := transcript.main) is None:
        return False  # the first words that we see are the task itself
    if ledger.effects.staged:
        return True
    # Another conversation that could call nothing, such as one for a title, needs no correcting.
    return transcript.turn_open and (main.has_tools or main.root == history.root)
