"""What the agent did between the user's Enter and the delivery of each message."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from enum import StrEnum
from itertools import accumulate

from revise_proxy.audit.timeline import LoggedCall, Timeline
from revise_proxy.conversation.profile import Profile
from revise_proxy.policy.builtins import BuiltinPolicy
from revise_proxy.wire import json_bytes


class CallKind(StrEnum):
    """What the rules for the agent's built-in tools make of a call that is not a read."""

    EDIT = "edit"
    COMMAND = "command"
    UNCLASSIFIED = "unclassified"  # The tool has no rule, so it may have been a read.


@dataclass(frozen=True, slots=True)
class LateCall:
    """A call that began while a message waited."""

    kind: CallKind
    tool: str
    subject: str  # its command line or its first argument; empty unless text was asked for
    after: float  # seconds after Enter


@dataclass(slots=True)
class MessageFindings:
    """One mid-turn message, and the work that went on while it waited."""

    entered: float | None
    delivered: float
    text: str  # empty unless text was asked for
    had_work: bool = False
    late_calls: list[LateCall] = field(default_factory=list)

    @property
    def wait(self) -> float | None:
        return None if self.entered is None else self.delivered - self.entered


class SessionFindings:
    """All that is kept of a session once its log has been read."""

    def __init__(self, agent: str, timeline: Timeline, keep_text: bool) -> None:
        self.agent = agent
        self.session = timeline.session
        self.has_receipt = timeline.has_receipt
        self.messages = [
            MessageFindings(message.entered, message.delivered, message.text if keep_text else "")
            for message in timeline.messages
        ]
        self.overlaps: list[float] = []  # seconds from Enter to the end of a reply
        self._keep_text = keep_text
        self._add_replies(timeline)
        self.add_calls(timeline)

    def add_calls(self, timeline: Timeline) -> None:
        """Take a sub-agent's calls too. A late call belongs to the first message that waited."""
        calls = sorted(timeline.calls.values(), key=lambda call: call.started)
        starts = [call.started for call in calls]
        busy_until = list(accumulate((call.ended for call in calls), max))
        counted = 0
        for entered, message in self._waits():
            first, last = bisect_right(starts, entered), bisect_left(starts, message.delivered)
            was_running = first > 0 and busy_until[first - 1] > entered
            message.had_work |= was_running or first < last
            for call in calls[max(first, counted) : last]:
                if late := _classify(call, timeline.profile, entered, self._keep_text):
                    message.late_calls.append(late)
            counted = max(counted, last)

    def _add_replies(self, timeline: Timeline) -> None:
        """A reply that several messages waited for counts once, from the first Enter."""
        ends = sorted(timeline.reply_ends.values())
        counted = 0
        for entered, message in self._waits():
            first, last = bisect_right(ends, entered), bisect_right(ends, message.delivered)
            message.had_work |= first < last
            self.overlaps += [end - entered for end in ends[max(first, counted) : last]]
            counted = max(counted, last)

    def _waits(self) -> list[tuple[float, MessageFindings]]:
        """The messages that are known to have waited, in the order of their Enter."""
        waits = [(m.entered, m) for m in self.messages if m.entered is not None and m.wait]
        return sorted(waits, key=lambda pair: pair[0])


def _classify(
    call: LoggedCall, profile: Profile, entered: float, keep_text: bool
) -> LateCall | None:
    """None for a call that changed nothing."""
    if call.refused:
        return None
    arguments = json_bytes.loads(call.arguments)
    ruling = BuiltinPolicy({}, profile.name, profile.tools).decide(call.tool, arguments, root="/")
    if ruling.match.rule.effect == "read":
        return None
    if not ruling.has_rule:
        kind = CallKind.UNCLASSIFIED
    elif ruling.match.rule.shell or ruling.command is not None:
        kind = CallKind.COMMAND
    else:
        kind = CallKind.EDIT
    subject = ruling.command or str(next(iter(arguments.values()), ""))
    return LateCall(kind, call.tool, subject if keep_text else "", call.started - entered)
