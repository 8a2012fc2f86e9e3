"""When a turn opens and closes, and what a request's arrival means for it."""

from revise_proxy.conversation.classify import Arrival, Hints, classify
from revise_proxy.conversation.history import History
from revise_proxy.conversation.records import Placed, TurnClosed, TurnOpened
from revise_proxy.conversation.rewrite import notice_id
from revise_proxy.conversation.transcript import MAIN
from revise_proxy.core.events import Revised, Sealed
from revise_proxy.core.revisions import Op
from revise_proxy.runtime.runtime import Step
from revise_proxy.session.session import Session

APPEND_PREFIX = "+ "


def open_turn(session: Session, step: Step, by_user: bool = False) -> None:
    if not session.transcript.turn_open:
        step.note(TurnOpened(by_user))


def close_turn(session: Session, step: Step) -> None:
    if session.transcript.turn_open:
        step.note(Sealed())
        step.note(TurnClosed())


def main_is_busy(session: Session) -> bool:
    """Whether the main thread is generating, or is running calls."""
    outstanding = session.transcript.outstanding.calls
    return any(work.thread == MAIN for work in session.requests) or any(
        known.thread == MAIN for known in outstanding
    )


def is_active(session: Session) -> bool:
    return bool(session.transcript.turn_open or session.requests or session.ledger.effects.open)


def next_revision_id(session: Session) -> str:
    revisions = session.ledger.revisions
    proposed = f"r{revisions.version + 1}"
    while proposed in revisions.by_id:  # a client chose that id for an earlier one
        proposed += "+"
    return proposed


def split_append(text: str) -> tuple[Op, str]:
    if text.startswith(APPEND_PREFIX):
        return Op.APPEND, text.removeprefix(APPEND_PREFIX)
    return Op.REPLACE, text


def place_request(session: Session, history: History, has_tools: bool, hints: Hints) -> Arrival:
    busy = main_is_busy(session) or bool(session.ledger.effects.staged)
    return classify(session.transcript, history, has_tools, hints, busy)


async def hear(session: Session, step: Step, history: History, arrival: Arrival) -> None:
    """Take in what a main request says. A new message during a turn is a correction."""
    if arrival.text is not None and _interrupts(session, history):
        op, text = split_append(arrival.text)
        revision = session.ledger.revisions.draft_text(next_revision_id(session), op, text)
        open_turn(session, step, by_user=True)
        await step.record(Revised(revision))
        step.note(Placed(notice_id(revision), arrival.text_anchor))
        for request in session.requests:
            request.superseded |= request.thread == MAIN and op is Op.REPLACE
    else:
        open_turn(session, step, by_user=arrival.text is not None)
    if arrival.heard is not None:
        step.note(arrival.heard)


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
