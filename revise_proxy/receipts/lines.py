"""The few lines that the proxy adds to a response, for the user to read in the agent's window."""

from collections import Counter
from collections.abc import Iterable, Sequence

from revise_proxy.conversation.notices import TAG
from revise_proxy.conversation.rewrite import unreported
from revise_proxy.core.effects import State
from revise_proxy.core.revisions import Op, Revision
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


def receipts(session: Session, revisions: Sequence[Revision]) -> list[str]:
    """A line for each revision that changed something. An effect is shown only with the last."""
    shown = [revision for revision in revisions if _is_worth_a_line(session, revision)]
    lines = []
    for revision in shown:
        receipt = views.receipt(session, revision)
        if any(later.delta for later in shown if later.version > revision.version):
            receipt["effects"], receipt["refused"], receipt["released"] = [], [], []
        rows = list(wording.rows(receipt))
        if revision.typed and all(row.verb == "kept" for row in rows):
            continue  # the user has their own message on the screen, and nothing else happened
        line = f"{TAG} {wording.title(receipt)}" + (f": {_in_one_line(rows)}." if rows else ".")
        if problem := wording.review_problem(receipt):
            line += f" {problem[0].upper()}{problem[1:]}."
        lines.append(line)
    return lines


def waiting(session: Session) -> str:
    limit = session.config.review_timeout
    return f"{TAG} Checking what your message changes. This waits for up to {limit:g} s."


def refused(objections: list[str]) -> str:
    return f"{TAG} Not run. {'. '.join(objections)}."


def gave_up(objections: list[str]) -> str:
    return f"{TAG} Stopped, as the model keeps making a call that is refused. {objections[0]}."


def commit_failed(failure: str) -> str:
    return f"{TAG} Not everything was sent. {failure}"


def loose_ends(session: Session) -> str | None:
    """What the model may have called done, though it is not."""
    ledger = session.ledger
    # A held edit blocks nothing, and its receipt has shown it.
    held = {e.id for e in ledger.gate.held() if not e.is_applied_edit}
    unsent = [e for e in ledger.effects.open if e.state in views.UNSENT or e.id in held]
    failed = [e for e in unreported(ledger, session.transcript) if e.state in _FAILED]
    waiting = [
        wording.effect_row(views.effect(session, effect))
        for effect in {effect.id: effect for effect in failed + unsent}.values()
    ]
    if not waiting:
        return None
    return f"{TAG} Waiting for you: {_in_one_line(waiting)}. See `revise-proxy status`."


def _is_worth_a_line(session: Session, revision: Revision) -> bool:
    if revision.id in session.transcript.inbox.withdrawn:
        return False
    if revision.op is Op.CANCEL and not revision.text:
        return False  # its response said so as it ended, and the next receipt has its effects
    return bool(revision.delta or (revision.text and not revision.typed))


def _in_one_line(rows: Iterable[wording.Row]) -> str:
    seen, shown = Counter[str](), []
    for row in rows:
        seen[row.verb] += 1
        if seen[row.verb] <= _ROWS_OF_A_KIND:
            shown.append(f"{row.verb} {row.subject}")
    more = (f"{n - _ROWS_OF_A_KIND} more {verb}" for verb, n in seen.items() if n > _ROWS_OF_A_KIND)
    return "; ".join([*shown, *more])
