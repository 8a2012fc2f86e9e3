"""Calls to the agent's own tools. The proxy cannot run these, but it says whether they may start.

With hooks, each call is put to the gate as it is about to run. Without, a reply's calls are
put to it as they are about to leave the proxy.
"""

import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from revise_proxy.conversation.connection import Via
from revise_proxy.conversation.hooks import CallStarting
from revise_proxy.conversation.outstanding import plain_name
from revise_proxy.core.effects import Kind, Write
from revise_proxy.core.errors import require_shallow
from revise_proxy.core.values import Json
from revise_proxy.handlers.mcp import own_tools
from revise_proxy.models.codec import Reply
from revise_proxy.policy.builtins import BuiltinPolicy, Ruling
from revise_proxy.session import admission, messages, presence, recording
from revise_proxy.session.calls import BuiltinCall
from revise_proxy.session.session import Session


async def start(session: Session, thread: str, hook: CallStarting) -> None:
    """A hook asks whether a call may start. Raises `Refused` if not."""
    if call := _recognise(session, hook.id, thread, hook.tool, hook.arguments, hook.cwd):
        if call.kind == "write":  # before its snapshot, which must not take in the wait
            await messages.none_pending(session)
        async with prepared(session, [call]):
            await admission.admit_builtin(session, call)


async def end(session: Session, thread: str, call_id: str) -> None:
    """A hook says that a call has ended."""
    if effect := session.running.builtin(thread, call_id):
        await session.running.end_builtins([effect], reported=True)


async def catch_up(session: Session, thread: str, answered: set[str]) -> None:
    """A thread asks its model again, with the results of the `answered` calls."""
    await presence.end_builtins(session, thread)
    if session.connection.gates_builtins is Via.HOOK:
        return
    # A name with no rule might have been an MCP tool's. If no MCP call claimed it, it was not.
    for released in session.transcript.outstanding.of_thread(thread, answered):
        made = released.call
        call = _recognise(session, made.id, thread, made.name, made.arguments)
        if call is not None and not call.has_rule:
            await recording.record_afterwards(session, call, released)


def without_a_hook(session: Session, thread: str, reply: Reply | None) -> list[BuiltinCall]:
    """The built-in calls of a reply that no hook will be asked about."""
    calls = reply.calls if reply else ()
    if session.connection.gates_builtins is Via.HOOK:
        calls = tuple(call for call in calls if call.name in session.profile.never_hooked)
    found = (_recognise(session, call.id, thread, call.name, call.arguments) for call in calls)
    return [call for call in found if call is not None]


@asynccontextmanager
async def prepared(session: Session, calls: list[BuiltinCall]) -> AsyncIterator[None]:
    """Look at the files that calls are about to use, before the gate takes the lock."""
    try:
        if any(call.kind == "write" for call in calls):
            await session.watch.check()
        for call in calls:
            if call.kind == "read":
                await session.watch.reading(call.reads, call.command)
            elif call.write is not None and call.write.undone_by_snapshot:
                call.snapshot = await session.files.begin(call.write)
        yield
    finally:
        for call in calls:
            await session.files.discard(call.snapshot)


def _recognise(
    session: Session, call_id: str, thread: str, tool: str, arguments: Json, cwd: str = ""
) -> BuiltinCall | None:
    """None if the call will come to the proxy over MCP, and pass the gate there."""
    if _comes_over_mcp(session, tool):
        return None
    require_shallow(arguments)
    settings, profile = session.services.settings, session.profile
    policy = BuiltinPolicy(settings.config.agent_tools, profile.name, profile.tools)
    ruling = policy.decide(tool, arguments, str(settings.home.root), cwd and os.path.realpath(cwd))
    return BuiltinCall(
        kind="read" if ruling.match.rule.effect == "read" else "write",
        tool=tool,
        arguments=ruling.arguments,
        ids=(call_id,),
        match=ruling.match,
        names=ruling.names,
        reads=ruling.reads,
        write=_write_of(session, tool, ruling),
        thread=thread,
        command=ruling.command,
        has_rule=ruling.has_rule,
    )


def _write_of(session: Session, tool: str, ruling: Ruling) -> Write | None:
    rule = ruling.match.rule
    if rule.effect in ("read", "deny"):
        return None
    write = Write(
        "",
        tool,
        ruling.arguments,
        Kind.IMMEDIATE,
        reads=ruling.reads,
        writes=ruling.writes,
        needs_approval=rule.approve,
        names=ruling.names,
        delivery={} if ruling.command is None else {"command": ruling.command},
        delegated=True,
    )
    return session.files.versioned(write) if rule.effect == "undoable" else write


def _comes_over_mcp(session: Session, tool: str) -> bool:
    profile, launch = session.profile, session.toolbox.launch
    if session.connection.known_agent and tool in profile.tools:
        return False
    if launch is None or launch.spec.routed is None:
        return tool.endswith(tuple(own_tools.NAMES)) or session.toolbox.may_offer(tool)
    servers = (*launch.spec.direct, *launch.spec.routed)
    prefixes = {name: plain_name(profile.mcp_prefix.format(server=name)) for name in servers}
    fitting = (name for name in servers if plain_name(tool).startswith(prefixes[name]))
    return max(fitting, key=len, default=None) in launch.spec.routed
