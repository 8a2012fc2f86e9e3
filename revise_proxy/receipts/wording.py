"""A receipt in words. It works from the API's JSON alone, so the CLI can use it as it is.

That JSON has plain strings in place of enums, so they are compared with `==`.
"""

import json
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from revise_proxy.core.values import Json
from revise_proxy.receipts.next_steps import files_undone
from revise_proxy.receipts.printable import printable as printable
from revise_proxy.receipts.shapes import CallView, EffectView, Receipt, RevisionView, TurnView
from revise_proxy.receipts.standing import Standing

TEXT_LIMIT = 100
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
        changed = one_line(", ".join(revision["delta"]), TEXT_LIMIT)
        return f"Patch {number}: {changed or 'no change'}"
    name = {"replace": "Correction", "append": "Addition", "cancel": "Stop"}[revision["op"]]
    if revision["provisional"]:
        name = "Message"
    if not revision["text"]:
        return f"{name} {number}"
    return f'{name} {number}: "{one_line(revision["text"], TEXT_LIMIT)}"'


def turn_title(turn: TurnView) -> str:
    words = f' ("{one_line(turn["title"], _ARGUMENTS_LIMIT)}")' if turn["title"] else ""
    return f"Turn {turn['turn']}{words}"


def rows(receipt: Receipt) -> Iterator[Row]:
    yield from changes(receipt)
    yield from filter(None, [kept(receipt)])


def changes(receipt: Receipt) -> Iterator[Row]:
    """A row for each thing that the revision stopped, took back, holds or came too late for."""
    if not receipt["delta"]:
        yield from map(effect_row, changed_effects(receipt))
        return
    if unmatched := ", ".join(receipt["unmatched"]):
        yield Row("warning", f"`about` spares nothing, as no file or call matches {unmatched}")
    for action in receipt["actions"]:
        if action["action"] == "cancel" and action.get("kind") == "model":
            calls = len(action.get("discarded", ()))
            never_ran = f" ({count(calls, 'call')} never ran)" if calls else ""
            abort = action.get("abort", "sent")
            yield Row("stopped", f"the model's reply{never_ran}", "" if abort == "sent" else abort)
    yield from (Row("stopped", _call(call), "it never ran") for call in receipt["refused"])
    yield from map(effect_row, changed_effects(receipt))
    for call in (call for call in receipt["released"] if "effect" not in call):
        remark = "refused if it is a write"
        if not receipt["hooks"]:
            remark += " that comes over MCP; otherwise it may still run"
        yield Row(Standing.RELEASED, _call(call), remark)


def changed_effects(receipt: Receipt) -> list[EffectView]:
    if not receipt["delta"]:
        return [effect for effect in receipt["effects"] if effect["forbidden_by"]]
    return [effect for effect in receipt["effects"] if not _is_simply_kept(effect, receipt)]


def kept(receipt: Receipt) -> Row | None:
    """What was simply kept goes on one line, so that what changed stands out."""
    if not receipt["delta"]:
        return None
    effects = [effect for effect in receipt["effects"] if _is_simply_kept(effect, receipt)]
    numbers = Counter(map(_noun, effects))
    numbers["read"] = sum(
        action.get("kind") == "read" and action["action"] != "cancel"
        for action in receipt["actions"]
    )
    nouns = (noun for noun in ("edit", "call", "command", "read") if numbers[noun])
    if not (tally := ", ".join(count(numbers[noun], noun) for noun in nouns)):
        return None
    ids = one_line(" ".join(effect["id"] for effect in effects), _ARGUMENTS_LIMIT)
    remark = ""
    if causes := [effect["outdated_by"] for effect in effects if effect["outdated_by"]]:
        remark = f"{count(len(causes), 'result')} out of date, as {causes[0]} was undone"
    return Row("kept", f"{ids}  {tally}".strip(), remark)


def review_problem(receipt: Receipt) -> str | None:
    """Why the review failed, if that has left something held, or has cost the reply."""
    problem = receipt["review"] and receipt["review"]["problem"]
    held = any(effect["held_for"] == "verdict" for effect in receipt["effects"])
    if problem and held:
        return f"the review left calls held: {problem}"
    if problem and receipt["provisional"] == "upheld":
        return f"the review gave no verdict: {problem}"
    return None


