"""Take a call through the gate. MCP calls and built-in ones both go through `_admit`.

A write that passes is started, is staged, or is found to repeat an existing effect.
"""

from dataclasses import replace
from typing import NamedTuple

from anyio.lowlevel import checkpoint_if_cancelled

from revise_proxy.conversation.connection import Via
from revise_proxy.conversation.records import CommandStaged, HandedOver
from revise_proxy.core.effects import GONE, Decider, Effect, Kind, State, Write
from revise_proxy.core.errors import Cause, Refused, Remedy
from revise_proxy.core.events import Judged, Labelled, Proposed, Sending
from revise_proxy.core.selectors import any_overlap
from revise_proxy.policy import private_files
from revise_proxy.runtime.runtime import Recorder
from revise_proxy.session import dependencies, messages, staged_commands
from revise_proxy.session.attempts import next_effect
from revise_proxy.session.calls import BuiltinCall, Call, McpCall
from revise_proxy.session.provenance import choice_of
from revise_proxy.session.recording import record_call
from revise_proxy.session.session import Session

_NAMES_JOURNALLED = 16


class Admitted(NamedTuple):
    """A write that has passed the gate."""

    effect: Effect
    repeated: bool  # an earlier, equal call made the effect
    started: bool  # the effect was started for this very call


async def admit_mcp_write(session: Session, call: McpCall) -> Admitted:
    """Raises `Refused`. It may first send the staged calls that this one depends on."""
    attempt = None
    while True:
        await checkpoint_if_cancelled()
        async with messages.locked_once_judged(session) as recorder:
            attempt = attempt or record_call(session, recorder, call, choice_of(session, call))
            outcome = await _admit(session, recorder, call, attempt)
            if isinstance(outcome, Admitted):
                client = call.client if outcome.started else None
                session.sender.expect(outcome.effect, call.upstream, client)
                return outcome
        await dependencies.settle(session, outcome)


async def admit_mcp_read(session: Session, call: McpCall) -> None:
    """First send the observable staged calls that write what this call reads. Raises `Refused`."""
    check_allowed(session, call)
    declared = [path for path in call.reads if path.path]
    unsent = dependencies.observable_calls(session)
    await dependencies.send_observable(
        session, [effect for effect in unsent if any_overlap(declared, effect.write.writes)]
    )


async def make_way(session: Session, call: BuiltinCall) -> None:
    """Send the observable staged calls before a shell write, which may rely on any of them."""
    if _must_follow_observable_calls(call) and (unsent := dependencies.observable_calls(session)):
        try:
            check_allowed(session, call)
            await dependencies.send_observable(session, unsent)
        except Refused as refusal:
            call.refusal = refusal


async def admit_builtin(session: Session, call: BuiltinCall) -> None:
    """Let a built-in call start, or raise `Refused`."""
    lock = session.runtime.locked() if call.kind == "read" else messages.locked_once_judged(session)
    async with lock as recorder:
        await start_builtin(session, recorder, call)


async def start_builtin(session: Session, recorder: Recorder, call: BuiltinCall) -> None:
    """`admit_builtin`, for a caller that holds the lock."""
    gate, choice = session.ledger.gate, choice_of(session, call)
    if issued := staged_commands.issued_as(session, call):
        await staged_commands.start(session, recorder, issued, call)
        return
    if call.write is not None and _was_recorded_at_release(session, call, call.write):
        check_allowed(session, call)
        gate.check_decision(choice.certificate)
        gate.check_parents(call.write)
        return
    outcome = await _admit(session, recorder, call, record_call(session, recorder, call, choice))
    if call.kind == "read":
        return
    # The agent runs whatever is not refused, so anything short of a journalled start is refused.
    if not (isinstance(outcome, Admitted) and outcome.started):
        raise Refused(Cause.DEPENDENCY, "it cannot start until earlier calls have settled")
    if call.snapshot is not None:
        session.running.snapshots[outcome.effect.id], call.snapshot = call.snapshot, None


def check_allowed(session: Session, call: Call) -> None:
    """Raise if a `forbid` or a `deny` rule bans the call."""
    session.ledger.gate.check_not_forbidden(call.names)
    if call.match is not None:
        call.match.check_not_denied()
    _check_names_no_private_file(session, call)


async def check(session: Session, recorder: Recorder, call: Call, attempt: str) -> Effect | None:
    """Run the gate's checks without starting the call. Raises `Refused`.

    A call that must wait is staged here. Returns the call's effect, if it has one by now.
    """
    ledger, write = session.ledger, call.write
    if isinstance(call, BuiltinCall) and call.refusal is not None:
        raise call.refusal
    if write is None:
        check_allowed(session, call)
        return None
    ledger.gate.check_proposal(attempt, write)
    _check_names_no_private_file(session, call)
    session.watch.check_not_from_memory(recorder, write)
    staged_commands.check_order(session, call)
    if isinstance(call, BuiltinCall) and not write.is_staged_command:
        ledger.gate.check_parents(write)
        _check_no_observable_call_waits(session, call)

    effect = _same_effect(session, write)
    if effect is None and (write.kind is Kind.STAGED or write.needs_approval):
        effect = await _propose(session, recorder, call, attempt)
    elif effect is not None and ledger.gate.why_held(effect):
        # The agent has seen the correction and repeats the held call, which counts as a keep.
        await recorder.record(Judged(Decider.AGENT, ledger.version, keep=(effect.id,)))
    if write.is_staged_command and effect is not None:
        raise staged_commands.as_refusal(session, effect)
    if write.delegated and effect is not None:
        _check_approved(session, call, effect)
    return effect


