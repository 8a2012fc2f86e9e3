"""The edits that a history needs: the old ones again, and any new text at its tail."""

from dataclasses import replace

from revise_proxy.conversation import notices
from revise_proxy.conversation.classify import Arrival
from revise_proxy.conversation.history import History
from revise_proxy.conversation.records import Placed, Told
from revise_proxy.conversation.threads import MAIN
from revise_proxy.conversation.transcript import Transcript
from revise_proxy.core.certificate import Certificate
from revise_proxy.core.effects import Effect
from revise_proxy.core.ledger import Ledger
from revise_proxy.core.revisions import Op, Revision
from revise_proxy.core.selectors import Selector, any_overlap
from revise_proxy.models.codec import Cut, Edits, Message, Role


def notice_id(revision: Revision) -> str:
    return f"revision-{revision.version}"


def edits_for(transcript: Transcript, history: History, compacts: bool = False) -> Edits:
    edits = Edits()
    for placed in placed_in(transcript, history).values():
        if placed.message is not None:
            position = history.positions[placed.anchor]
            edits.insert_after.setdefault(position, []).append(placed.message)
    for anchor in transcript.cuts.keys() & history.positions.keys():
        if (answer := history.answer_after(anchor)) is not None:
            # One history may have been answered several times. The cut that fits removes most.
            text = history.messages[answer].text
            cuts = reversed(transcript.cuts[anchor])
            edits.cuts[answer] = min(cuts, key=lambda c: (len(c.trim(text)), -len(c.blocks)))
    _cut_unfinished_reasoning(edits, transcript, history)
    if transcript.own_lines:
        # To have the replies summarised, an agent may quote them all in one user message.
        quotes_replies = compacts and history.last_answer < 0
        _cut_own_lines(edits, transcript, history, Role.USER if quotes_replies else Role.ASSISTANT)
    return edits


def new_text(
    ledger: Ledger,
    transcript: Transcript,
    history: History,
    arrival: Arrival,
    reads: tuple[Selector, ...],
    token: str | None,
    inline: bool,
) -> list[Placed]:
    """Place whatever this history lacks, so that its request has seen every revision."""
    present, thread, knowledge = (
        placed_in(transcript, history),
        arrival.thread,
        transcript.knowledge,
    )
    since = min(knowledge.retired, knowledge.prompted.get(thread, ledger.version))
    missing = [
        revision
        for revision in ledger.revisions.since(since)
        if notice_id(revision) not in present
        and concerns(revision, reads)
        and _is_ours_to_tell(ledger, transcript, revision, thread)
    ]
    placed = []
    for revision in missing:
        message = Message(Role.USER, notices.of_revision(revision), inline=inline)
        if _is_plain_talk(ledger, revision):
            message = Message(Role.USER, revision.text)
        anchor = _anchor_for(ledger, revision, history, present, inline)
        placed.append(Placed(notice_id(revision), anchor, message))

    effects = _changed_by(ledger, missing)
    if thread == MAIN:
        effects += unreported(ledger, transcript)
        has_our_text = any(each.message for each in present.values())
        is_shorter = transcript.last_answered not in (None, *history.positions)
        if (is_shorter or transcript.compacting) and not has_our_text:
            effects += _staged_and_forgotten(ledger, transcript, history)
    if ledger.revisions.pending:  # the verdict may yet show that nothing is in question
        effects = [effect for effect in effects if not ledger.gate.why_held(effect)]
    note = [notices.of_effects(ledger.gate, effects, token)]
    if thread == MAIN:
        note.append(notices.of_outside_edits(transcript.edits[knowledge.told.edits :]))
    if any(r.op is not Op.CONTROL and not _is_plain_talk(ledger, r) for r in missing):
        note.append(notices.KEEP_IN_SUMMARY if arrival.compacts else notices.CARRY_ON)
    if any(note):
        follows_a_notice = bool(placed) and placed[-1].anchor == history.tail
        text = "\n".join(filter(None, note))
        message = Message(Role.USER, text, inline=inline or follows_a_notice)
        placed.append(Placed(f"note-{len(ledger.attempts.by_id)}", history.tail, message))
    return placed


def all_told(ledger: Ledger, transcript: Transcript) -> Told:
    """What a pending revision means has yet to be told, even once its words have been."""
    pending = ledger.revisions.pending
    version = pending[0].version - 1 if pending else ledger.version
    return Told(version, len(ledger.effects.changes), len(transcript.edits))


