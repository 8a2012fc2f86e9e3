"""The edits that a history needs: the old ones again, and any new text at its tail."""

from revise_proxy.conversation import notices
from revise_proxy.conversation.classify import Arrival
from revise_proxy.conversation.history import History
from revise_proxy.conversation.records import Placed, Record, Told
from revise_proxy.conversation.threads import MAIN
from revise_proxy.conversation.transcript import Transcript
from revise_proxy.core.certificate import Certificate
from revise_proxy.core.effects import Effect
from revise_proxy.core.ledger import Ledger
from revise_proxy.core.revisions import Op, Revision
from revise_proxy.core.selectors import Selector, any_overlap
from revise_proxy.models.codec import Edits, Message, Role


def notice_id(revision: Revision) -> str:
    return f"revision-{revision.version}"


def edits_for(transcript: Transcript, history: History) -> Edits:
    edits = Edits()
    for placed in _placed_in(transcript, history).values():
        if placed.message is not None:
            position = history.positions[placed.anchor]
            edits.insert_after.setdefault(position, []).append(placed.message)
    for anchor in transcript.cuts.keys() & history.positions.keys():
        if (answer := history.answer_after(anchor)) is not None:
            # One history may have been answered several times. The cut that fits removes most.
            text = history.messages[answer].text
            cuts = transcript.cuts[anchor]
            edits.cuts[answer] = min(cuts, key=lambda c: (len(c.trim(text)), -len(c.blocks)))
    return edits


def new_text(
    ledger: Ledger,
    transcript: Transcript,
    history: History,
    arrival: Arrival,
    reads: tuple[Selector, ...],
    token: str | None,
) -> list[Record]:
    """Place whatever this history lacks, so that its request has seen every revision."""
    present, thread = _placed_in(transcript, history), arrival.thread
    since = min(
        transcript.knowledge.retired, transcript.knowledge.prompted.get(thread, ledger.version)
    )
    missing = [
        revision
        for revision in ledger.revisions.since(since)
        if notice_id(revision) not in present
        and concerns(revision, reads)
        and revision.id not in transcript.inbox.withdrawn
    ]
    texts = {notice_id(revision): notices.of_revision(revision) for revision in missing}

    effects = [ledger.effects[e] for r in missing if r.delta for e in ledger.plans[r.id].effects]
    if thread == MAIN:
        effects += unreported(ledger, transcript)
        if transcript.last_answered not in (None, *history.positions) and not present:
            effects += ledger.effects.staged  # the answers that said so were compacted away
    news = (effect for effect in effects if notices.is_news(effect) or effect.revocable)
    note = [notices.of_effects(ledger.gate, news, token)]
    if thread == MAIN:
        note.append(notices.of_outside_edits(transcript.edits[transcript.knowledge.told.edits :]))
    if any(revision.op is not Op.CONTROL for revision in missing):
        note.append(notices.KEEP_IN_SUMMARY if arrival.compacts else notices.CARRY_ON)
    if any(note):
        texts[f"note-{len(ledger.attempts.by_id)}"] = "\n".join(filter(None, note))

    records: list[Record] = [
        Placed(notice, history.tail, Message(Role.USER, text)) for notice, text in texts.items()
    ]
    told = all_told(ledger, transcript)
    return [*records, told] if thread == MAIN and told != transcript.knowledge.told else records


def all_told(ledger: Ledger, transcript: Transcript) -> Told:
    return Told(ledger.version, len(ledger.effects.changes), len(transcript.edits))


def unreported(ledger: Ledger, transcript: Transcript) -> list[Effect]:
    """Effects that have changed, or come to be held, since the agent was last told."""
    changed = [
        e for e in ledger.effects.changes[transcript.knowledge.told.changes :] if notices.is_news(e)
    ]
    if changed or transcript.knowledge.told.version < ledger.version:
        changed += ledger.gate.held()
    return changed


def undelivered(ledger: Ledger, certificate: Certificate) -> bool:
    """Whether the user has said something that a request with this certificate lacks."""
    return any(
        revision.op is not Op.CONTROL and concerns(revision, certificate.reads)
        for revision in ledger.revisions.since(certificate.version)
    )


def _placed_in(transcript: Transcript, history: History) -> dict[str, Placed]:
    """Each notice once, at the first place that it was given in this history."""
    found: dict[str, Placed] = {}
    anchors = transcript.placements.keys() & history.positions.keys()
    for _, placed in sorted(each for anchor in anchors for each in transcript.placements[anchor]):
        found.setdefault(placed.notice, placed)
    return found


def concerns(revision: Revision, reads: tuple[Selector, ...]) -> bool:
    return not revision.exact or any_overlap(reads, revision.delta)
