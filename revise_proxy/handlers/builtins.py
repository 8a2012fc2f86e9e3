"""Calls to the agent's own tools. The proxy cannot run these, but it says whether they may start.

With hooks, each call is put to the gate as it is about to run. Without, a reply's calls are
put to it as they are about to leave the proxy.
"""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from revise_proxy.conversation import notices
from revise_proxy.conversation.advice import explain
from revise_proxy.conversation.connection import Via
from revise_proxy.conversation.hooks import CallStarting, HookAnswer
from revise_proxy.conversation.notices import TAG
from revise_proxy.conversation.threads import MAIN
from revise_proxy.core.errors import Cause, Refused
from revise_proxy.handlers.mcp import answers
from revise_proxy.handlers.recognition import recognise
from revise_proxy.models.codec import Reply, ToolCall
from revise_proxy.processes.info import ShellCall
from revise_proxy.receipts import lines
from revise_proxy.session import admission, messages, presence, recording
from revise_proxy.session.calls import BuiltinCall
from revise_proxy.session.session import Session


async def start(session: Session, thread: str, hook: CallStarting) -> str | None:
    """A hook asks whether a call may start. If not, this returns what the model is told."""
    try:
        await _start(session, thread, hook)
    except Refused as refusal:
        if refusal.cause is Cause.STAGED:
            return f"{TAG} Not run yet: {explain(refusal)}."
        return f"{TAG} {await answers.why_refused(session, refusal)}"
    return None


async def _start(session: Session, thread: str, hook: CallStarting) -> None:
    call = recognise(session, thread, ToolCall(hook.id, hook.tool, hook.arguments), hook.cwd)
    if call is None:
        return
    if first_id := _first_id_of(session, call):
        await session.guard.screen(call)
        if call.refusal is not None:
            raise call.refusal
        admission.check_allowed(session, call)
        session.running.second_ids[hook.id] = first_id
        return
    if call.kind == "write":  # before its snapshot, which must not take in the wait
        await messages.none_pending(session)
    version = session.ledger.version
    async with prepared(session, [call]):
        await admission.admit_builtin(session, call)
    if call.command is not None:
        shell_call = ShellCall(hook.id, hook.session, thread, call.command)
        effect = session.running.builtin(thread, hook.id)
        session.commands.begin(session.profile, shell_call, hook.arguments, effect, version)


def _first_id_of(session: Session, call: BuiltinCall) -> str | None:
    """The id of the running shell call that this call is a part of, if there is one."""
    text = session.profile.text_in_shell_call(call.tool, call.arguments)
    return session.running.shell_call_with(call.thread, text) if text else None


async def end(
    session: Session, thread: str, call_id: str, seconds: float | None = None
) -> HookAnswer:
    """Record a call's end. The answer reports a forbidden change, if no model request will."""
    known = len(session.guard.unshown)
    call_id = session.running.second_ids.pop(call_id, call_id)
    if seconds is None:
        seconds = session.commands.seconds_since_dialog(thread, call_id)
    if seconds is not None and (effect := session.running.builtin(thread, call_id)):
        session.running.ran_for(effect, seconds)
    await session.commands.returned(thread, call_id)
    effect = session.running.builtin(thread, call_id)
    if effect is not None and not session.commands.supervises(effect):
        await session.running.end_builtin(effect, None)
    has_route = session.connection.tells_model is Via.MODEL_ROUTE
    if has_route and thread == MAIN:
        return HookAnswer()
    note = notices.of_effects(session.ledger.gate, session.guard.unshown[known:], None)
    return HookAnswer(note=note, message=None if has_route else lines.breaches_by_hook(session))


async def catch_up(session: Session, thread: str, answered: set[str]) -> None:
    """Record the end of a thread's calls when its next request brings their results."""
    await presence.end_builtins(session, thread)
    if session.connection.gates_builtins is Via.HOOK:
        return
    # A name with no rule might have been an MCP tool's. If no MCP call claimed it, it was not.
    for released in session.transcript.outstanding.of_thread(thread, answered):
        call = recognise(session, thread, released.call)
        if call is not None and not call.has_rule:
            await recording.record_afterwards(session, call, released)


def without_a_hook(session: Session, thread: str, reply: Reply | None) -> list[BuiltinCall]:
    """The built-in calls of a reply that no hook will be asked about."""
    calls = reply.calls if reply else ()
    if session.connection.gates_builtins is Via.HOOK:
        calls = tuple(call for call in calls if call.name in session.profile.never_hooked)
    found = (recognise(session, thread, call) for call in calls)
    return [call for call in found if call is not None]


@asynccontextmanager
async def prepared(session: Session, calls: list[BuiltinCall]) -> AsyncIterator[None]:
    """Look at the files that calls are about to use, before the gate takes the lock."""
    baselines = [await session.guard.screen(call) for call in calls]
    try:
        for call in calls:
            await admission.make_way(session, call)
        if any(call.kind == "write" for call in calls):
            await session.watch.check()
        for call in calls:
            if call.kind == "read":
                await session.watch.reading(call.reads, call.command, call.folder)
            elif call.write is not None and call.write.undone_by_snapshot:
                call.snapshot = await session.files.begin(call.write, session.profile.own_files)
        yield
        for call, baseline in zip(calls, baselines, strict=True):
            if effect := session.running.builtin(call.thread, call.ids[0]):
                session.guard.follow(effect, baseline)
    finally:
        for call in calls:
            await session.files.discard(call.snapshot)
