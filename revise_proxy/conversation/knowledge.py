"""What the agent knows of the user's revisions.

A revision is in force from the moment that it is journalled, but the agent learns of it later,
and in stages. Each stage has a counter, which holds a version: the number of revisions so far.

    the user speaks
         |
         |   yielded     We ended a response early, so that the agent could send the message
         |               that it has queued. It gets this chance once for each message.
         v
       told              We wrote the revision into a prompt of the main thread, or into a tool's
         |               result. That text may yet be lost, if the request fails.
         |
         |   prompted    The same, for each thread: the version of its latest prompt. A thread
         |               that is behind gets the missing revisions in its next one.
         v
     confirmed           The agent has proved that it knows: a reply to such a prompt was
         |               accepted, it passed the token to `revise_resolve`, or a hook said so.
         v
      retired            The user has begun another turn since. A history that lacks these
                         revisions, such as a compacted one, is no longer given them.

Only `confirmed` has a bearing on safety. A call that cannot be traced to the reply that chose
it counts as chosen at that version, and so is fenced by every later revision. The other
counters decide what is said to the agent, so that it hears everything, and hears it once.
"""

from revise_proxy.conversation.records import (
    Prompted,
    Released,
    Resolved,
    Rewound,
    Told,
    TurnOpened,
    Yielded,
)
from revise_proxy.conversation.threads import MAIN


class Knowledge:
    """How far through the revisions the agent and each of its threads have got."""

    def __init__(self) -> None:
        self.yielded = 0
        self.told = Told(0, 0)  # it also counts changes to effects, and outside edits
        self.prompted: dict[str, int] = {}
        self.confirmed = 0
        self.retired = 0

    def apply(self, event: object) -> None:
        match event:
            case Yielded(version):
                self.yielded = version
            case Told():
                self.told = event
            case Prompted(_, thread, version):
                self.prompted[thread] = version
            case Resolved(version):
                self.confirmed = max(self.confirmed, version)
            case Released(_, thread, version) if thread == MAIN:
                self.confirmed = max(self.confirmed, version)
            case Rewound(version):
                self.retired = min(self.retired, version)
            case TurnOpened(by_user=True):
                # A prompt whose request failed has told the agent nothing.
                self.retired = min(self.prompted.get(MAIN, 0), self.confirmed)
