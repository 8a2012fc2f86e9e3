"""Find the session that a new one was forked from."""

import logging

from revise_proxy.conversation.forks import inherited_edits
from revise_proxy.conversation.notices import TAG
from revise_proxy.conversation.transcript import Transcript
from revise_proxy.hosting.registry import Registry
from revise_proxy.journal.store import JournalError
from revise_proxy.models.codec import Prompt
from revise_proxy.session import prompting
from revise_proxy.session.session import Session

logger = logging.getLogger(__name__)

_STORED_SESSIONS_SEARCHED = 50


async def carry_edits_over(registry: Registry, session: Session, prompt: Prompt) -> None:
    """If this is the session's first request, and another session made its history."""
    transcript, profile = session.transcript, session.profile
    if transcript.knowledge.prompted or transcript.placements or transcript.cuts:
        return
    history = prompting.history_of(session, prompt)
    if history.last_answer < 0:
        return
    in_memory = (other.transcript for other in registry if other is not session)
    edits = inherited_edits(in_memory, profile, history)
    # Reading the journal is slow, so that is done only for a history that has a line of ours.
    if not edits and any(TAG in message.text for message in history.messages):
        for stored in await registry.journal.sessions(
            session.services.tenant, _STORED_SESSIONS_SEARCHED
        ):
            if stored.session not in registry:
                parent = await _stored_transcript(registry, stored.session)
                if edits := inherited_edits([parent], profile, history):
                    break
    if edits:
        await prompting.inherit(session, edits)


async def _stored_transcript(registry: Registry, name: str) -> Transcript:
    transcript = Transcript()
    try:
        for _, event in await registry.journal.events(registry.services.tenant, name):
            transcript.apply(event)
    except JournalError as error:  # Another session's damage must not fail this request.
        logger.error("%s", error)
    return transcript
