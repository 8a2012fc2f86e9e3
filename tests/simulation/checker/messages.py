"""The user's messages, and when each was acknowledged."""

from dataclasses import dataclass

from tests.simulation.history import NEVER


@dataclass(slots=True, eq=False)
class Message:
    mark: str
    op: str
    about: int | None
    in_prompts: bool  # a typed "stop" has no mark for a prompt to show
    asked: int
    acknowledged: float = NEVER  # as a correction, an addition or a stop
    heard: float = NEVER  # if only as the next task
    withdrawn: bool = False

    def __str__(self):
        return f"{self.mark} ({self.op}, acknowledged at {self.acknowledged})"

    def affects(self, call):
        """Whether it puts the call in question. With no call, whether it does so for any."""
        if self.op == "append":
            return False
        if call is None or self.about is None:
            return True
        return call.issue == self.about and bool(call.rule.reads or call.rule.writes)


def messages_in(by_kind):
    withdrawn = {each["mark"] for each in by_kind["withdraw"]}
    messages = []
    for each in by_kind["say"] + by_kind["type"] + by_kind["queue"]:
        if each.may_count:
            in_prompts = each.what == "say" or each["op"] != "cancel"
            message = Message(each["mark"], each["op"], each["about"], in_prompts, each.began)
            message.acknowledged = _acknowledged(each, message, by_kind)
            message.heard = min(message.acknowledged, _heard(each, message, by_kind))
            message.withdrawn = message.mark in withdrawn
            messages.append(message)
    return messages


def _acknowledged(exchange, message, by_kind):
    if exchange.what == "queue" and not message.in_prompts:
        return _stop_answered(exchange, by_kind)
    if exchange.answered and (exchange.what == "say" or not message.in_prompts):
        return exchange.ended
    # What is typed between turns is the next task, and no correction. The status says which.
    listings = (look for look in by_kind["look"] if look.answered)
    listed = next((look.ended for look in listings if lists(look.answer, message)), NEVER)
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


def lists(status, message):
    return any(message.mark in text.split() for _, text in status["revisions"])
