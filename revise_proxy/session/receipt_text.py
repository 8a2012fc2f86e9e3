"""A receipt in words. It works from the API's JSON alone, so the CLI can use it as it is."""

import json
from collections.abc import Iterator
from typing import NamedTuple

from revise_proxy.core.values import JsonObject

_TEXT_LIMIT = 100
_ARGUMENTS_LIMIT = 60


class Row(NamedTuple):
    verb: str
    subject: str
    remark: str = ""
    command: str = ""  # what the user can do about it


def title(receipt: JsonObject) -> str:
    number, text = receipt["version"], f' "{_one_line(receipt["text"], _TEXT_LIMIT)}"'
    if receipt["forbid"] or receipt["lift"]:
        verb = "forbid" if receipt["forbid"] else "allow"
        return f"Rule {number}: {verb} {receipt['forbid'] or receipt['lift']}"
    if receipt["artifact"] != "instructions":
        return (
            f"Patch {number}: {_one_line(', '.join(receipt['delta']), _TEXT_LIMIT) or 'no change'}"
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
    for effect in receipt["effects"]:
        yield effect_row(effect, started=effect["id"] in receipt["unsafe_effects"])
    reads = sum(a.get("kind") == "read" and a["action"] != "cancel" for a in receipt["actions"])
    if reads:
        yield Row("kept", count(reads, "read"))
    for call in receipt["released"]:
        remark = "refused if it is a write that comes over MCP; otherwise it may still run"
        yield Row("released", f"{call['tool']} {_arguments(call)}".rstrip(), remark)


def effect_row(effect: JsonObject, started: bool = True, staged_verb: str = "kept") -> Row:
    name = effect["id"]
    subject = f"{name} {effect['server']}.{effect['tool']} {_arguments(effect)}".rstrip()
    why = _one_line(effect["reason"] or "", 300)
    by = f"by the {effect['decided_by']}" if effect["decided_by"] else ""
    decide = f"revise-proxy keep {name}  or  drop {name}"
    restore = f"revise-proxy restore {name}"
    if effect["forbidden_by"]:
        return Row(
            "forbidden", subject, f"by `{effect['forbidden_by']}`", f"revise-proxy drop {name}"
        )
    if effect["held_for"] == "approval":
        return Row("held", subject, "it needs your approval", decide)
    if effect["held_for"]:
        return Row("held", subject, "it has run" if effect["state"] == "applied" else "", decide)
    waits = f"it waits for {', '.join(effect['waits_for'])}" if effect["waits_for"] else by
    kept = effect["kind"] == "undoable" or not started
    return {
        "staged": Row(staged_verb, subject, waits),
        "sending": Row("started", subject, "too late to stop"),
        "applied": Row("kept", subject, by) if kept else Row("happened", subject),
        "failed": Row("failed", subject, why, restore),
        "in_doubt": Row("in doubt", subject, why, f"{decide} (it happened, or it did not)"),
        "dropped": Row("dropped", subject, why or by, restore),
        "undoing": Row("undoing", subject),
        "undone": Row("undone", subject, why or by, restore),
        "undo_failed": Row("not undone", subject, why, decide),
    }[effect["state"]]


def count(number: int, noun: str) -> str:
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def _arguments(call: JsonObject) -> str:
    arguments = call["arguments"]
    if not isinstance(arguments, dict):
        return _one_line(str(arguments), _ARGUMENTS_LIMIT)
    # Short values first: they tend to be the ids and names that tell calls apart.
    pairs = (f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in arguments.items())
    return _one_line(" ".join(sorted(pairs, key=len)), _ARGUMENTS_LIMIT)


def _one_line(text: str, limit: int) -> str:
    text = " ".join(text.split())
    return text if len(text) <= limit else f"{text[: limit - 1]}…"
