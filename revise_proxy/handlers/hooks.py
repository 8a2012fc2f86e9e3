"""An agent's hook enters a session here."""

from dataclasses import replace

from revise_proxy.conversation.hooks import (
    AgentIdle,
    AskingDirectly,
    CallEnded,
    CallStarting,
    Hook,
    HookAnswer,
    MessageTyped,
)
from revise_proxy.conversation.notices import TAG
from revise_proxy.conversation.records import Bypassed, Delivered, Hooked, Queued, Resolved
from revise_proxy.conversation.transcript import MAIN
from revise_proxy.core.errors import Refused
from revise_proxy.core.events import Revised
from revise_proxy.core.revisions import Op
from revise_proxy.handlers.builtin import ends as builtin_ends
from revise_proxy.handlers.builtin import starts as builtins
from revise_proxy.handlers.mcp import answers, idle
from revise_proxy.receipts import lines
from revise_proxy.session import turns
from revise_proxy.session.session import Session


async def handle(session: Session, hook: Hook) -> HookAnswer:
    if not session.transcript.hooked:
        await session.runtime.note(Hooked())
    match hook.event:
        case MessageTyped(text):
            await _hear(session, text)
            await turns.remember_what_was_heard(session)
        case CallStarting() as call:
            return await _gate(session, hook.thread, call)
        case CallEnded(call_id):
            await builtin_ends.end(session, hook.thread, call_id)
        case AskingDirectly():
            await _take_as_read(session, hook.thread)
        case AgentIdle() if hook.thread == MAIN:
            return await _end_turn(session)
    return HookAnswer()


async def _hear(session: Session, typed: str) -> None:
    op, text = turns.read_message(typed)
    transcript = session.transcript
    async with session.runtime.step() as step:
        under_way = transcript.turn_open or turns.threads_are_busy(session)
        if not (under_way or op is Op.CANCEL or turns.awaits_the_user(session)):
            turns.open_turn(session, step, by_user=True)
            return
        revision = session.ledger.revisions.draft_text(turns.next_revision_id(session), op, text)
        turns.open_turn(session, step, by_user=True)
        await step.record(Revised(revision), Queued(revision.id, revision.version, typed))
    if op is Op.CANCEL:
        session.cancel_calls()


async def _gate(session: Session, thread: str, call: CallStarting) -> HookAnswer:
    try:
        if builtin := builtins.recognise(
            session, call.id, thread, call.tool, call.arguments, call.cwd
        ):
            async with builtins.prepared(session, [builtin]), session.runtime.step() as step:
                await builtins.start(session, step, builtin)
    except Refused as refusal:
        return HookAnswer(f"{TAG} {await answers.why_refused(session, refusal)}")
    return HookAnswer()


async def _take_as_read(session: Session, thread: str) -> None:
    """With no request to look at, the hook's word is all that shows what the model will see."""
    await builtin_ends.catch_up(session, thread, set())
    ledger, transcript = session.ledger, session.transcript
    if thread != MAIN:
        return
    async with session.runtime.step() as step:
        if not transcript.mcp_alone:
            step.note(Bypassed())
        queued = {message.revision for message in transcript.inbox.waiting}
        for message in list(transcript.inbox.waiting):
            step.note(Delivered(message.revision))
        unseen = ledger.revisions.since(transcript.told.version)
        if all(revision.id in queued or not revision.delta for revision in unseen):
            if unseen and all(revision.id in queued for revision in unseen):
                step.note(replace(transcript.told, version=ledger.version))
            if transcript.known_version < ledger.version:
                step.note(Resolved(ledger.version))
    if queued:
        session.reviewer.reconsider()


async def _end_turn(session: Session) -> HookAnswer:
    alone, has_more_to_send = session.transcript.mcp_alone, bool(session.transcript.inbox.waiting)
    await (_take_as_read(session, MAIN) if alone else builtin_ends.catch_up(session, MAIN, set()))
    if has_more_to_send:
        return HookAnswer()
    if alone:
        await idle.commit_when_idle(session)
    tells = alone or session.profile.tells_by_hook
    return HookAnswer(message=lines.loose_ends(session) if tells else None)