def effect_row(effect: EffectView, says_who: bool = True) -> Row:
    remarks = filter(None, [_remark(effect, says_who), *_caveats(effect)])
    return Row(effect["standing"], named(effect), "; ".join(remarks), _command(effect))


def named(effect: EffectView) -> str:
    return f"{effect['id']} {describe(effect)}{_in_which_worktree(effect)}"


def called(effect: EffectView) -> str:
    """Its id and its call, without the files that it changed."""
    command = f": {one_line(effect['command'], _ARGUMENTS_LIMIT)}" if effect["command"] else ""
    return f"{effect['id']} {_tool(effect)}{command}{_in_which_worktree(effect)}"


def shortened_paths(effect: EffectView, text: str) -> str:
    """Let the paths in a text start at the effect's worktree, which `called` and `named` give."""
    worktree = _worktree(effect)
    return text.replace(f"{worktree}/", "") if worktree else text


def describe(effect: EffectView) -> str:
    """The call, by what best tells it from others: its command, its files, or its arguments."""
    tool = _tool(effect)
    changed = _files(effect)
    if effect["command"]:
        command = f"{tool}: {one_line(effect['command'], _ARGUMENTS_LIMIT)}"
        return f"{command} -> {changed}" if changed else command
    if changed:
        return f"{tool} {changed}"
    files = [path.removeprefix("file:") for path in effect["writes"] if path.startswith("file:")]
    if files and not effect["server"]:
        return f"{tool} {one_line(shortened_paths(effect, ', '.join(files)), _ARGUMENTS_LIMIT)}"
    return f"{tool} {_arguments(effect['arguments'])}".rstrip()


def count(number: int, noun: str) -> str:
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def one_line(text: str, limit: int) -> str:
    text = " ".join(text.split())
    return text if len(text) <= limit else f"{text[: limit - 1]}…"


def _is_simply_kept(effect: EffectView, receipt: Receipt) -> bool:
    if _left_no_mark(effect) and not effect["breaches"]:
        return True
    if effect["waits_for"] or any(_caveats(effect)):
        return False
    if effect["standing"] == Standing.DONE:
        return effect["kind"] == "undoable" or effect["id"] not in receipt["unsafe_effects"]
    return effect["standing"] == Standing.STAGED


def _left_no_mark(effect: EffectView) -> bool:
    """Whether it is a command that ran and was seen to change nothing here, as a test run does."""
    seen = effect["changes"]
    if not (seen and effect["command"] and effect["standing"] == Standing.DONE):
        return False
    return not (seen["count"] or seen["git"] or seen["uncovered"])


def _noun(effect: EffectView) -> str:
    if _left_no_mark(effect):
        return "command"
    return "edit" if effect["changes"] else "call"


def _remark(effect: EffectView, says_who: bool) -> str:
    why = one_line(shortened_paths(effect, effect["reason"] or ""), 300)
    decider = effect["decided_by"] if says_who and effect["decided_by"] != "evidence" else None
    match effect["standing"]:
        case Standing.FORBIDDEN:
            return f"by `{effect['forbidden_by']}`"
        case Standing.HELD if effect["held_for"] == "approval":
            return why or "it needs your approval"
        case Standing.HELD if effect["needs_approval"]:
            return "to keep it is also to approve it"
        case Standing.HELD:
            return "it has run" if effect["state"] == "applied" else ""
        case Standing.IN_DOUBT if effect["undo_in_doubt"]:
            return f"its undo may or may not have happened: {why}"
        case Standing.STAGED if effect["waits_for"]:
            return f"it waits for {', '.join(effect['waits_for'])}"
        case Standing.STAGED if effect["command"] and effect["kind"] == "staged":
            return "the agent runs it when the turn ends"
        case Standing.RUNNING if effect["protected"]:
            return "it must not be cut in half, so only `stop` or your `drop` ends it"
        case Standing.RELEASED if effect["command"]:
            return "still running, or may still run"
        case Standing.STAGED:
            return "; ".join(filter(None, [decider and f"kept by the {decider}", why]))
        case Standing.DONE if decider and effect["kind"] == "undoable":
            return f"kept by the {decider}"
        case Standing.DROPPED | Standing.UNDONE if decider:
            return why or f"as the {decider} decided"
    return _FIXED_REMARKS.get(effect["standing"], why)


