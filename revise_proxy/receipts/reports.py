"""Whole reports: what changed, then how to reverse it, then a count of what was kept.

Like `wording`, this works from the API's JSON alone.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from revise_proxy.core.labels import FileUndo
from revise_proxy.receipts import next_steps, wording
from revise_proxy.receipts.shapes import (
    CommitView,
    EffectView,
    Receipt,
    TurnReport,
    VerdictView,
)
from revise_proxy.receipts.standing import Standing
from revise_proxy.receipts.wording import Row

# What went wrong comes first, and then what was taken back. Any other row follows these.
_ORDER: tuple[str, ...] = (
    Standing.NOT_UNDONE,
    Standing.FAILED,
    Standing.IN_DOUBT,
    "leave",
    "overwrite",
    "overwrote",
    Standing.UNDONE,
    Standing.DROPPED,
)


class Report(NamedTuple):
    """What one screen shows. The terminal and an agent's window each lay it out in their way."""

    title: str
    rows: Sequence[Row] = ()
    steps: Sequence[str] = ()  # sentences with the commands that the user may want next
    kept: Row | None = None


def of_receipt(receipt: Receipt) -> Report:
    rows = _most_telling_first(wording.changes(receipt))
    if problem := wording.review_problem(receipt):
        rows.append(Row("warning", problem))
    steps = next_steps.for_effects(wording.changed_effects(receipt))
    return Report(wording.title(receipt), rows, steps, wording.kept(receipt))


def of_effects(title: str, effects: Sequence[EffectView]) -> Report:
    rows = _most_telling_first(map(wording.effect_row, effects))
    return Report(title, rows, next_steps.for_effects(effects))


def of_verdict(answer: VerdictView) -> Report:
    return _of_sending(answer["effects"], answer["refused"])


def of_commit(answer: CommitView) -> Report:
    stopped = {effect["id"]: str(answer["failure"]) for effect in answer["effects"]}
    return _of_sending(answer["effects"], stopped | answer["refused"])


def of_turn(report: TurnReport) -> Report:
    """An undo or a restore of a turn, or its preview."""
    rows = list(_planned(report) if report["dry_run"] else _carried_out(report))
    stays = "stays" if report["action"] == "undo" else "left out"
    left = [Row(stays, wording.named(effect), effect["why"]) for effect in report["left"]]
    rows = _most_telling_first(rows) + left
    return Report(_turn_title(report), rows, next_steps.for_turn(report))


def summarised(rows: Iterable[Row], of_a_kind: int) -> list[Row]:
    """The first few rows of each kind, and a count of the others."""
    rows = list(rows)
    total, seen, shown = Counter(row.verb for row in rows), Counter[str](), []
    for row in rows:
        seen[row.verb] += 1
        # A count of one would take the room of the row that it stands for.
        if seen[row.verb] <= of_a_kind or total[row.verb] == of_a_kind + 1:
            shown.append(row)
        elif seen[row.verb] == of_a_kind + 1:
            shown.append(Row("and", f"{total[row.verb] - of_a_kind} more {row.verb}"))
    return shown


def _of_sending(effects: Sequence[EffectView], not_sent: Mapping[str, str]) -> Report:
    """With the reason for each call that should have been sent, and is still staged."""
    rows = []
    for effect in effects:
        row = wording.effect_row(effect)
        if effect["id"] in not_sent and effect["standing"] == Standing.STAGED:
            row = row._replace(remark=f"not sent: {not_sent[effect['id']]}")
        rows.append(row)
    return Report("", rows, next_steps.for_effects(effects))


def _most_telling_first(rows: Iterable[Row]) -> list[Row]:
    ranks = {verb: rank for rank, verb in enumerate(_ORDER)}
    return sorted(rows, key=lambda row: ranks.get(row.verb, len(ranks)))


def _turn_title(report: TurnReport) -> str:
    turn = wording.turn_title(report)
    done = "undone" if report["action"] == "undo" else "restored"
    if report["dry_run"]:
        return f"{turn}: a preview of its {report['action']}. Nothing has changed yet"
    if report["complete"]:
        return f"{turn} is {done}"
    if next_steps.has_moved(report):
        return f"{turn} is only partly {done}"
    return f"{turn} could not be {done}"


def _carried_out(report: TurnReport) -> Iterator[Row]:
    for effect in report["effects"]:
        row = wording.effect_row(effect, says_who=False)
        if report["action"] == "restore" and row.verb == Standing.DONE:
            row = row._replace(verb="restored")
        yield row
        if effect["state"] == "undone" or next_steps.files_undone(effect):
            forced = filter(_is_forced, report["files"].get(effect["id"], ()))
            yield from (
                Row("overwrote", _path(effect, file), "its later changes") for file in forced
            )


def _planned(report: TurnReport) -> Iterator[Row]:
    for effect in report["effects"]:
        if files := report["files"].get(effect["id"]):
            yield from (_planned_file(effect, file) for file in files)
        elif effect["state"] == "staged":
            yield Row("drop", wording.named(effect), "it has not been sent")
        else:
            yield Row(report["action"], wording.named(effect))


def _planned_file(effect: EffectView, file: FileUndo) -> Row:
    verb, why = file["action"], file["why"]
    if verb == "none":
        return Row(
            "same", _path(effect, file), f"{wording.called(effect)}; it is already as it was"
        )
    remark = "; ".join(filter(None, [wording.called(effect), why]))
    return Row("overwrite" if _is_forced(file) else verb, _path(effect, file), remark)


def _is_forced(file: FileUndo) -> bool:
    return bool(file["why"]) and file["action"] != "leave"


def _path(effect: EffectView, file: FileUndo) -> str:
    return wording.one_line(wording.shortened_paths(effect, file["path"]), wording.TEXT_LIMIT)
