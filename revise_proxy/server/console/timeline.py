"""A turn told step by step, in the user's words. Each step carries the paper's evidence too."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import TypedDict

from revise_proxy.conversation.threads import MAIN, SIDE
from revise_proxy.core.attempts import Attempt, Phase
from revise_proxy.core.errors import Cause
from revise_proxy.core.values import JsonObject
from revise_proxy.receipts import views, wording
from revise_proxy.receipts.shapes import AttemptView, EffectView, Receipt
from revise_proxy.receipts.wording import Row

_REFUSALS = {
    Cause.STALE: "it was chosen before your message",
    Cause.STOPPED: "you had stopped the agent",
    Cause.FORBIDDEN: "you have forbidden it",
    Cause.DENIED: "a rule denies it",
    Cause.APPROVAL: "it needs your approval",
    Cause.DEPENDENCY: "it has to wait for an earlier call",
    Cause.DROPPED: "you had dropped the same call",
    Cause.IN_DOUBT: "the same call is in doubt",
    Cause.OUTDATED: "a file that it relies on had changed",
}
_REPLIES = {MAIN: "The model's reply", SIDE: "A side request, such as for a title"}
_CUT = (Phase.CANCELLED, Phase.REJECTED, Phase.AVOIDED)
# The core takes the user's words for one more artifact, and gives its reasons in those terms.
_ON_INSTRUCTIONS = re.compile("(may have read any of|read) instructions, and instructions changed")


class Evidence(TypedDict):
    """What an attempt relied on, and what each revision meant for it."""

    attempt: AttemptView
    actions: list[JsonObject]


def steps(
    attempts: Sequence[Attempt], receipts: Sequence[Receipt], effects: Sequence[EffectView]
) -> Iterator[JsonObject]:
    """The attempts in order, with each revision before the first attempt that knew of it.

    A reply that did nothing but choose calls is no step. Its evidence goes with those calls.
    """
    evidence = _evidence(attempts, receipts)
    # A part that was split off shares its attempt with the whole, which comes first.
    by_attempt = {effect["attempt"]: effect for effect in reversed(effects)}
    rows = {a.id: _told(evidence[a.id]["attempt"], a.error, by_attempt) for a in attempts}
    choosers = _choosers(evidence)
    implied = {reply for reply in choosers.values() if not rows[reply].verb}

    unplaced = list(receipts)
    for attempt in attempts:
        while unplaced and unplaced[0]["version"] <= attempt.certificate.version:
            yield _of_revision(unplaced.pop(0))
        if attempt.id not in implied:
            yield {
                "id": attempt.id,
                "kind": attempt.labels["kind"],
                "row": rows[attempt.id]._asdict(),
                **evidence[attempt.id],
                "chosen_by": evidence.get(choosers.get(attempt.id, "")),
            }
    yield from map(_of_revision, unplaced)


def _evidence(attempts: Sequence[Attempt], receipts: Sequence[Receipt]) -> dict[str, Evidence]:
    evidence = {each.id: Evidence(attempt=views.attempt(each), actions=[]) for each in attempts}
    for receipt in receipts:
        for action in receipt["actions"]:
            if about := evidence.get(action["attempt"]):
                reason = _ON_INSTRUCTIONS.sub("it came before your message", action["reason"])
                about["actions"].append({**action, "reason": reason, "version": receipt["version"]})
    return evidence


def _choosers(evidence: Mapping[str, Evidence]) -> dict[str, str]:
    """The reply that chose each call, where that is known."""
    attempts = [each["attempt"] for each in evidence.values()]
    replies = {attempt["id"] for attempt in attempts if attempt["kind"] == "model"}
    return {
        attempt["id"]: parent
        for attempt in attempts
        if attempt["kind"] not in ("model", "review")
        for parent in attempt["parents"]
        if parent in replies
    }


def _of_revision(receipt: Receipt) -> JsonObject:
    return {"id": receipt["id"], "kind": "user", "row": Row("", _as_said(receipt))._asdict()}


def _as_said(receipt: Receipt) -> str:
    if receipt["forbid"]:
        return f"You forbade {receipt['forbid']}"
    if receipt["lift"]:
        return f"You allowed {receipt['lift']} again"
    if receipt["artifact"] != "instructions":
        return f"You changed {', '.join(receipt['delta']) or receipt['artifact']}"
    if receipt["op"] == "cancel":
        return "You stopped the agent"
    verb = "added" if receipt["op"] == "append" and not receipt["provisional"] else "said"
    return f"You {verb} “{wording.one_line(receipt['text'], wording.TEXT_LIMIT)}”"


def _told(attempt: AttemptView, error: str | None, effects: Mapping[str, EffectView]) -> Row:
    if effect := effects.get(attempt["id"]):
        return Row(effect["standing"], wording.named(effect))
    subject = _subject(attempt)
    if cause := attempt.get("refused"):
        return Row("refused", subject, _REFUSALS.get(cause, cause.replace("_", " ")))
    if attempt["state"] is Phase.FAILED:
        return Row("failed", subject, error or "")
    if attempt["state"] in _CUT:
        never_ran = ", ".join(attempt.get("discarded", ()))
        return Row("stopped", subject, never_ran and f"it never ran {never_ran}")
    return Row("working" if attempt["state"] is Phase.RUNNING else "", subject)


def _subject(attempt: AttemptView) -> str:
    if attempt["kind"] == "model":
        return _REPLIES.get(attempt.get("thread", MAIN), "A sub-agent's reply")
    if attempt["kind"] == "review":
        return "The model's review of what to keep"
    tool = ".".join(filter(None, [attempt["server"], attempt.get("tool") or attempt["resource"]]))
    if attempt["kind"] != "read":
        return f"`{tool}`"
    paths = [path.removeprefix("file:") for path in attempt["reads"] if ":" in path]
    if not paths:
        return f"Read with `{tool}`"
    return f"Read `{wording.one_line(', '.join(paths), wording.TEXT_LIMIT)}`"
