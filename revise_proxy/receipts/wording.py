"""A receipt in words. It works from the API's JSON alone, so the CLI can use it as it is."""

import json
from collections.abc import Iterator
from typing import NamedTuple

from revise_proxy.core.values import JsonObject

_TEXT_LIMIT = 100
_ARGUMENTS_LIMIT = 60
_FILES_LISTED = 3
_KEPT_LISTED = 2


class Row(NamedTuple):
    verb: str
    subject: str
    remark: str = ""
    command: str = ""  # what the user can do about it


def title(receipt: JsonObject) -> str:
    number, text = receipt["version"], f' "{one_line(receipt["text"], _TEXT_LIMIT)}"'
    if receipt["forbid"] or receipt["lift"]:
        verb = "forbid" if receipt["forbid"] else "allow"
        return f"Rule {number}: {verb} {receipt['forbid'] or receipt['lift']}"
    if receipt["artifact"] != "instructions":
        return (
            f"Patch {number}: {one_line(', '.join(receipt['delta']), _TEXT_LIMIT) or 'no change'}"
        )
    name = {"replace": "Correction", "append": "Addition", "cancel": "Stop"}[receipt["op"]]
    return f"{name} {number}:{text}" if receipt["text"] else f"{name} {number}"


def rows(receipt: JsonObject) -> Iterator[Row]:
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
        yield Row("released", _call(call), remark)


def _effects_and_reads(receipt: JsonObject) -> Iterator[Row]:
    """Much that was simply kept goes on one line, so that what changed stands out."""
    unsafe = receipt["unsafe_effects"]
    pairs = [(effect, effect_row(effect, effect["id"] in unsafe)) for effect in receipt["effects"]]
    kept = [
        e for e, row in pairs if row.verb == "kept" and not (e["waits_for"] or any(_caveats(e)))
    ]
    folded = {e["id"]: e["changes"] for e in kept} if len(kept) > _KEPT_LISTED else {}
    yield from (row for effect, row in pairs if effect["id"] not in folded)
    edits = sum(map(bool, folded.values()))
    reads = sum(a.get("kind") == "read" and a["action"] != "cancel" for a in receipt["actions"])
    numbers = {"edit": edits, "call": len(folded) - edits, "read": reads}
    if tally := ", ".join(count(number, noun) for noun, number in numbers.items() if number):
        yield Row("kept", f"{one_line(' '.join(folded), _ARGUMENTS_LIMIT)}  {tally}".strip())


def effect_row(effect: JsonObject, started: bool = True, staged_verb: str = "kept") -> Row:
    subject = f"{effect['id']} {_call(effect)}"
    why = one_line(effect["reason"] or "", 300)
    row = _by_state(effect, subject, why, started, staged_verb)
    return row._replace(remark="; ".join(filter(None, [row.remark, *_caveats(effect)])))


def _caveats(effect: JsonObject) -> Iterator[str]:
    """What a verb such as "undone" would otherwise hide."""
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


def _by_state(effect: JsonObject, subject: str, why: str, started: bool, staged_verb: str) -> Row:
    name = effect["id"]
    by = f"by the {effect['decided_by']}" if effect["decided_by"] else ""
    decide = f"revise-proxy keep {name}  or  drop {name}"
    restore = f"revise-proxy restore {name}"
    if effect["forbidden_by"]:
        return Row(
            "forbidden", subject, f"by `{effect['forbidden_by']}`", f"revise-proxy drop {name}"
        )
    if effect["held_for"] == "approval":
        return Row("held", subject, why or "it needs your approval", decide)
    if effect["held_for"]:
        return Row("held", subject, "it has run" if effect["state"] == "applied" else "", decide)
    waits = f"it waits for {', '.join(effect['waits_for'])}" if effect["waits_for"] else by
    moved_git = any("HEAD" in part for part in (effect["changes"] or {}).get("git", ()))
    kept = (effect["kind"] == "undoable" and not moved_git) or not started
    if effect["server"] is None and effect["state"] == "sending":
        return Row("released", subject, "it may still run")
    if effect["state"] == "applied" and not (
        effect["confirmed"] or (effect["changes"] or {}).get("count")
    ):
        return Row("uncertain", subject, "its end was not reported, so it may have been declined")
    if effect["server"] is None and effect["state"] == "staged":
        return Row("approved", subject, "it runs when the agent makes the call again")
    return {
        "staged": Row(staged_verb, subject, waits),
        "sending": Row("started", subject, "too late to stop"),
        "applied": Row("kept", subject, by) if kept else Row("happened", subject, why),
        "failed": Row("failed", subject, why, restore),
        "in_doubt": Row("in doubt", subject, why, f"{decide} (it happened, or it did not)"),
        "dropped": Row("dropped", subject, why or by, restore),
        "undoing": Row("undoing", subject),
        "undone": Row("undone", subject, why or by, restore),
        "undo_failed": Row("not undone", subject, why, decide),
    }[effect["state"]]


def count(number: int, noun: str) -> str:
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def _call(call: JsonObject) -> str:
    tool = f"{call['server']}.{call['tool']}" if call.get("server") else call["tool"]
    changed = _files(call["changes"]) if call.get("changes") else ""
    if call.get("command"):
        command = f"{tool}: {one_line(call['command'], _ARGUMENTS_LIMIT)}"
        return f"{command} -> {changed}" if changed else command
    if changed:
        return f"{tool} {changed}"
    files = [path[5:] for path in call.get("writes", ()) if path.startswith("file:")]
    if files and not call["server"]:
        return f"{tool} {one_line(', '.join(files), _ARGUMENTS_LIMIT)}"
    return f"{tool} {_arguments(call)}".rstrip()


def _files(changes: JsonObject) -> str:
    shown = [
        one_line(file["path"], _TEXT_LIMIT)
        + (" deleted" if file["change"] == "deleted" else f" +{file['added']} -{file['removed']}")
        for file in changes["files"][:_FILES_LISTED]
    ]
    more = changes["count"] - len(shown)
    return ", ".join(shown) + (f" and {more} more" if more else "")


def _arguments(call: JsonObject) -> str:
    arguments = call["arguments"]
    if not isinstance(arguments, dict):
        return one_line(str(arguments), _ARGUMENTS_LIMIT)
    # Short values first: they tend to be the ids and names that tell calls apart.
    pairs = (f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in arguments.items())
    return one_line(" ".join(sorted(pairs, key=len)), _ARGUMENTS_LIMIT)


def one_line(text: str, limit: int) -> str:
    text = " ".join(text.split())
    return text if len(text) <= limit else f"{text[: limit - 1]}…"
