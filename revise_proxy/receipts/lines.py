"""The few lines that the proxy adds to a response, for the user to read in the agent's window."""

from collections import Counter
from collections.abc import Iterable

from revise_proxy.conversation.notices import TAG
from revise_proxy.conversation.rewrite import unreported
from revise_proxy.core.effects import State
from revise_proxy.core.revisions import Revision
from revise_proxy.receipts import views, wording
from revise_proxy.session.session import Session

STOPPED = f"{TAG} Stopped. Nothing is written until your next message."
SUPERSEDED = f"{TAG} Stopped for your newer message."
PAUSED = f"{TAG} Paused for your message."
NO_HOOKS = (
    f"{TAG} The agent's hooks are not running, so what you type takes effect only at its next "
    "request. `revise-proxy say` still takes effect at once."
)

_ROWS_OF_A_KIND = 3
_FAILED = (State.FAILED, State.UNDO_FAILED)


def receipt(session: Session, revision: Revision) -> str:
    view = views.receipt(session, revision)
    rows = _in_one_line(wording.rows(view))
    return f"{TAG} {wording.title(view)}" + (f": {rows}." if rows else ".")


def refused(objections: list[str]) -> str:
    return f"{TAG} Not run. {'. '.join(objections)}."


def gave_up(objections: list[str]) -> str:
    return f"{TAG} Stopped, as the model keeps making a call that is refused. {objections[0]}."


def commit_failed(failure: str) -> str:
    return f"{TAG} Not everything was sent. {failure}"


def loose_ends(session: Session) -> str | None:
    """What the model may have called done, though it is not."""
    ledger = session.ledger
    unsent = [e for e in ledger.effects.open if e.state in views.UNSENT or ledger.gate.why_held(e)]
    failed = [e for e in unreported(ledger, session.transcript) if e.state in _FAILED]
    waiting = [
        wording.effect_row(views.effect(session, effect))
        for effect in {effect.id: effect for effect in failed + unsent}.values()
    ]
    if not waiting:
        return None
    return f"{TAG} Waiting for you: {_in_one_line(waiting)}. See `revise-proxy status`."


def _in_one_line(rows: Iterable[wording.Row]) -> str:
    seen, shown = Counter[str](), []
    for row in rows:
        seen[row.verb] += 1
        if seen[row.verb] <= _ROWS_OF_A_KIND:
            shown.append(f"{row.verb} {row.subject}")
    more = (f"{n - _ROWS_OF_A_KIND} more {verb}" for verb, n in seen.items() if n > _ROWS_OF_A_KIND)
    return "; ".join([*shown, *more])
