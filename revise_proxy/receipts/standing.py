"""Where an effect stands, in one word. Every screen shows that word as it is."""

from enum import StrEnum

from revise_proxy.core.effects import Effect, State
from revise_proxy.core.gate import Gate


class Standing(StrEnum):
    STAGED = "staged"  # it is sent at the commit
    HELD = "held"  # it waits for a verdict, or for the user's approval
    FORBIDDEN = "forbidden"  # it is staged, and a rule keeps it from being sent
    APPROVED = "approved"  # a built-in call, which runs when the agent makes it again
    STARTED = "started"  # the proxy is sending it
    RELEASED = "released"  # the agent may be running it
    DONE = "done"
    UNCERTAIN = "uncertain"  # the agent never said that it ran, and it changed no file
    FAILED = "failed"
    IN_DOUBT = "in doubt"  # it was sent, and no answer came
    DROPPED = "dropped"
    UNDOING = "undoing"
    UNDONE = "undone"
    NOT_UNDONE = "not undone"


_BY_STATE = {
    State.STAGED: Standing.STAGED,
    State.SENDING: Standing.STARTED,
    State.APPLIED: Standing.DONE,
    State.FAILED: Standing.FAILED,
    State.IN_DOUBT: Standing.IN_DOUBT,
    State.DROPPED: Standing.DROPPED,
    State.UNDOING: Standing.UNDOING,
    State.UNDONE: Standing.UNDONE,
    State.UNDO_FAILED: Standing.NOT_UNDONE,
}
_OF_A_BUILTIN = {State.STAGED: Standing.APPROVED, State.SENDING: Standing.RELEASED}


def standing_of(gate: Gate, effect: Effect) -> Standing:
    if effect.state is State.STAGED and gate.forbidding(effect.write.names):
        return Standing.FORBIDDEN
    if gate.why_held(effect) or gate.awaits_approval(effect):
        return Standing.HELD
    if effect.write.delegated and effect.state in _OF_A_BUILTIN:
        return _OF_A_BUILTIN[effect.state]
    if effect.state is State.APPLIED and effect.may_not_have_run:
        return Standing.UNCERTAIN
    return _BY_STATE[effect.state]
