"""When a turn opens and closes, and who is still at work on it."""

from revise_proxy.conversation.records import (
    Titled,
    TurnClosed,
    TurnOpened,
)
from revise_proxy.conversation.threads import MAIN, SIDE
from revise_proxy.core.effects import Decider, Effect, State
from revise_proxy.core.errors import Cause, Refused
from revise_proxy.core.events import Finalised, Sealed
from revise_proxy.runtime.runtime import Recorder
from revise_proxy.session.session import Session

_TITLE_LIMIT = 80


def open_turn(session: Session, recorder: Recorder, by_user: bool = False) -> None:
    if not session.transcript.turn_open:
        recorder.note(TurnOpened(by_user))


def name_turn(session: Session, recorder: Recorder, message: str) -> None:
    """The first message of a turn gives it a title."""
    transcript, words = session.transcript, " ".join(message.split())
    if len(words) > _TITLE_LIMIT:
        words = f"{words[: _TITLE_LIMIT - 1]}…"
    if words and transcript.turn not in transcript.turn_log.titles:
        recorder.note(Titled(words))


def close_turn(session: Session, recorder: Recorder) -> None:
    # An edit that no verdict reached has been shown once. It stays, and is not asked about again.
    _finalise(recorder, [e for e in session.ledger.gate.held() if e.is_applied_edit])
    recorder.note(Sealed())  # also between turns, where the user's commit may have sent something
    if session.transcript.turn_open:
        recorder.note(TurnClosed())


def finalise_what_stands(session: Session, recorder: Recorder) -> None:
    """Exempt from the next review the effects that the user has already kept or restored.

    That covers edits, and the other calls of closed turns.
    """
    ledger, transcript = session.ledger, session.transcript
    current = transcript.turn if transcript.turn_open else None
    standing = [
        effect
        for effect in ledger.effects.open
        if effect.state is State.APPLIED
        and effect.decided_by is Decider.USER
        and not (effect.unwanted or ledger.gate.why_held(effect))
        and (effect.is_applied_edit or ledger.attempts[effect.attempt].labels["turn"] != current)
    ]
    _finalise(recorder, standing)


def turn_of(session: Session, effect: Effect) -> int:
    return session.ledger.attempts[effect.attempt].labels["turn"]


def effects_of(session: Session, turn: int) -> list[Effect]:
    """The effects that a turn proposed, oldest first."""
    require(session, turn)
    return [effect for effect in session.ledger.effects.ordered if turn_of(session, effect) == turn]


def require(session: Session, turn: int) -> None:
    last = session.transcript.turn
    if not 1 <= turn <= last:
        known = f"the last is turn {last}" if last else "it has had none yet"
        raise Refused(Cause.NOT_FOUND, f"there is no turn {turn} in this session: {known}")


def main_is_busy(session: Session) -> bool:
    """Whether the main thread is generating, or is running calls."""
    threads = [request.thread for request in session.requests]
    threads += [released.thread for released in session.transcript.outstanding.calls]
    return MAIN in threads


def threads_are_busy(session: Session) -> bool:
    """Whether any thread is at work, such as a sub-agent that runs on after the turn has closed."""
    generating = any(request.thread != SIDE for request in session.requests)
    return generating or bool(session.transcript.outstanding.calls)


def is_active(session: Session) -> bool:
    """Whether a command with no `--session` may mean this session."""
    launch = session.toolbox.launch
    if launch and launch.running and launch.spec.many_folders:  # No hook says which one is shown.
        return bool(session.transcript.turn_open or session.requests)
    if launch and launch.running and launch.is_in(session.name):
        return True
    if launch is not None or session.transcript.parked:
        return bool(session.requests)
    return bool(session.transcript.turn_open or session.requests or session.ledger.effects.open)


def _finalise(recorder: Recorder, effects: list[Effect]) -> None:
    if effects:
        recorder.note(Finalised(tuple(effect.id for effect in effects)))
