"""The user's messages, and when each was acknowledged."""

from dataclasses import dataclass

from tests.simulation.history import NEVER
from tests.simulation.words import marks_in


@dataclass(slots=True, eq=False)
class Message:
    mark: str
    kind: str | None  # how it was worded, if it was typed into a chat
    op: str
    about: int | None
    in_prompts: bool  # a typed "stop" has no mark for a prompt to show
    asked: int
    acknowledged: float = NEVER  # as a correction, an addition or a stop
    heard: float = NEVER  # if only as the next task
    matched: bool | None = None  # whether its receipt says that `about` names something known
    withdrawn: bool = False
    sent: float = 0  # by the agent, if a hook told of it first
    provisional: str | None = None  # pending, cleared or upheld, as the last status has it
    shown_pending: int = 0  # by the last status that did so
    shown_judged: float = NEVER  # by the first
    lifted: float = NEVER  # when the review that cleared it ended

    def __str__(self):
        return f"{self.mark} ({self.op}, acknowledged at {self.acknowledged})"

    @property
    def cleared(self):
        return self.provisional == "cleared"

    @property
    def corrects(self):
        """Whether it stood as a correction, or a stop, in the end."""
        return self.op != "append" and not self.cleared

    def affects(self, call):
        """Whether it puts the call in question. With no call, whether it does so for any."""
        if self.op == "append":
            return False
        if call is None or self.about is None or self.matched is False:
            return True
        return call.issue == self.about and bool(call.rule.reads or call.rule.writes)

    def may_affect(self, call):
        """With its receipt lost, `about` may have matched nothing, and so spared nothing."""
        return self.affects(call if self.matched else None)


def messages_in(by_kind):
    withdrawn = {each["mark"] for each in by_kind["withdraw"]}
    messages = []
    for each in by_kind["say"] + by_kind["type"] + by_kind["queue"]:
        if each.may_count:
            in_prompts = (kind := each.detail.get("kind")) != "stop"
            message = Message(each["mark"], kind, each["op"], each["about"], in_prompts, each.began)
            message.acknowledged = _acknowledged(each, message, by_kind)
            message.heard = min(message.acknowledged, _heard(each, message, by_kind))
            message.withdrawn = message.mark in withdrawn
            if each.what == "say" and each.answered:
                message.matched = not each.answer["unmatched"]
            if each.what == "type":
                carriers = (r for r in by_kind["request"] if each["text"] in r["sent"])
                message.sent = next((r.began for r in carriers if r.began > each.began), NEVER)
            _read_outcome(message, by_kind)
            messages.append(message)
    return messages


def _read_outcome(message, by_kind):
    for look in by_kind["look"]:
        revision = listing(look.answer, message) if look.answered else None
        if revision and revision["provisional"]:
            message.provisional = revision["provisional"]
            if message.provisional == "pending":
                message.shown_pending = look.ended
            else:
                message.shown_judged = min(message.shown_judged, look.ended)


def _acknowledged(exchange, message, by_kind):
    if exchange.what == "queue" and not message.in_prompts:
        return _stop_answered(exchange, by_kind)
    if exchange.answered and (exchange.what == "say" or not message.in_prompts):
        return exchange.ended
    # What is typed between turns is the next task, and no correction. The status says which.
    listings = (look for look in by_kind["look"] if look.answered)
    listed = next((look.ended for look in listings if listing(look.answer, message)), NEVER)
    if listed == NEVER or not exchange.answered:
        return listed
    return min(listed, _heard(exchange, message, by_kind))


def _heard(exchange, message, by_kind):
    """When its hook answered, or else when the model got it."""
    read = (reply.began for reply in by_kind["reply"] if message.mark in reply["knows"])
    at = exchange.ended if exchange.what == "type" and exchange.answered else next(read, NEVER)
    # A next task is let through even if it cannot be journalled, so a crash may then forget it.
    unsaved = any(exchange.began < full.began < at for full in by_kind["disk full"])
    return NEVER if unsaved and by_kind["crash"] else at


def _stop_answered(queued, by_kind):
    """With no hook, a stop is acknowledged by the answer to a request that ends with it."""
    carrier = next(
        (
            r
            for r in by_kind["request"]
            if r.began > queued.began and r["sent"] and r["thread"] == "main"
        ),
        None,
    )
    ends_with_it = carrier and carrier.answered and carrier["sent"][-1] == queued["text"]
    return carrier.ended if ends_with_it else NEVER


def listing(status, message):
    """The revision that has the message, if the status lists one."""
    return next((r for r in status["revisions"] if message.mark in marks_in(r["text"])), None)
