"""Calls to the agent's own tools. The proxy cannot run these, but it says whether they may start.

With hooks, each call is put to the gate as it is about to run. Without, a reply's calls are
put to it as they are about to leave the proxy, and they leave together or not at all.
"""

import os
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace

from revise_proxy.conversation import notices
from revise_proxy.conversation.outstanding import OutstandingCall, plain_name
from revise_proxy.conversation.profile import GENERIC
from revise_proxy.conversation.records import Claimed, HandedOver
from revise_proxy.core.certificate import Certificate, Mode
from revise_proxy.core.effects import Decider, Effect, Kind, State, Trigger, Write
from revise_proxy.core.errors import Cause, Refused, require_shallow
from revise_proxy.core.events import Finished, Judged, Labelled, Proposed, Sending, Settled, Started
from revise_proxy.core.selectors import EVERYTHING
from revise_proxy.core.values import Json
from revise_proxy.handlers.mcp import own_tools
from revise_proxy.models.codec import ToolCall
from revise_proxy.policy.builtins import BuiltinPolicy, Ruling
from revise_proxy.runtime.runtime import Step
from revise_proxy.session import provenance, turns
from revise_proxy.session.attempts import next_attempt, next_effect
from revise_proxy.session.files import Snapshot
from revise_proxy.session.session import Session


@dataclass(slots=True)
class Builtin:
    id: str
    thread: str
    tool: str
    ruling: Ruling
    write: Write
    snapshot: Snapshot | None = None  # until the call has started, and its effect has that

    @property
    def is_read(self) -> bool:
        return self.ruling.match.rule.effect == "read"


def recognise(
    session: Session, call_id: str, thread: str, tool: str, arguments: Json, cwd: str = ""
) -> Builtin | None:
    """None if the call will come to the proxy over MCP, and pass the gate there."""
    if _comes_over_mcp(session, tool):
        return None
    require_shallow(arguments)
    settings, profile = session.services.settings, session.profile
    policy = BuiltinPolicy(settings.config.agent_tools, profile.name, profile.tools)
    ruling = policy.decide(tool, arguments, str(settings.home.root), cwd and os.path.realpath(cwd))
    write = Write(
        "",
        tool,
        ruling.arguments,
        Kind.IMMEDIATE,
        reads=ruling.reads,
        writes=ruling.writes,
        needs_approval=ruling.match.rule.approve,
        names=ruling.names,
        delivery={} if ruling.command is None else {"command": ruling.command},
        delegated=True,
    )
    if ruling.match.rule.effect == "undoable":
        write = session.files.versioned(write)
    return Builtin(call_id, thread, tool, ruling, write)


@asynccontextmanager
async def prepared(session: Session, calls: list[Builtin]) -> AsyncIterator[None]:
    """Look at the files that calls are about to use: before the gate, as it may be slow."""
    try:
        if not all(call.is_read for call in calls):
            await session.watch.check()
        for call in calls:
            if call.is_read:
                await session.watch.reading(call.ruling.reads, call.ruling.command)
            elif call.write.merges:
                call.snapshot = await session.files.begin(call.write)
        yield
    finally:
        for call in calls:
            await session.files.discard(call.snapshot)


async def start(session: Session, step: Step, call: Builtin) -> None:
    """Let a call start, or raise `Refused`."""
    transcript = session.transcript
    released = (
        transcript.outstanding.named([call.id], call.thread)
        or transcript.outstanding.script(call.thread, session.profile.script_tool)
        or transcript.outstanding.join(call.tool, call.ruling.arguments)
    )
    decision = provenance.of_decision(session, released, call.thread)
    running = session.running_builtin(call.thread, call.id)
    if transcript.hooked and running and running.write.identity == call.write.identity:
        # It left before we knew of the hooks, and so is on record, but it has yet to start.
        _check_allowed(session, call)
        session.ledger.gate.check_decision(decision)
        session.ledger.gate.check_parents(call.write)
        return
    attempt = _record_decision(session, step, call, released, decision)
    try:
        approved = await _check(session, step, call, attempt)
    except Refused as refusal:
        step.note(Labelled(attempt, {"refused": refusal.cause}))
        raise
    if call.is_read:
        return
    effect = approved.id if approved else next_effect(session.ledger)
    proposed = Proposed(effect, attempt, _as_journalled(call), send=True)
    handed_over = HandedOver(effect, call.thread, call.id)
    await step.record(Sending(effect, hand_over=True) if approved else proposed, handed_over)
    if call.snapshot is not None:
        session.snapshots[effect], call.snapshot = call.snapshot, None


def to_be_gated(session: Session, thread: str, calls: Iterable[ToolCall]) -> list[Builtin]:
    """The built-in calls of a reply that no hook will be asked about."""
    hooked, never_hooked = session.transcript.hooked, session.profile.never_hooked
    unhooked = (call for call in calls if not hooked or call.name in never_hooked)
    found = (recognise(session, call.id, thread, call.name, call.arguments) for call in unhooked)
    return [call for call in found if call is not None]


async def objections(session: Session, step: Step, request: str, calls: list[Builtin]) -> list[str]:
    """Why the reply that `request` got may not be released, if it may not."""
    found = []
    for call in calls:
        try:
            await _check(session, step, call, request)
        except Refused as refusal:
            if refusal.cause is Cause.JOURNAL:
                raise
            shown = notices.shorten(call.ruling.command or "", 200)
            found.append(f"{call.tool}{f' `{shown}`' if shown else ''}: {refusal}")
    return found


