"""Messages that the user has typed into the agent, and that it has yet to send.

A hook reports each at Enter, and the fence holds from then. But the user can still take
the message back, and no hook says so. So nothing is dropped or undone on its account until
its text shows in a request, and the agent is paused for it only once.
"""

from revise_proxy.conversation.records import Delivered, Queued


class Inbox:
    """The messages in the agent's queue, and the ids of those that the user took back."""

    def __init__(self) -> None:
        self.waiting: list[Queued] = []
        self.withdrawn: set[str] = set()

    def apply(self, event: Queued | Delivered) -> None:
        match event:
            case Queued():
                self.waiting.append(event)
            case Delivered(revision):
                while (first := self.waiting.pop(0)).revision != revision:
                    self.withdrawn.add(first.revision)

    def withdraw_all(self) -> None:
        self.withdrawn.update(queued.revision for queued in self.waiting)
        self.waiting.clear()