async def _propose(session: Session, recorder: Recorder, call: Call, attempt: str) -> Effect:
    assert call.write is not None
    effect, facts = next_effect(session.ledger), []
    if not isinstance(call, BuiltinCall):
        _check_staging_limit(session)
    elif call.to_repeat is not None:
        staged_commands.check_can_wait(session, call)
        facts.append(CommandStaged(effect, call.to_repeat, call.folder))
    await recorder.record(Proposed(effect, attempt, _as_journalled(call.write)), *facts)
    return session.ledger.effects[effect]


async def _admit(
    session: Session, recorder: Recorder, call: Call, attempt: str
) -> Admitted | list[Effect]:
    """Returns the admitted write, or the effects that must settle first. A read gets `[]`."""
    try:
        effect = await check(session, recorder, call, attempt)
        if call.write is None:
            return []
        repeated = effect is not None and effect.attempt != attempt
        if effect is not None and not _may_start_now(session, effect):
            return Admitted(effect, repeated, started=False)
        if parents := dependencies.to_settle_first(session, call.write, effect):
            return parents
        effect = await _start(session, recorder, call, attempt, effect)
        return Admitted(effect, repeated, started=True)
    except Refused as refusal:
        if refusal.cause is not Cause.STAGED:
            recorder.note(Labelled(attempt, {"refused": refusal.cause}))
        raise


async def _start(
    session: Session, recorder: Recorder, call: Call, attempt: str, effect: Effect | None
) -> Effect:
    assert call.write is not None
    event: Proposed | Sending
    if effect is None:
        write = _as_journalled(call.write)
        event = Proposed(next_effect(session.ledger), attempt, write, send=True)
    else:
        event = Sending(effect.id, hand_over=call.write.delegated)
    if isinstance(call, BuiltinCall):
        await recorder.record(event, HandedOver(event.effect, call.thread, call.ids[0]))
    else:
        await recorder.record(event)
    return session.ledger.effects[event.effect]


def _same_effect(session: Session, write: Write) -> Effect | None:
    """The earlier effect that this write repeats: an equal call, with no overlapping one since."""
    effects, gate = session.ledger.effects, session.ledger.gate
    twin = effects.latest.get(write.identity)
    if twin is None or twin.state in GONE or twin.unwanted:
        return None
    if write.delegated:  # An agent-run call is a repeat only of one that is still waiting.
        waits = write.needs_approval or write.is_staged_command
        same_kind = twin.write.is_staged_command == write.is_staged_command
        return twin if waits and same_kind and twin.state is State.STAGED else None
    if twin.state is not State.STAGED and not gate.why_held(twin):
        this_turn = twin.changed_in == effects.seals
        if write.kind is not Kind.STAGED or not this_turn:
            return None  # a call that runs at once may be meant twice
    between = (effect for effect in effects.ordered[twin.index + 1 :] if effect.state not in GONE)
    return None if any(write.edge_to(effect.write) for effect in between) else twin


def _may_start_now(session: Session, effect: Effect) -> bool:
    waits = effect.write.kind is Kind.STAGED or session.ledger.gate.awaits_approval(effect)
    return effect.state is State.STAGED and not waits


def _was_recorded_at_release(session: Session, call: BuiltinCall, write: Write) -> bool:
    """Whether the call was recorded at its release, before we knew that hooks would report it."""
    on_record = session.running.builtin(call.thread, call.ids[0])
    at_a_hook = session.connection.gates_builtins is Via.HOOK
    return at_a_hook and on_record is not None and on_record.write.identity == write.identity


def _must_follow_observable_calls(call: BuiltinCall) -> bool:
    return bool(call.command and call.write and not call.write.is_staged_command)


def _check_no_observable_call_waits(session: Session, call: BuiltinCall) -> None:
    if _must_follow_observable_calls(call) and (unsent := dependencies.observable_calls(session)):
        raise Refused(
            Cause.DEPENDENCY,
            f"it may rely on {unsent[0]}, which has not been sent. Tell the user so",
            {Remedy.KEEP: [unsent[0].id], Remedy.DROP: [unsent[0].id]},
        )


def _check_approved(session: Session, call: Call, effect: Effect) -> None:
    """The proxy cannot run a built-in call later, so the agent must be told to make it again."""
    if session.ledger.gate.awaits_approval(effect):
        lead = ""
        if call.match is not None and call.match.rule.effect == "staged":
            lead = "the proxy cannot stage it, having no way to put it into a later reply. So "
        raise Refused(
            Cause.APPROVAL,
            f"{lead}it needs the user's approval. Tell them so, and make the same call again once "
            "they have given it",
            {Remedy.KEEP: [effect.id]},
        )
    session.ledger.gate.check_send(effect)


def _check_names_no_private_file(session: Session, call: Call) -> None:
    private, root = session.services.private_files, session.services.settings.home.root
    paths = call.reads + (call.write.writes if call.write else ())
    file = private_files.named_by_paths(paths, root, private)
    if file is None and isinstance(call, BuiltinCall) and call.command:
        file = private_files.named_by_line(call.command, root / call.folder, private)
    if file is not None:
        raise Refused(Cause.DENIED, f"{file} is the proxy's own, and only for the user")


def _check_staging_limit(session: Session) -> None:
    limits = session.config.limits
    if len(session.ledger.effects.staged) >= limits.staged_calls:
        raise Refused(
            Cause.LIMIT,
            "commit or drop some staged calls first, as the session would have more than "
            + limits.named("staged_calls"),
        )


def _as_journalled(write: Write) -> Write:
    """Trim a built-in call's names. A script may have thousands, and each try brings its own."""
    if write.delegated and not write.is_staged_command:
        return replace(write, names=write.names[:_NAMES_JOURNALLED])
    return write
