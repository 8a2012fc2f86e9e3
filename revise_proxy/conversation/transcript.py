"""What the proxy remembers of a conversation. It keeps hashes of the history, not the history."""

from itertools import count

from revise_proxy.conversation.inbox import Inbox
from revise_proxy.conversation.knowledge import Knowledge
from revise_proxy.conversation.outstanding import Outstanding, OutstandingCall
from revise_proxy.conversation.records import (
    Answered,
    Bypassed,
    Claimed,
    Closing,
    CommandStaged,
    Compacting,
    Delivered,
    HandedOver,
    Heard,
    Hooked,
    Identified,
    Joined,
    Located,
    Narrated,
    Placed,
    Prompted,
    Queued,
    Released,
    Reread,
    Rewound,
    Rewritten,
    Trimmed,
    TurnClosed,
    TurnOpened,
)
from revise_proxy.conversation.threads import MAIN as MAIN  # adapters import it from here
from revise_proxy.conversation.turn_log import TurnLog
from revise_proxy.core.events import Changed, Parked, Revised, Settled
from revise_proxy.core.selectors import Selector
from revise_proxy.models.codec import Cut


class Transcript:
    """The conversation's state. Like the ledger, it changes only by applying an event."""

    def __init__(self) -> None:
        self.turn = 0
        self.turn_open = False
        self.turn_log = TurnLog()
        # False in a turn that only a background sub-agent's call has opened.
        self.main_in_turn = False
        self.main: Heard | None = None
        self.marks: set[str] = set()  # the anchors and hashes of user messages that we have seen
        self.roots: set[str] = set()  # of every conversation that has been the main one
        self.answered_roots: set[str] = set()

        self.placements: dict[str, list[tuple[int, Placed]]] = {}  # by anchor, and numbered
        self._order = count()
        self.cuts: dict[str, list[Cut]] = {}
        self.own_lines: set[str] = set()
        self.sent_by_agent: set[int] = set()  # the versions of messages typed into its own box
        self.knowledge = Knowledge()

        self.checkpoints: dict[str, str] = {}  # the main request that first went on from each
        # These two last until the main thread's next prompt.
        self.compacting = False
        self.expects_a_message = False  # a hook has reported one

        self.outstanding = Outstanding()
        self.replies: dict[str, str] = {}  # this turn's accepted requests, by their last anchor
        self.last_answered: str | None = None  # that anchor, for the main thread's latest
        self.unclaimed_calls_at_revision: dict[str, list[OutstandingCall]] = {}
        self.closing: Closing | None = None

        self.agent = ""  # the name of its profile, once that is known
        self.launch: str | None = None
        self.project: str | None = None  # its root, unless that is the proxy's own workspace
        self.parked = False  # the agent has exited, or has gone on to another conversation
        self.model_route = False  # whether the agent's model requests come through the proxy
        self.hooked = False
        self._bypassed = False
        self.inbox = Inbox()
        self.handed_over: dict[str, HandedOver] = {}  # by effect, until it is settled
        self.staged_commands: dict[str, CommandStaged] = {}  # by effect

        self.edits: list[Selector] = []  # each outside edit to a file that the agent knew
        self.unread: set[Selector] = set()  # files that are no longer as the agent last saw them

    @property
    def owes_a_yield(self) -> bool:
        """Whether the agent has a message queued, and has had no chance to send it."""
        return any(queued.version > self.knowledge.yielded for queued in self.inbox.waiting)

    def apply(self, event: object) -> None:
        self.knowledge.apply(event)
        self.turn_log.apply(event)
        match event:
            case TurnOpened(by_user):
                self.turn += 1
                self.turn_open, self.main_in_turn, self.parked = True, by_user, False
                if by_user:
                    self.expects_a_message = self.hooked
                    self.inbox.withdraw_all()
                    self.replies.clear()
            case TurnClosed():
                self.turn_open = self.main_in_turn = False
                self.outstanding.end_turn(MAIN)
            case Heard(root, _, marks, starts_over):
                if starts_over:
                    self._forget_edits_at(marks)
                self.main = event
                self.roots.add(root)
                self.marks.update(marks)
            case Placed(_, anchor, _, version):
                if version is not None:
                    self.sent_by_agent.add(version)
                self.placements.setdefault(anchor, []).append((next(self._order), event))
            case Rewound(_, revisions, anchors):
                self.inbox.withdrawn.update(revisions)
                self.marks.difference_update(anchors)
                self._forget_edits_at(anchors)
            case Narrated(line):
                self.own_lines.add(line)
            case Compacting():
                self.compacting = True
            case Trimmed(anchor, cut):
                self.cuts.setdefault(anchor, []).append(cut)
            case Prompted(attempt, thread, _, _, checkpoint):
                if checkpoint is not None:
                    self.checkpoints.setdefault(checkpoint, attempt)
                if thread == MAIN:
                    self._bypassed = self.compacting = self.expects_a_message = False
                    self.main_in_turn = self.turn_open
                self.model_route = not self._bypassed
                self.outstanding.answer(event)
            case Released(attempt, thread, _, anchor):
                self.outstanding.release(event)
                self.replies[anchor] = attempt
                if thread == MAIN:
                    self.last_answered = anchor
                    self.answered_roots.add(self.main.root if self.main else anchor)
            case Claimed():
                self.outstanding.claim(event)
            case Revised(revision) if revision.delta:
                self.unclaimed_calls_at_revision[revision.id] = self.outstanding.unclaimed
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
                self._bypassed, self.model_route = True, False
                self.outstanding.lapse_all()
            case Located(project):
                self.project = project
            case Identified(agent):
                self.agent = agent
            case Hooked():
                self.hooked = True
            case Queued():
                self.expects_a_message = True
                self.sent_by_agent.add(event.version)
                self.inbox.apply(event)
            case Delivered():
                self.inbox.apply(event)
            case HandedOver(effect):
                self.handed_over[effect] = event
            case CommandStaged(effect):
                self.staged_commands[effect] = event
            case Settled(effect):
                self.handed_over.pop(effect, None)

    def _forget_edits_at(self, anchors: tuple[str, ...]) -> None:
        for anchor in anchors:
            self.placements.pop(anchor, None)
            self.cuts.pop(anchor, None)
