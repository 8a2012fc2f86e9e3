"""When the user rewinds the conversation, what came after that point goes too."""

from revise_proxy.conversation.history import History
from revise_proxy.conversation.records import Rewound
from revise_proxy.conversation.rewrite import notice_id, placed_in
from revise_proxy.conversation.threads import MAIN
from revise_proxy.core.attempts import Attempt
from revise_proxy.core.effects import Decider, State
from revise_proxy.core.events import Finalised, Judged
from revise_proxy.core.revisions import Op
from revise_proxy.runtime.runtime import Recorder
from revise_proxy.session.session import Session

_REASON = "you rewound the conversation"


async def take_back(
    session: Session, recorder: Recorder, history: History, first_lost: Attempt
) -> None:
    """Forget the later corrections, and drop the later unsent calls.

    Files are left alone: the agent's own rewind has asked the user whether to restore those.
    """
    ledger = session.ledger
    lost = [e for e in ledger.effects.open if ledger.attempts[e.attempt].index >= first_lost.index]
    if unsent := tuple(effect.id for effect in lost if effect.state is State.STAGED):
        await recorder.record(Judged(Decider.AGENT, ledger.version, drop=unsent, reason=_REASON))
    if ran := tuple(e.id for e in lost if e.state is State.APPLIED and not e.unwanted):
        recorder.note(Finalised(ran))
    recorder.note(_rewound(session, history, first_lost))


def _rewound(session: Session, history: History, first_lost: Attempt) -> Rewound:
    """The record of a rewind: the version that it returns to, and the messages that it voids."""
    ledger, transcript = session.ledger, session.transcript
    earlier = list(ledger.attempts.by_id.values())[: first_lost.index]
    kept = (a.certificate.version for a in reversed(earlier) if a.labels.get("thread") == MAIN)
    kept_version = next(kept, 0)
    # The user may send the same words again, and those must count as new.
    anchors = tuple(
        history.anchors[at] for at in history.user_positions() if at > history.last_answer
    )
    present = {n for n, p in placed_in(transcript, history).items() if p.anchor not in anchors}
    queued = {message.revision for message in transcript.inbox.waiting}
    void = [
        revision.id
        for revision in ledger.revisions.since(kept_version)
        if revision.version <= transcript.knowledge.prompted.get(MAIN, 0)
        and not (revision.op is Op.CONTROL or revision.exact or revision.id in queued)
        and notice_id(revision) not in present
        # A message from outside the agent stays if it came before the first lost request.
        and (revision.typed or revision.version > first_lost.certificate.version)
    ]
    return Rewound(kept_version, tuple(void), anchors)
