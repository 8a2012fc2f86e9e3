"""The calls that nodes have staged, as the ledger's effects and the runtime's sender."""

import reprlib

from revise_proxy.core.effects import Effect, Kind, Trigger, Write
from revise_proxy.core.events import Proposed
from revise_proxy.runtime.ports import Outcome
from revise_proxy.runtime.runtime import Recorder
from revise_proxy.workflow.work import Staged, Work, call


class Outbox:
    def __init__(self) -> None:
        self.error: Exception | None = None  # of the call that stopped the commit
        self._staged: dict[str, Staged] = {}

    def propose(self, recorder: Recorder, work: Work) -> None:
        work.effects = []
        for staged in work.staged:
            self._staged[effect := f"e{len(self._staged) + 1}"] = staged
            work.effects.append(effect)
            recorder.note(Proposed(effect, work.attempt, _write(staged)))

    async def send(self, effect: Effect) -> Outcome:
        try:
            return Outcome(Trigger.SUCCEED, await call(self._staged[effect.id].call))
        except Exception as error:  # it may have taken effect before it raised
            self.error = error
            return Outcome(Trigger.LOSE, reason=f"it raised {error!r}")

    async def undo(self, effect: Effect) -> Outcome:
        undo = self._staged[effect.id].undo
        assert undo is not None
        try:
            await call(undo, effect.result)
        except Exception as error:
            return Outcome(Trigger.FAIL, reason=f"its undo raised {error!r}")
        return Outcome(Trigger.SUCCEED)


def _write(staged: Staged) -> Write:
    function = staged.call.func
    given = [*enumerate(staged.call.args), *staged.call.keywords.items()]
    arguments = {str(name): reprlib.repr(value) for name, value in given}
    kind = Kind.STAGED if staged.undo is None else Kind.UNDOABLE
    return Write("", getattr(function, "__name__", repr(function)), arguments, kind)
