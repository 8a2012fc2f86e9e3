"""Tell the agent what has changed, in a tool's result. This is for agents with no model route."""

from dataclasses import replace

from revise_proxy.conversation import notices, rewrite
from revise_proxy.conversation.connection import Via
from revise_proxy.core.effects import Effect
from revise_proxy.core.revisions import Op
from revise_proxy.session.session import Session


async def take(session: Session, repeat_unconfirmed: bool = False) -> list[str]:
    """Return what the agent has not been told, and record that it now has been."""
    ledger, transcript = session.ledger, session.transcript
    knowledge = transcript.knowledge
    # An answer can be lost, so the correction is repeated wherever the token is given.
    repeats, confirmed = repeat_unconfirmed or awaits_token(session), knowledge.confirmed
    if not repeats and knowledge.told == rewrite.all_told(ledger, transcript):
        return []
    async with session.runtime.locked() as recorder:
        revisions = ledger.revisions.since(confirmed if repeats else knowledge.told.version)
        parts = [notices.of_revision(r) for r in revisions if r.delta or not r.exact]
        effects = rewrite.unreported(ledger, transcript) + (ledger.gate.held() if parts else [])
        parts.append(notices.of_effects(ledger.gate, effects, session.token) or "")
        if any(parts) and awaits_token(session) and not ledger.revisions.stopped_at:
            parts.append(
                "Every write is refused until you confirm that you have read this, with "
                f'revise_resolve(token="{session.token}").'
            )
        parts.append(notices.of_outside_edits(transcript.edits[knowledge.told.edits :]) or "")
        recorder.note(rewrite.all_told(ledger, transcript))
    return [part for part in parts if part]


async def report_on(session: Session, effects: list[Effect]) -> str | None:
    """Where these effects stand, and any others that changed, so that none is reported twice."""
    async with session.runtime.locked() as recorder:
        changes, told = session.ledger.effects.changes, session.transcript.knowledge.told
        changed = [effect for effect in changes[told.changes :] if notices.is_news(effect)]
        if session.connection.tells_model is Via.MCP:  # otherwise the caller may be a sub-agent
            recorder.note(replace(told, changes=len(changes)))
        return notices.of_effects(session.ledger.gate, effects + changed, session.token)


def awaits_token(session: Session) -> bool:
    """Whether the agent has yet to confirm a correction. Where hooks work, they confirm it."""
    if session.connection.hears_messages is Via.HOOK:
        return False
    unconfirmed = session.ledger.revisions.since(session.transcript.knowledge.confirmed)
    return any(revision.delta for revision in unconfirmed)


def has_untold_message(session: Session) -> bool:
    untold = session.ledger.revisions.since(session.transcript.knowledge.told.version)
    return any(revision.op is not Op.CONTROL and not revision.exact for revision in untold)