async def release(session: Session, step: Step, calls: list[Builtin]) -> None:
    # A name with no rule may yet turn out to be an MCP tool, so that one is recorded afterwards.
    for call in calls:
        if call.ruling.has_rule:
            await start(session, step, call)


def record_afterwards(session: Session, step: Step, known: OutstandingCall) -> None:
    """Put on record a call with no rule, whose result has come back without it passing us."""
    made = known.call
    call = recognise(session, made.id, known.thread, made.name, made.arguments)
    if call is None or call.ruling.has_rule or known.attempt is not None:
        return
    attempt = _record_decision(session, step, call, known, provenance.of_decision(session, known))
    effect = next_effect(session.ledger)
    step.note(Proposed(effect, attempt, _as_journalled(call), send=True))
    step.note(Settled(effect, Trigger.SUCCEED))


async def _check(session: Session, step: Step, call: Builtin, attempt: str) -> Effect | None:
    """Raise unless the call may start now. Returns its effect, if the user has approved one."""
    ledger, write = session.ledger, call.write
    _check_allowed(session, call)
    if call.is_read:
        return None
    ledger.gate.check_proposal(attempt, write)
    session.watch.check_not_from_memory(step, write)
    await _check_parents(session, step, write)
    if not write.needs_approval:
        return None

    effect = ledger.effects.latest.get(write.identity)
    if effect is None or effect.state is not State.STAGED:
        await step.record(Proposed(next_effect(ledger), attempt, _as_journalled(call)))
        effect = ledger.effects.ordered[-1]
    elif ledger.gate.why_held(effect):
        await step.record(Judged(Decider.AGENT, ledger.version, keep=(effect.id,)))
    if ledger.gate.awaits_approval(effect):
        raise Refused(
            Cause.APPROVAL,
            f"it needs the user's approval, which `revise-proxy keep {effect.id}` gives. "
            "Tell them so, and make the same call again once they have",
        )
    ledger.gate.check_send(effect)
    return effect


def _check_allowed(session: Session, call: Builtin) -> None:
    session.ledger.gate.check_not_forbidden(call.write.names)
    call.ruling.match.check_not_denied()


async def _check_parents(session: Session, step: Step, write: Write) -> None:
    """An agent may have no `revise_resolve`, so to make a call again is its way to keep edits."""
    gate, version = session.ledger.gate, session.ledger.version
    parents = gate.unsettled_parents(write)
    if parents and all(parent.write.merges and gate.why_held(parent) for parent in parents):
        if session.warned_of_held != (version, write.identity):
            session.warned_of_held = version, write.identity
            held = "\n".join(f"- {notices.describe(parent, limit=100)}" for parent in parents)
            raise Refused(
                Cause.DEPENDENCY,
                f"it builds on changes that were made before the user's correction:\n{held}\n"
                "To make this same call again keeps them. If the user does not want one, tell "
                "them that `revise-proxy drop ID` undoes it",
            )
        await step.record(Judged(Decider.AGENT, version, keep=tuple(p.id for p in parents)))
    gate.check_parents(write)


def _as_journalled(call: Builtin) -> Write:
    """A script may have thousands of names, and a call is checked by its own each time anyway."""
    return replace(call.write, names=call.ruling.names[:16])


def _record_decision(
    session: Session,
    step: Step,
    call: Builtin,
    released: OutstandingCall | None,
    decision: Certificate,
) -> str:
    turns.open_turn(session, step)
    attempt, reads = next_attempt(session.ledger), call.ruling.reads
    parents = [released.request] if released else []
    if call.is_read:
        certificate = Certificate(session.ledger.version, reads)
    else:
        certificate = replace(decision, reads=decision.reads + reads)
        parents += [parent.attempt for parent in session.ledger.effects.latest_parents(call.write)]
    if EVERYTHING in reads:
        # What it reads is in the world, and so it is no part of what the user asked for.
        known = tuple(read for read in certificate.reads if read != EVERYTHING)
        mode = Mode.COARSE if call.is_read else Mode.UNKNOWN
        certificate = replace(certificate, reads=known, mode=mode)
    labels = {
        "kind": "read" if call.is_read else "write",
        "turn": session.transcript.turn,
        "server": None,
        "tool": call.tool,
        "parents": parents,
    }
    if released is not None:
        step.note(Claimed(released.request, released.call.id, attempt))
    step.note(Started(attempt, certificate, labels))
    step.note(Finished(attempt))
    return attempt


def _comes_over_mcp(session: Session, tool: str) -> bool:
    profile, launch = session.profile, session.toolbox.launch
    if profile is not GENERIC and tool in profile.tools:
        return False
    if launch is None or launch.spec.routed is None:
        return tool.endswith(tuple(own_tools.NAMES)) or session.toolbox.may_offer(tool)
    servers = (*launch.spec.direct, *launch.spec.routed)
    prefixes = {name: plain_name(profile.mcp_prefix.format(server=name)) for name in servers}
    fitting = (name for name in servers if plain_name(tool).startswith(prefixes[name]))
    return max(fitting, key=len, default=None) in launch.spec.routed
