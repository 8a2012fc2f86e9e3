"""One session of any agent, reduced to what the study needs. Times are seconds since 1970."""

import re
import sys
from dataclasses import dataclass
from functools import cache

from revise_proxy.conversation.notices import TAG
from revise_proxy.conversation.profile import Profile
from revise_proxy.core.values import JsonObject
from revise_proxy.wire import json_bytes

_KEPT_CHARACTERS = 200
_LATEST_TIME = 1e11  # Anything later is a damaged value, which no date could show.
_PROXY_LINE = re.compile(f"^{re.escape(TAG)} ", re.M)


@dataclass(frozen=True, slots=True)
class MidTurnMessage:
    """A message that the user typed while the agent was at work."""

    entered: float | None  # None if the log does not say when the user pressed Enter
    delivered: float
    text: str


@dataclass(slots=True)
class LoggedCall:
    """A tool call. A reader may correct its fields when a later record says more."""

    tool: str
    arguments: bytes  # JSON, which is far smaller than the parsed object
    started: float
    ended: float
    refused: bool = False  # It was declined or rejected, so it changed nothing.


class Timeline:
    """The messages, replies and calls of one session. They may be added in any order."""

    def __init__(self, profile: Profile, session: str, parent: str | None = None) -> None:
        self.profile = profile
        self.session = session
        self.parent = parent  # for a sub-agent, the session that started it
        self.messages: list[MidTurnMessage] = []
        self.reply_ends: dict[str, float] = {}  # by reply id
        self.calls: dict[str, LoggedCall] = {}  # by call id
        self.has_receipt = False

    def add_message(self, entered: float | None, delivered: float, text: str) -> None:
        """Add a mid-turn message. It waited from Enter until the agent took it up."""
        if entered is not None:
            entered = min(_checked(entered), delivered)
        self.messages.append(MidTurnMessage(entered, _checked(delivered), text[:_KEPT_CHARACTERS]))

    def add_reply(self, reply: str, ended: float, text: str = "") -> None:
        """Add a model's reply, or one part of it. The reply ends with its last part."""
        self.reply_ends[reply] = max(_checked(ended), self.reply_ends.get(reply, 0.0))
        if TAG in text and _PROXY_LINE.search(text):
            self.has_receipt = True

    def add_call(self, call: str, tool: str, arguments: JsonObject, started: float) -> LoggedCall:
        """Add a tool call, in place of any earlier one with that id."""
        # A session is held in memory, so leave out bulk such as the contents of files.
        commands = _command_arguments(self.profile)
        kept = {
            name: value
            for name, value in arguments.items()
            if name in commands or (isinstance(value, str) and len(value) <= _KEPT_CHARACTERS)
        }
        added = LoggedCall(sys.intern(tool), json_bytes.dumps(kept), _checked(started), started)
        self.calls[call] = added
        return added

    def end_call(self, call: str, ended: float) -> None:
        """Record when a call ended. An id that was never added is ignored."""
        if call in self.calls:
            self.calls[call].ended = _checked(ended)


def _checked(time: float) -> float:
    if not 0 <= time < _LATEST_TIME:
        raise ValueError(f"{time} is not a time")
    return time


@cache
def _command_arguments(profile: Profile) -> frozenset[str]:
    """The names of the arguments in which the agent's tools take a command line."""
    return frozenset(rule.shell for rules in profile.tools.values() for rule in rules if rule.shell)
