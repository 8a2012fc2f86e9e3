"""What the proxy remembers of a conversation. It keeps hashes of the history, not the history."""

from itertools import count

from revise_proxy.conversation.inbox import Inbox
from revise_proxy.conversation.outstanding import Outstanding, OutstandingCall
from revise_proxy.conversation.records import (
    Answered,
    Asked,
    Bypassed,
    Claimed,
    Closing,
    Delivered,
    HandedOver,
    Heard,
    Hooked,
    Joined,
    Placed,
    Queued,
    Released,
    Reread,
    Resolved,
    Rewritten,
    Told,
    Trimmed,
    TurnClosed,
    TurnOpened,
    Yielded,
)
from revise_proxy.core.events import Changed, Parked, Revised, Settled
from revise_proxy.core.selectors import Selector
from revise_proxy.models.codec import Cut

MAIN = "main"


class Transcript:
    def __init__(self) -> None:
        self.turn = 0
        self.turn_open = False
        self.main: Heard | None = None
        self.marks: set[str] = set()
        self.roots: set[str] = set()  # of every conversation that has been the main one
        self.answered_roots: set[str] = set()

        self.placements: dict[str, list[tuple[int, Placed]]] = {}  # by anchor, and numbered
        self._order = count()
        self.cuts: dict[str, list[Cut]] = {}
        self.told = Told(0, 0)
        self.prompted: dict[str, int] = {}  # by thread, the version of its latest prompt
        self.settled_version = 0  # revisions up to here belong to turns that are over

        self.outstanding = Outstanding()
        self.replies: dict[str, str] = {}  # this turn's accepted requests, by their last anchor
        self.last_answered: str | None = None  # that anchor, for the main thread's latest
        self.known_version = 0  # the latest that the agent has shown that it knows
        self.at_large: dict[str, list[OutstandingCall]] = {}  # by revision, as it came
        self.closing: Closing | None = None

        self.launch: str | None = None
        self.parked = False  # the agent has exited, or has gone on to another conversation
        self.hooked = False
        self._bypassed = False
        self.inbox = Inbox()
        self.handed_over: dict[str, HandedOver] = {}  # by effect, until it is settled

        self.edits: list[Selector] = []  # each outside edit to a file that the agent knew
        self.unread: set[Selector] = set()  # files that are no longer as the agent last saw them

    @property
    def mcp_alone(self) -> bool:
        return self._bypassed or not self.prompted

    def apply(self, event: object) -> None:
        match event:
            case TurnOpened(by_user):
                self.turn += 1
                self.turn_open, self.parked = True, False
                if by_user:
                    self.inbox.withdraw_all()
                    # A prompt whose request failed has told the agent nothing.
                    self.settled_version = min(self.prompted.get(MAIN, 0), self.known_version)
                    self.replies.clear()
            case TurnClosed():
                self.turn_open = False
                self.outstanding.end_turn(MAIN)
            case Heard(root, _, marks, starts_over):
                if starts_over:
                    for mark in marks:
                        self.placements.pop(mark, None)
                        self.cuts.pop(mark, None)
                self.main = event
                self.roots.add(root)
                self.marks.update(marks)
            case Placed(_, anchor):
                self.placements.setdefault(anchor, []).append((next(self._order), event))
            case Trimmed(anchor, cut):
                self.cuts.setdefault(anchor, []).append(cut)
            case Told():
                self.told = event
            case Resolved(version):
                self.known_version = max(self.known_version, version)
            case Asked(_, thread, version):
                self.prompted[thread] = version
                self._bypassed &= thread != MAIN
                self.outstanding.answer(event)
            case Released(attempt, thread, version, anchor):
                self.outstanding.release(event)
                self.replies[anchor] = attempt
                if thread == MAIN:
                    self.last_answered = anchor
                    self.answered_roots.add(self.main.root if self.main else anchor)
                    self.known_version = max(self.known_version, version)
            case Claimed():
                self.outstanding.claim(event)
            case Revised(revision) if revision.delta:
                self.at_large[revision.id] = self.outstanding.unclaimed
            case Closing():
                self.closing = event
            case Answered():
                self.closing = None
            case Joined(launch):
                self.hooked &= launch == self.launch
                self.launch, self.parked = launch, False
            case Parked():
                self.parked, self.hooked, self.closing = True, False, None
                self.inbox.withdraw_all()
                self.outstanding.lapse_all()
            case Changed(files):
                self.edits += files
                self.unread.update(files)
            case Rewritten(files):
                self.unread.update(files)
            case Reread(files):
                self.unread.difference_update(files)
            case Bypassed():
                self._bypassed = True
                self.outstanding.lapse_all()
            case Hooked():
                self.hooked = True
            case Queued() | Delivered() | Yielded():
                self.inbox.apply(event)
            case HandedOver(effect):
                self.handed_over[effect] = event
            case Settled(effect):
                self.handed_over.pop(effect, None)
