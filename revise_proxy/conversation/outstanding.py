"""Calls that have left the proxy in a reply, and whose results it has not yet seen."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from revise_proxy.conversation.records import Claimed, Released
from revise_proxy.core.values import JsonObject, same
from revise_proxy.models.codec import ToolCall


@dataclass(slots=True)
class OutstandingCall:
    call: ToolCall
    request: str  # the attempt that chose it
    thread: str
    version: int
    attempt: str | None = None  # its own, once it has come back as an MCP call
    overdue: bool = False


class Outstanding:
    def __init__(self) -> None:
        self.calls: list[OutstandingCall] = []

    @property
    def ids(self) -> set[str]:
        return {known.call.id for known in self.calls}

    def release(self, released: Released) -> None:
        self.calls += [
            OutstandingCall(call, released.attempt, released.thread, released.version)
            for call in released.calls
        ]

    def claim(self, claimed: Claimed) -> None:
        for known in self.calls:
            if (known.request, known.call.id) == (claimed.request, claimed.call):
                known.attempt = claimed.attempt

    def answer(self, call_ids: Collection[str]) -> None:
        self.calls = [known for known in self.calls if known.call.id not in call_ids]

    def end_turn(self, main: str) -> None:
        """Forget the main thread's calls. A sub-agent may run on, so it gets one more turn."""
        self.calls = [known for known in self.calls if known.thread != main and not known.overdue]
        for known in self.calls:
            known.overdue = True

    def join(self, tool: str, arguments: JsonObject) -> OutstandingCall | None:
        """The released call that an MCP call carries out.

        Of equal calls the newest is taken first: that one is wanted, whichever has arrived.
        """
        equal = [
            known
            for known in reversed(self.calls)
            if _plain(known.call.name).endswith(_plain(tool))
            and same(known.call.arguments, arguments)
        ]
        return next((known for known in equal if known.attempt is None), next(iter(equal), None))

    def oldest(self) -> OutstandingCall | None:
        return min(self.calls, key=lambda known: known.version, default=None)


def _plain(name: str) -> str:
    """Agents put their own prefix before a tool's name, and replace its punctuation."""
    return re.sub(r"[\W_]", "_", name)
