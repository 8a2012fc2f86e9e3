"""Which effects changed during each turn, whichever turn they were proposed in."""

from revise_proxy.conversation.records import TurnOpened
from revise_proxy.core.effects import Effect, Effects


class TurnChanges:
    """Follows the journal, and marks where each turn begins in the ledger's list of changes."""

    def __init__(self, effects: Effects) -> None:
        self._changes = effects.changes
        self._starts = [0]  # by turn; turn 0 is the time before the first

    def apply(self, event: object) -> None:
        if isinstance(event, TurnOpened):
            self._starts.append(len(self._changes))

    def during(self, turn: int) -> list[Effect]:
        """A change between two turns counts for the earlier. An effect may be listed twice."""
        starts = [*self._starts, len(self._changes)]
        return self._changes[starts[turn] : starts[turn + 1]]
