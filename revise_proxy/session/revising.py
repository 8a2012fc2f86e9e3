"""Record a revision. Every message, stop, rule and patch goes through `record_revision`."""

from collections.abc import Callable

from revise_proxy.core.events import Revised
from revise_proxy.core.revisions import Op, Revision
from revise_proxy.runtime.runtime import Recorder
from revise_proxy.session import turns
from revise_proxy.session.session import Session

Draft = Callable[[str], Revision]  # given an id, and called under the lock


async def record_revision(
    session: Session, recorder: Recorder, revision: Revision, *facts: object
) -> None:
    """From the moment that this returns, the fence holds. `facts` are stored in the same write."""
    if revision.delta:
        turns.finalise_what_stands(session, recorder)
    await recorder.record(Revised(revision), *facts)
    if revision.op is Op.CANCEL:
        session.running.cancel_mcp_calls()
        session.sender.end_calls()


async def revise(
    session: Session, draft: Draft, revision_id: str | None = None, base_version: int | None = None
) -> Revision:
    """Record a revision from outside the agent. A repeated id gets the first revision back."""
    revisions = session.ledger.revisions
    async with session.runtime.locked() as recorder:
        if revision_id is not None and revision_id in revisions.by_id:
            return revisions.by_id[revision_id]
        if base_version is not None:
            revisions.require_current(base_version)
        revision = draft(revision_id or next_revision_id(session))
        await record_revision(session, recorder, revision)
    return revision


def next_revision_id(session: Session) -> str:
    """No client may choose an id like this, so its own is never taken for a repeat."""
    return f"@{session.ledger.version + 1}"
