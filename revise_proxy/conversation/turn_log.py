"""What the user needs to tell one turn from another."""

from revise_proxy.conversation.records import Titled, TurnOpened
from revise_proxy.core.events import Revised


class TurnLog:
    """Each turn's first words, and the turn that each revision came in."""

    def __init__(self) -> None:
        self.titles: dict[int, str] = {}  # by turn
        self.turn_of: dict[str, int] = {}  # by revision; between turns, the one that had ended
        self._turn = 0

    def apply(self, event: object) -> None:
        match event:
            case TurnOpened():
                self._turn += 1
            case Titled(words):
                self.titles[self._turn] = words
            case Revised(revision):
                self.turn_of[revision.id] = max(self._turn, 1)
