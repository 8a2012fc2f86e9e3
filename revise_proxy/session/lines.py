"""The few lines that the proxy adds to a response, for the user to read in the agent's window."""

from revise_proxy.conversation.notices import TAG
from revise_proxy.conversation.rewrite import unreported
from revise_proxy.core.effects import State
from revise_proxy.core.revisions import Revision
from revise_proxy.session import receipt_text, views
from revise_proxy.session.session import Session

STOPPED = f"{TAG} Stopped. Nothing is written until your next message."
SUPERSEDED = f"{TAG} Stopped for your newer message."

_WAITING = (State.STAGED, State.IN_DOUBT)
_FAILED = (State.FAILED, State.UNDO_FAILED)


def receipt(session: Session, revision: Revision) -> str:
    view = views.receipt(session, revision)
    rows = "; ".join(f"{row.verb} {row.subject}" for row in receipt_text.rows(view))
    return f"{TAG} {receipt_text.title(view)}" + (f": {rows}." if rows else ".")


def commit_failed(failure: str) -> str:
    return f"{TAG} Not everything was sent. {failure}"


def loose_ends(session: Session) -> str | None:
    """What the model may have called done, though it is not."""
    ledger = session.ledger
    unsent = [e for e in ledger.effects.open if e.state in _WAITING or ledger.gate.why_held(e)]
    failed = [e for e in unreported(ledger, session.transcript) if e.state in _FAILED]
    waiting = [
        receipt_text.effect_row(views.effect(session, effect), staged_verb="not sent")
        for effect in {effect.id: effect for effect in failed + unsent}.values()
    ]
    if not waiting:
        return None
    listed = "; ".join(f"{row.verb} {row.subject}" for row in waiting)
    return f"{TAG} Waiting for you: {listed}. See `revise-proxy status`."