def unreported(ledger: Ledger, transcript: Transcript) -> list[Effect]:
    """Effects that have changed, or come to be held, since the agent was last told."""
    told = transcript.knowledge.told
    changed = [e for e in ledger.effects.changes[told.changes :] if notices.is_news(e)]
    if changed or any(revision.delta for revision in ledger.revisions.since(told.version)):
        changed += ledger.gate.held()
    return changed


def undelivered(ledger: Ledger, transcript: Transcript, certificate: Certificate) -> bool:
    """Whether we have something of the user's to say that a request with this certificate lacks."""
    return any(
        revision.op is not Op.CONTROL
        and concerns(revision, certificate.reads)
        and (revision.delta or revision.version not in transcript.sent_by_agent)
        for revision in ledger.revisions.since(certificate.version)
    )


def concerns(revision: Revision, reads: tuple[Selector, ...]) -> bool:
    return not revision.exact or any_overlap(reads, revision.delta)


def _is_plain_talk(ledger: Ledger, revision: Revision) -> bool:
    """Whether it is a chat message that has not been found to be a correction."""
    return revision.typed and (not revision.delta or revision in ledger.revisions.pending)


def _is_ours_to_tell(
    ledger: Ledger, transcript: Transcript, revision: Revision, thread: str
) -> bool:
    if revision.id in transcript.inbox.withdrawn:
        return False
    if _is_plain_talk(ledger, revision):  # it goes only where it would go with no proxy
        return thread == MAIN and revision.version not in transcript.sent_by_agent
    was_lifted = revision.op is Op.CANCEL and ledger.revisions.stopped_at != revision.version
    return bool(revision.text) or not was_lifted


def _anchor_for(
    ledger: Ledger, revision: Revision, history: History, present: dict[str, Placed], inline: bool
) -> str:
    """The tail, unless the user has said something later there, which must stay the last word."""
    for later in ledger.revisions.since(revision.version):
        if (placed := present.get(notice_id(later))) and placed.message is None:
            position = history.positions[placed.anchor]
            # Inline text cannot join a reply, and roles may have to alternate.
            earliest = history.last_answer + (2 if inline else 1)
            if position >= earliest and history.messages[position].role is Role.USER:
                return history.anchor_before(position) or history.tail
    return history.tail


def _staged_and_forgotten(ledger: Ledger, transcript: Transcript, history: History) -> list[Effect]:
    """Staged calls whose answers were compacted away."""
    answered = {call for message in history.messages for call in message.call_ids}
    claims = ((e, transcript.outstanding.claimed_by(e.attempt)) for e in ledger.effects.staged)
    return [effect for effect, made in claims if made is None or made.call.id not in answered]


def _changed_by(ledger: Ledger, revisions: list[Revision]) -> list[Effect]:
    in_play = (ledger.effects[e] for r in revisions if r.delta for e in ledger.plans[r.id].effects)
    return [
        effect
        for effect in in_play
        if ledger.gate.why_held(effect) or (notices.is_news(effect) and not effect.revocable)
    ]


def _cut_unfinished_reasoning(edits: Edits, transcript: Transcript, history: History) -> None:
    """Wherever a compaction has moved it, since a vendor refuses a thought with no signature."""
    lost = transcript.cuts.keys() - history.positions.keys()
    marks = {
        known for anchor in lost for cut in transcript.cuts[anchor] for known in cut.unfinished
    }
    for position, message in enumerate(history.messages if marks else ()):
        if message.role is Role.ASSISTANT:
            cut = edits.cuts.get(position, Cut())
            edits.cuts[position] = replace(cut, blocks=(*cut.blocks, *marks))


def _cut_own_lines(edits: Edits, transcript: Transcript, history: History, role: Role) -> None:
    """By their text, since a compaction moves the replies that it keeps to other anchors."""
    for position, message in enumerate(history.messages):
        if message.role is role and notices.TAG in message.text:
            lines = sorted(line for line in transcript.own_lines if line in message.text)
            if lines:
                edits.cuts[position] = replace(edits.cuts.get(position, Cut()), lines=tuple(lines))


def placed_in(transcript: Transcript, history: History) -> dict[str, Placed]:
    """Each notice once, at the first place that it was given in this history."""
    found: dict[str, Placed] = {}
    anchors = transcript.placements.keys() & history.positions.keys()
    for _, placed in sorted(each for anchor in anchors for each in transcript.placements[anchor]):
        found.setdefault(placed.notice, placed)
    return found
