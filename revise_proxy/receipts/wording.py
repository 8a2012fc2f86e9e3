"""A receipt in words. It works from the API's JSON alone, so the CLI can use it as it is.

That JSON has plain strings in place of enums, so they are compared with `==`.
"""

import json
from collections.abc import Iterator
from typing import NamedTuple

from revise_proxy.core.labels import Trace
from revise_proxy.core.values import Json
from revise_proxy.receipts.shapes import CallView, EffectView, Receipt, RevisionView
from revise_proxy.receipts.standing import Standing

_TEXT_LIMIT = 100
_ARGUMENTS_LIMIT = 60
_FILES_LISTED = 3


class Row(NamedTuple):
    """One line of a report."""

    verb: str
    subject: str
    remark: str = ""
    command: str = ""  # what the user can do about it


def title(revision: RevisionView) -> str:
    number = revision["version"]
    if revision["forbid"]:
        return f"Rule {number}: forbid {revision['forbid']}"
    if revision["lift"]:
        return f"Rule {number}: allow {revision['lift']}"
    if revision["artifact"] != "instructions":
        changed = one_line(", ".join(revision["delta"]), _TEXT_LIMIT)
        return f"Patch {number}: {changed or 'no change'}"
    name = {"replace": "Correction", "append": "Addition", "cancel": "Stop"}[revision["op"]]
    if revision["provisional"]:
        name = "Message"
    if not revision["text"]:
        return f"{name} {number}"
    return f'{name} {number}: "{one_line(revision["text"], _TEXT_LIMIT)}"'


def rows(receipt: Receipt) -> Iterator[Row]:
    if not receipt["delta"]:
        yield from (effect_row(effect) for effect in receipt["effects"] if effect["forbidden_by"])
        return
    for action in receipt["actions"]:
        if action["action"] == "cancel" and action.get("kind") == "model":
            calls = len(action.get("discarded", ()))
            never_ran = f" ({count(calls, 'call')} never ran)" if calls else ""
            abort = action.get("abort", "sent")
            yield Row("stopped", f"the model's reply{never_ran}", "" if abort == "sent" else abort)
    yield from (Row("stopped", _call(call), "it never ran") for call in receipt["refused"])
    yield from _effects_and_reads(receipt)
    for call in (call for call in receipt["released"] if "effect" not in call):
        remark = "refused if it is a write"
        if not receipt["hooks"]:
            remark += " that comes over MCP; otherwise it may still run"
        yield Row(Standing.RELEASED, _call(call), remark)


def review_problem(receipt: Receipt) -> str | None:
    """Why the review failed, if that has left something held, or has cost the reply."""
    problem = receipt["review"] and receipt["review"]["problem"]
    held = any(effect["held_for"] == "verdict" for effect in receipt["effects"])
    if problem and held:
        return f"the review left calls held: {problem}"
    if problem and receipt["provisional"] == "upheld":
        return f"the review gave no verdict: {problem}"
    return None


def effect_row(effect: EffectView) -> Row:
    remarks = [_remark(effect), *_caveats(effect)]
    subject = f"{effect['id']} {describe(effect)}"
    return Row(effect["standing"], subject, "; ".join(filter(None, remarks)), _command(effect))


def describe(effect: EffectView) -> str:
    """The call, by what best tells it from others: its command, its files, or its arguments."""
    tool = f"{effect['server']}.{effect['tool']}" if effect["server"] else effect["tool"]
    changed = _files(effect["changes"]) if effect["changes"] else ""
    if effect["command"]:
        command = f"{tool}: {one_line(effect['command'], _ARGUMENTS_LIMIT)}"
        return f"{command} -> {changed}" if changed else command
    if changed:
        return f"{tool} {changed}"
    files = [path.removeprefix("file:") for path in effect["writes"] if path.startswith("file:")]
    if files and not effect["server"]:
        return f"{tool} {one_line(', '.join(files), _ARGUMENTS_LIMIT)}"
    return f"{tool} {_arguments(effect['arguments'])}".rstrip()


def count(number: int, noun: str) -> str:
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def one_line(text: str, limit: int) -> str:
    text = " ".join(text.split())
    return text if len(text) <= limit else f"{text[: limit - 1]}…"


