"""Record a tool call as an attempt. Every kind of call goes through `record_call`."""

from collections.abc import Awaitable, Callable
from dataclasses import replace

from revise_proxy.conversation.outstanding import OutstandingCall
from revise_proxy.conversation.records import Claimed
from revise_proxy.core.certificate import Certificate, Mode
from revise_proxy.core.effects import Trigger
from revise_proxy.core.events import Finished, Labelled, Proposed, Settled, Started
from revise_proxy.core.labels import Labels
from revise_proxy.core.selectors import EVERYTHING
from revise_proxy.core.values import JsonObject
from revise_proxy.runtime.runtime import Recorder
from revise_proxy.session import turns
from revise_proxy.session.attempts import next_attempt, next_effect, running
from revise_proxy.session.calls import BuiltinCall, Call, McpCall
from revise_proxy.session.provenance import Choice, choice_of, choice_of_released
from revise_proxy.session.session import Session

Fetch = Callable[[], Awaitable[tuple[JsonObject, bool]]]  # the result, and whether it was cached


def record_call(session: Session, recorder: Recorder, call: Call, choice: Choice) -> str:
    """Returns the id of the call's attempt.

    The attempt of a write is only the decision to make it, and is over at once: the effect has
    a life of its own. Only an MCP read stays running, until its result has come.
    """
    is_resource = isinstance(call, McpCall) and call.server_tool is None
    if call.kind != "control" and not is_resource:
        turns.open_turn(session, recorder)
    attempt = next_attempt(session.ledger)
    if choice.released is not None:
        recorder.note(Claimed(choice.released.request, choice.released.call.id, attempt))
    certificate = _certificate(session, call, choice)
    recorder.note(Started(attempt, certificate, _labels(session, call, choice)))
    if not (call.kind == "read" and isinstance(call, McpCall)):
        recorder.note(Finished(attempt))
    return attempt


async def record_read(session: Session, call: McpCall, fetch: Fetch) -> JsonObject:
    """Run a read, and record it. No correction cuts a read, since its result stays true."""
    async with session.runtime.locked() as recorder:
        attempt = record_call(session, recorder, call, choice_of(session, call))
    async with running(session.runtime, attempt):
        result, reused = await fetch()
    async with session.runtime.locked() as recorder:
        if reused:
            recorder.note(Labelled(attempt, {"reused": True}))
        recorder.note(Finished(attempt))
    return result


async def record_control_call(session: Session, call: Call) -> None:
    async with session.runtime.locked() as recorder:
        record_call(session, recorder, call, choice_of(session, call))


async def record_afterwards(session: Session, call: BuiltinCall, released: OutstandingCall) -> None:
    """Record a write that never passed the gate, and whose result the agent has sent back."""
    async with session.runtime.locked() as recorder:
        if released.attempt is None and call.write is not None:
            attempt = record_call(session, recorder, call, choice_of_released(session, released))
            effect = next_effect(session.ledger)
            recorder.note(Proposed(effect, attempt, call.write, send=True))
            recorder.note(Settled(effect, Trigger.SUCCEED))


def _certificate(session: Session, call: Call, choice: Choice) -> Certificate:
    if call.kind == "control":
        return Certificate(choice.certificate.version)
    # A shell's `EVERYTHING` is left out, or it would overlap the user's instructions too.
    known_reads = tuple(read for read in call.reads if read != EVERYTHING)
    reads_anything = known_reads != call.reads
    if call.kind == "read":
        mode = Mode.COARSE if reads_anything or _is_coarse(call) else Mode.COMPLETE
        return Certificate(session.ledger.version, known_reads, mode=mode)
    chosen = choice.certificate
    mode = Mode.UNKNOWN if reads_anything else chosen.mode
    return replace(chosen, reads=chosen.reads + known_reads, mode=mode)


def _labels(session: Session, call: Call, choice: Choice) -> Labels:
    parents = [choice.released.request] if choice.released else []
    if call.write is not None:
        parents += [parent.attempt for parent in session.ledger.effects.latest_parents(call.write)]
    labels = Labels(kind=call.kind, turn=session.transcript.turn, parents=parents)
    if not isinstance(call, McpCall):
        return labels | {"server": None, "tool": call.tool}
    if call.server_tool is None:
        return labels | {"server": call.upstream.name, "resource": call.tool}
    return labels | {
        "server": call.upstream.name,
        "tool": call.server_tool,
        "coarse": _is_coarse(call),
    }


def _is_coarse(call: Call) -> bool:
    """Whether an MCP call counts as reading its whole server, as its rule has no `reads:`."""
    return isinstance(call, McpCall) and (call.match is None or call.match.rule.reads is None)
