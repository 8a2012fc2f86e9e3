"""Writes: each is staged, or sent at once, or recognised as one that we already have."""

from dataclasses import dataclass, replace

from anyio.lowlevel import checkpoint_if_cancelled

from revise_proxy.conversation.records import Claimed
from revise_proxy.core.effects import GONE, IN_FLIGHT, Decider, Effect, Kind, State, Write
from revise_proxy.core.errors import Cause, Refused
from revise_proxy.core.events import Finished, Judged, Labelled, Proposed, Sending, Started
from revise_proxy.core.values import JsonObject
from revise_proxy.handlers.mcp import answers
from revise_proxy.handlers.mcp.call import Call
from revise_proxy.policy.footprint import file_names, footprint
from revise_proxy.runtime.commit import commit
from revise_proxy.runtime.runtime import Step
from revise_proxy.session import provenance, turns
from revise_proxy.session.attempts import next_attempt, next_effect
from revise_proxy.session.sender import Waiting
from revise_proxy.session.session import Session
from revise_proxy.session.toolbox import AS_BEFORE
from revise_proxy.tools.errors import RpcError
from revise_proxy.tools.protocol import without_hop_meta


@dataclass(frozen=True, slots=True)
class _Admitted:
    effect: Effect
    repeated: bool
    waiting: Waiting | None = None  # set if it is being sent for this very call


async def write(session: Session, call: Call) -> JsonObject:
    planned = _plan(session, call)
    if planned.merges:
        await session.services.versions.ready()  # before the gate, as this may take long
    await session.watch.check()
    await session.watch.depend_on(planned)
    attempt = None
    while True:
        await checkpoint_if_cancelled()
        async with session.runtime.step() as step:
            attempt = attempt or _record_decision(session, step, call, planned)
            admitted = await _admit(session, step, call, attempt, planned)
        if isinstance(admitted, _Admitted):
            break
        await _settle_parents(session, admitted)

    effect, waiting = admitted.effect, admitted.waiting
    try:
        await session.runtime.settled(effect)
    finally:
        # Pass a cancellation on, except our own shutdown, which lets the write finish.
        if waiting is not None and not session.services.stopping:
            waiting.scope.cancel()
    if waiting is not None and isinstance(waiting.answer, RpcError):
        raise waiting.answer
    if waiting is not None and isinstance(waiting.answer, dict):
        return waiting.answer
    return answers.of_effect(session, effect, admitted.repeated)


def _plan(session: Session, call: Call) -> Write:
    rule, root = call.match.rule, str(session.services.settings.home.root)
    kind = Kind(rule.effect)
    if kind is Kind.STAGED:
        _check_required_arguments(call)
    written = footprint(rule.writes, call.arguments, call.server, root)
    delivery: JsonObject = {}
    if meta := without_hop_meta(call.params).get("_meta"):
        delivery["params"] = {"_meta": meta}
    if rule.undo is not None:
        delivery["undo"] = rule.undo.model_dump()  # as it is now, whatever the config becomes
    planned = Write(
        call.server,
        call.tool,
        call.arguments,
        kind,
        reads=footprint(rule.reads, call.arguments, call.server, root),
        writes=written,
        needs_approval=rule.approve,
        names=(*call.names, *file_names(written)),
        delivery=delivery,
        repeatable=call.match is AS_BEFORE,
    )
    by_snapshot = kind is Kind.UNDOABLE and rule.undo is None
    return session.files.versioned(planned) if by_snapshot else planned


def _check_required_arguments(call: Call) -> None:
    """The server would say so only at commit. Types are left to it, as many servers coerce them."""
    schema = call.definition.get("inputSchema")
    required = schema.get("required") if isinstance(schema, dict) else None
    if isinstance(required, list) and (missing := [n for n in required if n not in call.arguments]):
        raise Refused(Cause.INVALID, f"it lacks required arguments: {', '.join(map(str, missing))}")


def _record_decision(session: Session, step: Step, call: Call, planned: Write) -> str:
    turns.open_turn(session, step)
    attempt = next_attempt(session.ledger)
    released = session.transcript.outstanding.join(call.listed_as, call.arguments, call.ids)
    decision = provenance.of_decision(session, released)
    parents = [parent.attempt for parent in session.ledger.effects.latest_parents(planned)]
    if released is not None:
        step.note(Claimed(released.request, released.call.id, attempt))
    labels = {
        "kind": "write",
        "turn": session.transcript.turn,
        "server": call.server,
        "tool": call.tool,
        "parents": [released.request, *parents] if released else parents,
        "coarse": call.match.rule.reads is None,
    }
    # The attempt is the decision to write. The effect has a life of its own from here.
    step.note(Started(attempt, replace(decision, reads=decision.reads + planned.reads), labels))
    step.note(Finished(attempt))
    return attempt


