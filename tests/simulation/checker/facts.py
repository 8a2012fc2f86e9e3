"""A history, indexed: who decided what, knowing what, and who gave which verdict."""

from collections import defaultdict
from dataclasses import dataclass

from tests.simulation.checker.messages import messages_in
from tests.simulation.history import NEVER, Exchange
from tests.simulation.tools import TOOLS, Call

GONE = ("dropped", "undone", "failed")
IN_PLACE = ("applied", "undo_failed")
UNCERTAIN = ("sending", "undoing", "in_doubt")


@dataclass(slots=True, eq=False)
class Word:
    """Someone's word on a call: to make, keep, drop or restore it."""

    kind: str
    by: str  # user, review or agent
    exchange: Exchange
    marks: frozenset | None  # in the prompt of the model that gave it
    informed_at: float  # the user, or a model, may have known of whatever was asked before this

    def knows(self, message):
        if self.marks is not None and message.in_prompts:
            return message.mark in self.marks
        return message.asked < self.informed_at


def call_of(effect):
    return Call.of(effect["tool"], effect["arguments"])


class Facts:
    def __init__(self, history):
        self.rules = history.rules
        self.all = by_kind = defaultdict(list)
        for exchange in history.exchanges:
            by_kind[exchange.what].append(exchange)
        self.messages = messages_in(by_kind)
        for message in self.messages:
            if message.cleared:
                message.lifted = min((r.ended for r in self.clearing(message)), default=NEVER)
        self.requests = {request.began: request for request in by_kind["request"]}
        self.statuses = [look for look in by_kind["look"] if look.answered]
        # Each answer that showed the user some effects, as they stood when it ended.
        shown = (each for what in ("look", "say", "verdict", "commit") for each in by_kind[what])
        self.reports = sorted((each for each in shown if each.answered), key=lambda r: r.ended)
        self.calls = {e["id"]: call_of(e) for r in self.reports for e in r.answer["effects"]}

        self.received = defaultdict(list)  # by call: its writes and undos, as the server got them
        for exchange in sorted(by_kind["write"] + by_kind["undo"], key=lambda each: each.began):
            self.received[exchange["call"]].append(exchange)
        self.issued = defaultdict(list)  # by call: each time that the agent put it to the proxy
        for exchange in by_kind["call"] + by_kind["hook"]:
            if exchange.detail.get("tool") in TOOLS:
                self.issued[Call.of(exchange["tool"], exchange["arguments"])].append(exchange)

        self.words = defaultdict(list)  # by call, or by the name of one of the proxy's own tools
        self._known = {}  # by reply: the marks that its model knew of
        self._read_replies()
        self._read_verdicts()

    def _read_replies(self):
        threads = {request.began: request["thread"] for request in self.all["request"]}
        born = {each["thread"]: each.began for each in self.all["delegate"]}
        for reply in self.all["reply"]:
            marks = reply["knows"]
            if (birth := born.get(threads.get(reply["asked_as"]))) is not None:
                # A sub-agent's task was written by a model that knew this much.
                before = (r for r in self.all["reply"] if r.ended < birth and r.answered)
                of_main = (r for r in before if threads[r["asked_as"]] == "main")
                marks = marks.union(*(r["knows"] for r in of_main))
            self._known[reply] = marks
            for name, arguments in reply["chosen"]:
                subject = Call.of(name, arguments) if name in TOOLS else name
                self.words[subject].append(Word("make", "agent", reply, marks, reply.began))
                if name == "revise_resolve":
                    self._add("agent", reply, arguments, marks, reply.began)

    def _read_verdicts(self):
        for review in self.all["review"]:
            self._add("review", review, review.detail, review["knows"], review.began)
        for verdict in self.all["verdict"]:
            if verdict.may_count:
                # With a base version it is on what the user saw. Without, on whatever is there.
                pinned = verdict["base_version"] is not None
                informed_at = self.seen_at(verdict) if pinned else verdict.ended
                self._add("user", verdict, verdict.detail, None, informed_at)

    def _add(self, by, exchange, lists, marks, informed_at):
        for kind in ("keep", "drop", "restore"):
            for name in lists.get(kind, ()):
                if name in self.calls:
                    word = Word(kind, by, exchange, marks, informed_at)
                    self.words[self.calls[name]].append(word)

    @property
    def may_be_provisional(self):
        rules = self.rules
        return (rules["review"], rules["messages"]) == ("model", "judge") and rules["link"] != "mcp"

    def clearing(self, message):
        """The reviews that knew of the message, and kept the reply and all else that was asked."""
        return [
            review
            for review in self.all["review"]
            if review.answered
            and message.mark in review["judges_by"]
            and "reply" in review["asked"]
            and set(review["keep"]) == set(review["asked"])
        ]

    def knew(self, reply, message):
        return Word("make", "agent", reply, self._known[reply], reply.began).knows(message)

    def was_released(self, reply):
        """Whether the agent got its calls through the proxy."""
        request = self.requests.get(reply["asked_as"])
        calls = request.answer["tool_calls"] if request and request.answered else ()
        return any(call["id"].startswith(f"call-{reply.began}-") for call in calls)

    def seen_at(self, verdict):
        return next(look.ended for look in self.statuses if look.answer is verdict["seen"])

    def said(self, subject, *kinds, by=None, before=NEVER):
        return [
            word
            for word in self.words.get(subject, ())
            if word.kind in kinds and by in (None, word.by) and word.exchange.began < before
        ]

    def fencing(self, subject, at, since=None):
        """A correction acknowledged by `since` that no one who wanted the call had known of."""
        call = subject if isinstance(subject, Call) else None
        wishes = self.said(subject, "make", "keep", "restore", before=at)
        for message in self.messages:
            due = (
                message.acknowledged <= (since or at)
                and at < message.lifted
                and not message.withdrawn
            )
            if due and message.affects(call) and not any(word.knows(message) for word in wishes):
                return message
        return None

    def stop_over(self, start, end):
        """A stop that was surely in force from `start` to `end`."""
        for stop in self.messages:
            if stop.op == "cancel" and stop.acknowledged < start:
                others = (m for m in self.messages if m.op != "cancel" and m.asked < end)
                if all(other.heard < stop.asked for other in others):
                    return stop
        return None

    def ban_over(self, tool, start, end):
        """A `forbid` that was surely in force from `start` to `end`."""
        lifts = [lift for lift in self.all["lift"] if lift["tool"] == tool and lift.may_count]
        for ban in self.all["forbid"]:
            acknowledged = ban["tool"] == tool and ban.answered and ban.ended < start
            if acknowledged and not any(ban.began < x.ended and x.began < end for x in lifts):
                return ban
        return None

    def turn_may_end(self, start, end):
        if self.rules["commit_after_idle"]:
            return True
        finals = {reply["asked_as"] for reply in self.all["reply"] if not reply["chosen"]}
        closers = [request for request in self.all["request"] if request.began in finals]
        closers += [call for call in self.all["call"] if call["tool"] == "revise_commit"]
        closers += self.all["commit"] + self.all["idle"]
        if any(each.began < end and start < each.ended for each in closers):
            return True
        # A request that is repeated resumes the close that an earlier one began.
        unanswered = (r for r in closers if r.what == "request" and r.began < end)
        return any(not request.answered for request in unanswered) or self.crashed(0, end)

    def crashed(self, start, end):
        return any(start < crash.began < end for crash in self.all["crash"])

    def in_place(self, call, at):
        """How many times over the server has the write."""
        count = 0
        for each in self.received.get(call, ()):
            if each.began < at and each["acts"]:
                count = count + 1 if each.what == "write" else max(0, count - 1)
        return count

    def is_plain(self, call):
        """Whether it was chosen once, issued once and never restored, and so has one effect."""
        once = len(self.said(call, "make")) == 1 and len(self.issued.get(call, ())) <= 1
        return once and not self.said(call, "restore")

    def misjudged(self, call):
        """Whether the user may have settled a doubt about it without having looked."""
        for word in self.said(call, "keep", "drop", by="user"):
            start, end = self.seen_at(word.exchange), word.exchange.ended
            seen = [e["state"] for e in word.exchange["seen"]["effects"] if call_of(e) == call]
            lost = [each for each in self.received.get(call, ()) if each.outcome == "lost"]
            in_flight = "sending" in seen or "undoing" in seen
            arose = self.crashed(start, end) or any(start < each.ended < end for each in lost)
            if arose or (in_flight and lost) or seen.count("in_doubt") > 1:
                return True
        return False
