"""The commit loop: send staged effects in order, each through the gate."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from anyio.lowlevel import checkpoint_if_cancelled

from revise_proxy.core.effects import IN_FLIGHT, Effect, State
from revise_proxy.core.errors import Cause, Refused
from revise_proxy.core.events import Sending
from revise_proxy.runtime.runtime import Runtime


@dataclass(slots=True)
class Commit:
    """What a commit sent, what the gate refused, and what stopped it."""

    sent: list[Effect] = field(default_factory=list)
    refused: dict[str, Refused] = field(default_factory=dict)  # by effect id; these stay staged
    failure: str | None = None  # what stopped the rest


def due(runtime: Runtime) -> list[Effect]:
    """What a commit that began now would cover."""
    ours = (effect for effect in runtime.ledger.effects.open if effect.sendable)
    return [effect for effect in ours if effect.state in (State.STAGED, State.SENDING)]


async def commit(
    runtime: Runtime, effects: Iterable[Effect], go_on: Callable[[], bool] = lambda: True
) -> Commit:
    """Send what passes the gate, and stop at the first failure.

    Two commits at once need no lock to join: both wait for the effect that either has sent,
    and both see its outcome. A cancelled commit lets that effect finish, and pauses the rest.
    """
    report = Commit()
    for effect in effects:
        if not go_on():
            break
        try:
            await send(runtime, effect)
        except Refused as refusal:
            if refusal.cause is Cause.JOURNAL:
                report.failure = f"{effect} was not sent: {refusal}"
                break
            report.refused[effect.id] = refusal
            continue
        if effect.state in (State.FAILED, State.IN_DOUBT):
            outcome = "failed" if effect.state is State.FAILED else "is in doubt"
            report.failure = f"{effect} {outcome}: {effect.reason}"
            break
        if effect.state is State.STAGED:  # its server turned it away
            report.failure = f"{effect} was not run, and is still staged: {effect.reason}"
            break
        if effect.state is State.APPLIED:
            report.sent.append(effect)
    return report


async def send(runtime: Runtime, effect: Effect) -> None:
    """Send one effect unless someone else has, and wait for its outcome."""
    gate = runtime.ledger.gate
    while True:
        await checkpoint_if_cancelled()  # taking the lock is shielded, and would send regardless
        async with runtime.locked() as recorder:
            if effect.state is not State.STAGED:
                break
            parents = gate.unsettled_parents(effect.write, effect.index)
            under_way = next((parent for parent in parents if parent.state in IN_FLIGHT), None)
            if under_way is None:
                await recorder.record(Sending(effect.id))
                break
        await runtime.settled(under_way)
    await runtime.settled(effect)