_FIXED_REMARKS = {
    Standing.APPROVED: "it runs when the agent makes the call again",
    Standing.STARTED: "too late to stop",
    Standing.RELEASED: "it may still run",
    Standing.UNCERTAIN: "its end was not reported, so it may have been declined",
    Standing.RUNNING: "still running",
    Standing.PAUSED: "until the verdict",
    Standing.ENDED: "cut short; what it had done stands",
    Standing.UNDOING: "",
}


def _command(effect: EffectView) -> str:
    name = effect["id"]
    decide = f"revise-proxy keep {name}  or  drop {name}"
    match effect["standing"]:
        case Standing.FORBIDDEN | Standing.RUNNING:
            return f"revise-proxy drop {name}"
        case Standing.ENDED if effect["kind"] == "undoable":
            return f"revise-proxy drop {name}"
        case Standing.NOT_UNDONE if files_undone(effect):
            return f"{decide}  or  restore {name}"
        case Standing.HELD | Standing.NOT_UNDONE:
            return decide
        case Standing.IN_DOUBT if effect["undo_in_doubt"]:
            return f"{decide} (it still stands, or it was undone)"
        case Standing.IN_DOUBT:
            return f"{decide} (it happened, or it did not)"
        case Standing.FAILED | Standing.DROPPED | Standing.UNDONE:
            return f"revise-proxy restore {name}"
    return ""


def _caveats(effect: EffectView) -> Iterator[str]:
    """What a word such as "undone" would otherwise hide."""
    for breach in effect["breaches"]:
        paths = one_line(shortened_paths(effect, ", ".join(breach["paths"])), TEXT_LIMIT)
        change = f"it changed {paths}" if breach["claimed"] else f"{paths} changed while it ran"
        yield f"{change}, against the rule `{breach['rule']}`"
    if effect["outdated_by"]:
        yield f"its result is out of date, as {effect['outdated_by']} was undone"
    if effect["ended"] and effect["standing"] != Standing.ENDED:
        yield "cut short"
    if not (changes := effect["changes"]):
        return
    if undone := files_undone(effect):
        yield f"{undone} of its {count(changes['count'], 'file')} undone"
    unwatched = []
    if effect["state"] == "undone" and not changes["declared"]:
        yield "files restored; other effects stand"
        unwatched = changes["unwatched"]
    if changes["doubt"] and changes["doubt"] not in (effect["reason"] or ""):
        yield changes["doubt"]
    if changes["git"]:
        yield f"it changed {' and '.join(changes['git'])}"
    if gaps := changes["uncovered"] + unwatched:
        yield f"not covered: {one_line(shortened_paths(effect, ', '.join(gaps)), 200)}"


def _tool(effect: EffectView) -> str:
    return f"{effect['server']}.{effect['tool']}" if effect["server"] else effect["tool"]


def _call(call: CallView) -> str:
    return f"{call['tool']} {_arguments(call['arguments'])}".rstrip()


def _worktree(effect: EffectView) -> str:
    return effect["changes"].get("worktree", "") if effect["changes"] else ""


def _in_which_worktree(effect: EffectView) -> str:
    name = _worktree(effect).rpartition("/")[2]
    return f" (worktree {one_line(name, _ARGUMENTS_LIMIT)})" if name else ""


def _files(effect: EffectView) -> str:
    if not (changes := effect["changes"]):
        return ""
    shown = []
    for file in changes["files"][:_FILES_LISTED]:
        lines = "deleted" if file["change"] == "deleted" else f"+{file['added']} -{file['removed']}"
        path = shortened_paths(effect, file["path"])
        shown.append(f"{one_line(path, TEXT_LIMIT)} {lines}")
    more = changes["count"] - len(shown)
    return ", ".join(shown) + (f" and {more} more" if more else "")


def _arguments(arguments: Json) -> str:
    if not isinstance(arguments, dict):
        return one_line(str(arguments), _ARGUMENTS_LIMIT)
    # Short values first: they tend to be the ids and names that tell calls apart.
    pairs = (f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in arguments.items())
    return one_line(" ".join(sorted(pairs, key=len)), _ARGUMENTS_LIMIT)
