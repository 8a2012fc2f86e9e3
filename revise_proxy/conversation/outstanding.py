"""Calls that have left the proxy in a reply, and whose results it has not yet seen."""

import re
from collections import deque
from collections.abc import Callable, Collection
from dataclasses import dataclass

from revise_proxy.conversation.records import Claimed, Prompted, Released
from revise_proxy.core.values import JsonObject, same
from revise_proxy.models.codec import ToolCall

_LAPSED_KEPT = 256


@dataclass(slots=True)
class OutstandingCall:
    """A call that a model's reply released to the agent."""

    call: ToolCall
    request: str  # the attempt that chose it
    thread: str
    version: int
    attempt: str | None = None  # its own, once it has come back as an MCP call
    overdue: bool = False


class Outstanding:
    """The released calls, by which an MCP call or a hook is traced to the reply that chose it."""

    def __init__(self) -> None:
        self.calls: list[OutstandingCall] = []
        # The agent has moved on from these, but one that was delayed may yet arrive.
        self._lapsed: deque[OutstandingCall] = deque(maxlen=_LAPSED_KEPT)

    @property
    def unclaimed(self) -> list[OutstandingCall]:
        return [known for known in self.calls if known.attempt is None]

    def of_thread(self, thread: str, call_ids: set[str]) -> list[OutstandingCall]:
        # Some servers number their calls from zero, so an id means nothing in another thread.
        return [c for c in self.calls if c.thread == thread and c.call.id in call_ids]

    def release(self, released: Released) -> None:
        self.calls += [
            OutstandingCall(call, released.attempt, released.thread, released.version)
            for call in released.calls
        ]

    def claim(self, claimed: Claimed) -> None:
        for known in (*self.calls, *self._lapsed):
            if (known.request, known.call.id) == (claimed.request, claimed.call):
                known.attempt = claimed.attempt

    def answer(self, prompted: Prompted) -> None:
        self._lapse(
            lambda known: known.thread == prompted.thread and known.call.id in prompted.answered
        )

    def end_turn(self, main: str) -> None:
        """Let the main thread's calls lapse. A sub-agent may run on, so it gets one more turn."""
        self._lapse(lambda known: known.thread == main or known.overdue)
        for known in self.calls:
            known.overdue = True

    def lapse_all(self) -> None:
        self._lapse(lambda known: True)

    def script(self, thread: str, tool: str | None) -> OutstandingCall | None:
        """The thread's oldest script that is outstanding, or else its last, which may run on."""
        calls = (*self.calls, *reversed(self._lapsed))
        return next((c for c in calls if (c.thread, c.call.name) == (thread, tool)), None)

    def named(self, ids: Collection[str], thread: str | None = None) -> OutstandingCall | None:
        """The call with one of these ids, or whose output item has."""
        if not ids:
            return None
        found = [known for known in self.calls if known.call.id in ids or known.call.item in ids]
        # A script may run on after its own call was answered.
        found = found or [known for known in self._lapsed if known.call.item in ids]
        found = [known for known in found if known.thread == thread] or found
        return min(found, key=lambda known: known.version, default=None)

    def join(
        self, tool: str, arguments: JsonObject, ids: Collection[str] = ()
    ) -> OutstandingCall | None:
        """The released call that an MCP call, or a built-in one, carries out.

        That is by the id of the call or of its item, if the agent gives one. Otherwise, of equal
        calls the newest is taken first: that one is wanted, whichever has arrived.
        """
        if (named := self.named(ids)) or not (self.calls or self._lapsed):
            return named
        name = plain_name(tool)
        equal = [
            known
            for known in reversed((*self._lapsed, *self.calls))
            if plain_name(known.call.name).endswith(name) and same(known.call.arguments, arguments)
        ]
        equal = [known for known in equal if plain_name(known.call.name) == name] or equal
        if len({known.call.name for known in equal}) > 1:  # it could be either tool's
            return min(equal, key=lambda known: known.version)
        return next((known for known in equal if known.attempt is None), next(iter(equal), None))

    def claimed_by(self, attempt: str) -> OutstandingCall | None:
        """The model's call that an attempt carried out, if that was recent."""
        return next((c for c in (*self.calls, *self._lapsed) if c.attempt == attempt), None)

    def oldest(self, thread: str | None = None) -> OutstandingCall | None:
        calls = [known for known in self.calls if known.thread == thread] or self.calls
        return min(calls, key=lambda known: known.version, default=None)

    def _lapse(self, condition: Callable[[OutstandingCall], bool]) -> None:
        self._lapsed.extend(filter(condition, self.calls))
        self.calls = [known for known in self.calls if not condition(known)]


def plain_name(name: str) -> str:
    """Agents put their own prefix before a tool's name, and replace its punctuation."""
    return "_" + re.sub(r"[\W_]", "_", name)
