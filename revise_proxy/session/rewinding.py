"""When the user rewinds the conversation, what came after that point goes too."""

from revise_proxy.conversation.records import Rewound
from revise_proxy.conversation.rewinds import Rewind
from revise_proxy.conversation.threads import MAIN
from revise_proxy.core.effects import Decider, State
from revise_proxy.core.events import Finalised, Judged
from revise_proxy.runtime.runtime import Recorder
from revise_proxy.session.session import Session

_REASON = "you rewound the conversation"


async def take_back(session: Session, recorder: Recorder, rewind: Rewind) -> None:
    """Forget the later corrections, and drop the later unsent calls.

    Files are left alone: the agent's own rewind has asked the user whether to restore those.
    """
    ledger = session.ledger
    first_lost = _first_lost_attempt(session, rewind)
    lost = [e for e in ledger.effects.open if ledger.attempts[e.attempt].index >= first_lost]
    if unsent := tuple(effect.id for effect in lost if effect.state is State.STAGED):
        await recorder.record(Judged(Decider.AGENT, ledger.version, drop=unsent, reason=_REASON))
    if ran := tuple(e.id for e in lost if e.state is State.APPLIED and not e.unwanted):
        recorder.note(Finalised(ran))
    recorder.note(Rewound())


def _first_lost_attempt(session: Session, rewind: Rewind) -> int:
    """The index of the main thread's next request after the last reply that is left."""
    attempts = session.ledger.attempts
    if rewind.last_kept is None:
        return 0
    later = list(attempts.by_id.values())[attempts[rewind.last_kept].index + 1 :]
    requests = (attempt.index for attempt in later if attempt.labels.get("thread") == MAIN)
    return next(requests, len(attempts.by_id))
