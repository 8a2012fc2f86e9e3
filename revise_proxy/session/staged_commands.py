"""Shell commands that wait for the end of the turn, such as a push, by the user's rule.

The proxy never runs one. It refuses the call as staged, and later puts the same call into a
reply, so that the agent runs it under its own permissions. That is the effect's one `Sending`.
"""

from revise_proxy.conversation.records import Claimed, HandedOver, Released
from revise_proxy.conversation.threads import MAIN
from revise_proxy.core.effects import Effect, Kind, Trigger
from revise_proxy.core.errors import Cause, Refused, Remedy
from revise_proxy.core.events import Sending, Settled
from revise_proxy.models.codec import ToolCall
from revise_proxy.models.own_calls import is_own_call, repeat_of
from revise_proxy.policy.commands import must_follow_push
from revise_proxy.runtime.runtime import Recorder
from revise_proxy.session import dependencies
from revise_proxy.session.calls import BuiltinCall, Call
from revise_proxy.session.session import Session


def waiting(session: Session) -> list[Effect]:
    return [effect for effect in session.ledger.effects.staged if effect.write.is_staged_command]


def want_now(session: Session) -> None:
    """Make the waiting commands due in the next reply, even under `commit: manual`."""
    session.wanted_now.update(effect.id for effect in waiting(session))


def next_due(session: Session, at_turn_end: bool) -> Effect | None:
    """The first staged command that may be put into a reply now."""
    if session.ledger.revisions.pending:
        return None
    all_are_due = at_turn_end and session.config.commit == "turn"
    for effect in waiting(session):
        if (all_are_due or effect.id in session.wanted_now) and _passes_the_gate(session, effect):
            return effect
    return None


async def issue(
    session: Session, recorder: Recorder, effect: Effect, request: str, anchor: str
) -> ToolCall:
    """Returns the call for the reply to the history that ends at `anchor`."""
    call = repeat_of(session.transcript.staged_commands[effect.id].call)
    await recorder.record(
        Sending(effect.id, hand_over=True),
        HandedOver(effect.id, MAIN, call.id),
        Released(request, MAIN, session.ledger.version, anchor, (call,)),
    )
    session.wanted_now.discard(effect.id)
    return call


def issued_as(session: Session, call: BuiltinCall) -> Effect | None:
    """The staged command that a call carries out. In a script, the call has an id of its own."""
    for running in session.transcript.handed_over.values():
        effect = session.ledger.effects[running.effect]
        is_same = call.command is not None and effect.write.delivery.get("command") == call.command
        if effect.write.is_staged_command and is_own_call(running.call) and is_same:
            return effect
    return None


async def start(session: Session, recorder: Recorder, effect: Effect, call: BuiltinCall) -> None:
    """The agent's hook asks about a command that was issued. This is the last moment to stop it."""
    gate, transcript = session.ledger.gate, session.transcript
    if released := transcript.outstanding.named([transcript.handed_over[effect.id].call]):
        recorder.note(Claimed(released.request, released.call.id, effect.attempt))
    try:
        gate.check_not_forbidden(call.names)
        if call.match is not None:
            call.match.check_not_denied()
        if revision := gate.fence(effect.attempt, effect.write, effect.kept_at):
            raise Refused(Cause.STALE, f"it was decided before revision {revision.version}")
        if (folder := transcript.staged_commands[effect.id].folder) != call.folder:
            raise Refused(
                Cause.OUTDATED, f"it was staged in {folder}, and would now run in {call.folder}"
            )
    except Refused as refusal:
        await recorder.record(Settled(effect.id, Trigger.DEFER, reason=str(refusal)))
        raise
    recorder.note(HandedOver(effect.id, call.thread, call.ids[0]))


def check_can_wait(session: Session, call: BuiltinCall) -> None:
    """Refuse, once, to stage a line that also does what the agent needs now."""
    if not call.wholly_staged and session.asked_to_split != call.command:
        session.asked_to_split = call.command
        raise Refused(
            Cause.INVALID,
            "part of this line waits for the end of the turn, by the user's rule. Run that part "
            "as a call of its own, after the rest",
        )


def check_order(session: Session, call: Call) -> None:
    """Refuse a call that must follow a staged command, and make that command due now."""
    if call.write is None or call.write.kind is Kind.STAGED:
        return
    earlier = dependencies.of_this_turn(session, waiting(session))
    if not earlier or not must_follow_push(call.names):
        return
    first = f"{earlier[0].id} (`{earlier[0].write.delivery['command']}`)"
    if session.config.commit == "manual" or any(map(session.ledger.gate.stuck, earlier)):
        raise Refused(Cause.DEPENDENCY, f"it must follow {first}, which waits for the user")
    want_now(session)
    raise Refused(
        Cause.DEPENDENCY, f"it must follow {first}, which runs next. Make this call again after it"
    )


def as_refusal(session: Session, effect: Effect) -> Refused:
    """What the agent is told in place of the command's result."""
    when, remedies = "when your turn ends", {}
    if session.ledger.gate.awaits_approval(effect):
        when, remedies = "once the user has approved it", {Remedy.KEEP: [effect.id]}
    elif session.config.commit == "manual":
        when = "once the user has committed it"
    message = (
        f"staged as {effect.id} by the user's rule, which is no error. It runs {when}, and you "
        "will then see its result. Do not repeat it; go on"
    )
    return Refused(Cause.STAGED, message, remedies)


def _passes_the_gate(session: Session, effect: Effect) -> bool:
    try:
        session.ledger.gate.check_send(effect)
    except Refused:
        return False
    return all(call.index > effect.index for call in dependencies.observable_calls(session))
