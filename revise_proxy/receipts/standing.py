"""Where an effect stands, in one word. Every screen shows that word as it is."""

from enum import StrEnum

from revise_proxy.core.effects import Activity, Effect, State
from revise_proxy.core.gate import Gate


class Standing(StrEnum):
    STAGED = "staged"  # it is sent at the commit
    HELD = "held"  # it waits for a verdict, or for the user's approval
    FORBIDDEN = "forbidden"  # it is staged, and a rule keeps it from being sent
    APPROVED = "approved"  # a built-in call, which runs when the agent makes it again
    STARTED = "started"  # the proxy is sending it
    RELEASED = "released"  # the agent may be running it
    RUNNING = "running"  # a command whose processes the proxy can see
    PAUSED = "paused"  # such a command, until the verdict on it
    ENDED = "ended"  # a command that the proxy cut short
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


def standing_of(gate: Gate, effect: Effect) -> Standing:
    staged, applied = effect.state is State.STAGED, effect.state is State.APPLIED
    runs_when_called_again = not (effect.sendable or effect.write.is_staged_command)
    exceptions = {  # the first that holds is the one
        Standing.FORBIDDEN: staged and gate.forbidding(effect.write.names),
        Standing.UNDOING: applied and effect.unwanted,
        Standing.PAUSED: effect.activity is Activity.PAUSED,
        Standing.RUNNING: effect.is_running,
        Standing.ENDED: applied and effect.was_ended,
        Standing.HELD: gate.why_held(effect) or gate.awaits_approval(effect),
        Standing.APPROVED: staged and effect.approved and runs_when_called_again,
        Standing.RELEASED: effect.handed_over,
        Standing.UNCERTAIN: applied and effect.may_not_have_run,
    }
    return next((word for word, holds in exceptions.items() if holds), _BY_STATE[effect.state])