async def _admit(
    session: Session, step: Step, call: Call, attempt: str, planned: Write
) -> _Admitted | list[Effect]:
    """Take the write through the gate, or return the parents that must settle first."""
    ledger = session.ledger
    try:
        ledger.gate.check_proposal(attempt, planned)
        session.watch.check_not_from_memory(step, planned)
        twin = _same_effect(session, planned)
        if twin is not None and ledger.gate.why_held(twin):
            await step.record(Judged(Decider.AGENT, ledger.version, keep=(twin.id,)))
        if twin is None:
            sends = planned.kind is not Kind.STAGED and not planned.needs_approval
        else:
            waits = twin.write.kind is Kind.STAGED or ledger.gate.awaits_approval(twin)
            sends = twin.state is State.STAGED and not waits
        if sends and (parents := _parents_to_settle(session, planned, twin)):
            return parents

        if twin is None and not sends:
            _check_room(session)
        if twin is None:
            await step.record(Proposed(next_effect(ledger), attempt, planned, sends))
        elif sends:
            await step.record(Sending(twin.id))
    except Refused as refusal:
        step.note(Labelled(attempt, {"refused": refusal.cause}))
        raise
    # The send is a task that has not yet had its turn, so it will find these.
    effect = twin or ledger.effects.ordered[-1]
    session.sender.came_through[effect.id] = call.upstream
    if sends:
        session.sender.waiting[effect.id] = Waiting(call.peer, call.params)
    return _Admitted(
        effect, twin is not None, session.sender.waiting.get(effect.id) if sends else None
    )


def _check_room(session: Session) -> None:
    limits = session.config.limits
    if len(session.ledger.effects.staged) >= limits.staged_calls:
        raise Refused(
            Cause.LIMIT,
            "commit or drop some staged calls first, as the session would have more than "
            + limits.named("staged_calls"),
        )


def _same_effect(session: Session, planned: Write) -> Effect | None:
    """An equal call, with no overlapping write since, is the same effect and not a second one."""
    effects, gate = session.ledger.effects, session.ledger.gate
    twin = effects.latest.get(planned.identity)
    if twin is None or twin.state in GONE or twin.unwanted:
        return None
    if twin.state is not State.STAGED and not gate.why_held(twin):
        this_turn = twin.changed_in == effects.seals
        if planned.kind is not Kind.STAGED or not this_turn:
            return None  # a call that runs at once may be meant twice
    between = (effect for effect in effects.ordered[twin.index + 1 :] if effect.state not in GONE)
    return None if any(planned.edge_to(effect.write) for effect in between) else twin


def _parents_to_settle(session: Session, planned: Write, twin: Effect | None) -> list[Effect]:
    """Parents that are being sent, or staged ones that may be. Otherwise the gate will refuse."""
    gate = session.ledger.gate
    parents = gate.unsettled_parents(planned, twin.index if twin else None)
    if under_way := [parent for parent in parents if parent.state in IN_FLIGHT]:
        return under_way
    ancestors = {parent.index: parent for parent in parents}
    while parents:
        parent = parents.pop()
        if not _may_commit_early(session, parent, planned.server):
            return []
        older = gate.unsettled_parents(parent.write, parent.index)
        parents += [effect for effect in older if effect.index not in ancestors]
        ancestors |= {effect.index: effect for effect in older}
    return [ancestors[index] for index in sorted(ancestors)]


def _may_commit_early(session: Session, parent: Effect, server: str) -> bool:
    automatic = session.config.commit == "turn" and parent.write.server == server
    return automatic and not session.ledger.gate.stuck(parent)


async def _settle_parents(session: Session, parents: list[Effect]) -> None:
    staged = [parent for parent in parents if parent.state is State.STAGED]
    for parent in parents:
        await session.runtime.settled(parent)
    report = await commit(session.runtime, staged)
    if report.failure:
        raise Refused(Cause.DEPENDENCY, f"it needed earlier calls to be sent, and {report.failure}")
