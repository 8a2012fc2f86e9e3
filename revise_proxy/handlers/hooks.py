"""An agent's hook enters a session here."""

from pathlib import Path

from revise_proxy.conversation import notices
from revise_proxy.conversation.connection import Via
from revise_proxy.conversation.hooks import (
    AgentIdle,
    AskingDirectly,
    AskingPermission,
    CallEnded,
    CallStarting,
    Hook,
    HookAnswer,
    MessageTyped,
)
from revise_proxy.conversation.threads import MAIN
from revise_proxy.conversation.words import read_control
from revise_proxy.handlers import builtins, controls, idle, typed_log
from revise_proxy.receipts import lines
from revise_proxy.session import committing, hearing, presence
from revise_proxy.session.session import Session


async def handle(session: Session, hook: Hook) -> HookAnswer:
    await presence.hooks_work(session)
    mid_turn = bool(hook.turn) and hook.turn == session.agents_turn
    if hook.thread == MAIN:
        session.agents_turn = hook.turn
    match hook.event:
        case MessageTyped(text):
            return await _typed(session, text, mid_turn)
        case CallStarting() as call if controls.is_scheduled_by(session, call):
            return HookAnswer(notices.ONLY_THE_USER)
        case CallStarting() as call:
            refusal = await builtins.start(session, hook.thread, call)
            if hook.typed_log:
                typed_log.follow(session, Path(hook.typed_log), call.session)
            return HookAnswer(refusal)
        case AskingPermission():
            session.commands.dialog_opened(hook.thread)
        case CallEnded(call_id, seconds):
            return await builtins.end(session, hook.thread, call_id, seconds)
        case AskingDirectly():
            await presence.end_builtins(session, hook.thread)
            if hook.thread == MAIN:
                await hearing.take_as_delivered(session)
        case AgentIdle() if hook.thread == MAIN:
            return await _went_idle(session)
    return HookAnswer()


async def _typed(session: Session, prompt: str, mid_turn: bool) -> HookAnswer:
    text, early_answer = session.early_reports.without_controls(prompt)
    if early_answer is not None and not text:
        return HookAnswer(message=early_answer, consumed=True)
    if (line := read_control(session.profile.as_typed(text))) is not None:
        return await controls.answer(session, line, mid_turn)
    idle.cancel(session)
    await hearing.at_enter(session, text)
    return HookAnswer(message=early_answer)


async def _went_idle(session: Session) -> HookAnswer:
    connection, has_more_to_send = session.connection, bool(session.transcript.inbox.waiting)
    await presence.end_builtins(session, MAIN)
    if connection.commits is Via.HOOK:
        await hearing.take_as_delivered(session)
    if has_more_to_send:
        if connection.commits is Via.MODEL_ROUTE:
            idle.watch_for_a_withdrawal(session)
        return HookAnswer()
    if connection.commits is Via.HOOK:
        await committing.when_idle(session)
    if connection.tells_user is Via.HOOK:
        return HookAnswer(message=lines.last_word_by_hook(session))
    return HookAnswer()