def _effects_and_reads(receipt: Receipt) -> Iterator[Row]:
    """What was simply kept goes on one line, so that what changed stands out."""
    kept = {e["id"]: e for e in receipt["effects"] if _is_simply_kept(e, receipt)}
    yield from (effect_row(effect) for effect in receipt["effects"] if effect["id"] not in kept)
    edits = sum(effect["changes"] is not None for effect in kept.values())
    reads = sum(a.get("kind") == "read" and a["action"] != "cancel" for a in receipt["actions"])
    numbers = {"edit": edits, "call": len(kept) - edits, "read": reads}
    if tally := ", ".join(count(number, noun) for noun, number in numbers.items() if number):
        yield Row("kept", f"{one_line(' '.join(kept), _ARGUMENTS_LIMIT)}  {tally}".strip())


def _is_simply_kept(effect: EffectView, receipt: Receipt) -> bool:
    if effect["waits_for"] or any(_caveats(effect)):
        return False
    if effect["standing"] == Standing.DONE:
        return effect["kind"] == "undoable" or effect["id"] not in receipt["unsafe_effects"]
    return effect["standing"] == Standing.STAGED


def _remark(effect: EffectView) -> str:
    why, decider = one_line(effect["reason"] or "", 300), effect["decided_by"]
    match effect["standing"]:
        case Standing.FORBIDDEN:
            return f"by `{effect['forbidden_by']}`"
        case Standing.HELD if effect["held_for"] == "approval":
            return why or "it needs your approval"
        case Standing.HELD:
            return "it has run" if effect["state"] == "applied" else ""
        case Standing.STAGED if effect["waits_for"]:
            return f"it waits for {', '.join(effect['waits_for'])}"
        case Standing.STAGED:
            return f"kept by the {decider}" if decider else ""
        case Standing.DONE if decider and effect["kind"] == "undoable":
            return f"kept by the {decider}"
        case Standing.DROPPED | Standing.UNDONE if decider:
            return why or f"by the {decider}"
    return _FIXED_REMARKS.get(effect["standing"], why)


_FIXED_REMARKS = {
    Standing.APPROVED: "it runs when the agent makes the call again",
    Standing.STARTED: "too late to stop",
    Standing.RELEASED: "it may still run",
    Standing.UNCERTAIN: "its end was not reported, so it may have been declined",
    Standing.UNDOING: "",
}


def _command(effect: EffectView) -> str:
    name = effect["id"]
    decide = f"revise-proxy keep {name}  or  drop {name}"
    match effect["standing"]:
        case Standing.FORBIDDEN:
            return f"revise-proxy drop {name}"
        case Standing.HELD | Standing.NOT_UNDONE:
            return decide
        case Standing.IN_DOUBT:
            return f"{decide} (it happened, or it did not)"
        case Standing.FAILED | Standing.DROPPED | Standing.UNDONE:
            return f"revise-proxy restore {name}"
    return ""


def _caveats(effect: EffectView) -> Iterator[str]:
    """What a word such as "undone" would otherwise hide."""
    if effect["outdated_by"]:
        yield f"its result is out of date, as {effect['outdated_by']} was undone"
    if not (changes := effect["changes"]):
        return
    unwatched = []
    if effect["state"] == "undone" and not changes["declared"]:
        yield "files restored; other effects stand"
        unwatched = changes["unwatched"]
    if changes["doubt"] and changes["doubt"] not in (effect["reason"] or ""):
        yield changes["doubt"]
    if changes["git"]:
        yield f"it changed {' and '.join(changes['git'])}"
    if gaps := changes["uncovered"] + unwatched:
        yield f"not covered: {one_line(', '.join(gaps), 200)}"


def _call(call: CallView) -> str:
    return f"{call['tool']} {_arguments(call['arguments'])}".rstrip()


def _files(changes: Trace) -> str:
    shown = []
    for file in changes["files"][:_FILES_LISTED]:
        lines = "deleted" if file["change"] == "deleted" else f"+{file['added']} -{file['removed']}"
        shown.append(f"{one_line(file['path'], _TEXT_LIMIT)} {lines}")
    more = changes["count"] - len(shown)
    return ", ".join(shown) + (f" and {more} more" if more else "")


def _arguments(arguments: Json) -> str:
    if not isinstance(arguments, dict):
        return one_line(str(arguments), _ARGUMENTS_LIMIT)
    # Short values first: they tend to be the ids and names that tell calls apart.
    pairs = (f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in arguments.items())
    return one_line(" ".join(sorted(pairs, key=len)), _ARGUMENTS_LIMIT)
