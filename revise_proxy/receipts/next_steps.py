"""The commands that a report ends with. `advice.as_typed` spells them for where the user is."""

from collections.abc import Iterable, Iterator, Sequence

from revise_proxy.receipts.shapes import EffectView, TurnReport
from revise_proxy.receipts.standing import Standing

_IDS_LISTED = 8


def for_effects(effects: Sequence[EffectView]) -> list[str]:
    return [*_to_reverse(effects), *_to_settle(effects)]


def for_turn(report: TurnReport) -> list[str]:
    turn, effects, steps = report["turn"], report["effects"], []
    if report["dry_run"] and effects:
        options = f"--turn {turn} --force" if report["force"] else f"--turn {turn}"
        steps.append(f"To do it: {_command(report['action'], options)}")
    if report["action"] == "restore":
        return steps or list(_to_settle(effects))

    if not report["dry_run"] and has_moved(report):
        steps.append(f"To bring it back: {_command('restore', f'--turn {turn}')}")
    if force_would_do_more(report):
        steps.append(f"To undo the rest regardless: {_command('undo', f'--turn {turn} --force')}")
    elif not report["dry_run"] and _having(effects, Standing.NOT_UNDONE):
        steps.append(f"To try the rest again: {_command('undo', f'--turn {turn}')}")
    if not effects and turn > 1:
        steps.append(f"For the turn before it: {_command('undo', f'--turn {turn - 1}')}")
    return steps + list(_in_doubt(effects + report["left"]))


def has_moved(report: TurnReport) -> bool:
    """Whether an undo or a restore of a turn has done any of its work."""
    if report["action"] == "restore":
        return any(e["state"] in ("applied", "staged") for e in report["effects"])
    return any(e["state"] in ("undone", "dropped") or files_undone(e) for e in report["effects"])


def files_undone(effect: EffectView) -> int:
    """How many files an undo that failed took back all the same."""
    if effect["state"] != "undo_failed" or not effect["changes"]:
        return 0
    return effect["changes"].get("undone", 0)


def _to_reverse(effects: Sequence[EffectView]) -> Iterator[str]:
    gone = [e for e in effects if e["state"] in ("undone", "dropped") or files_undone(e)]
    if len(gone) > _IDS_LISTED and len({effect["turn"] for effect in gone}) == 1:
        whole_turn = f"--turn {gone[0]['turn']}"
        yield f"To reverse this: {_command('restore', whole_turn)}"
    elif gone:
        yield f"To reverse this: {_on('restore', gone)}"


def _to_settle(effects: Sequence[EffectView]) -> Iterator[str]:
    if held := _having(effects, Standing.HELD):
        which = "--all" if len(held) > _IDS_LISTED else _ids(held)
        yield f"To decide: {_command('keep', which)} or {_command('drop', which)}"
    if stuck := _having(effects, Standing.NOT_UNDONE):
        again = f"To undo the rest: {_on('drop', stuck)}"
        if any(map(is_forcible, stuck)):
            again += ", with `--force` to overwrite later changes"
        yield f"{again}. To leave it: {_on('keep', stuck)}"
    if any(not e["waits_for"] for e in _having(effects, Standing.STAGED)):
        yield f"To send what is staged now: {_command('commit')}"
    if running := _having(effects, Standing.RUNNING):
        yield f"To end what is running: {_on('drop', running)}"
    if ended := [e for e in _having(effects, Standing.ENDED) if e["kind"] == "undoable"]:
        yield f"To undo what was cut short: {_on('drop', ended)}"
    if failed := _having(effects, Standing.FAILED):
        yield f"To try again: {_on('restore', failed)}"
    if forbidden := _having(effects, Standing.FORBIDDEN):
        yield f"To discard what is forbidden: {_on('drop', forbidden)}"
    yield from _in_doubt(effects)


def _in_doubt(effects: Iterable[EffectView]) -> Iterator[str]:
    for effect in _having(effects, Standing.IN_DOUBT)[:_IDS_LISTED]:
        keep, drop = (_command(verb, effect["id"]) for verb in ("keep", "drop"))
        if effect["undo_in_doubt"]:
            yield f"If it was undone: {drop}. If it still stands: {keep}"
        else:
            yield f"If it happened: {keep}. If not: {drop}"


def force_would_do_more(report: TurnReport) -> bool:
    """Whether an undo of a turn leaves something that a forced one would take back."""
    if report["force"]:
        return False
    if any(e["kind"] == "undoable" and not e["confirmed"] for e in report["left"]):
        return True
    if report["dry_run"]:
        planned = (file for files in report["files"].values() for file in files)
        return any(file["action"] == "leave" and file["forcible"] for file in planned)
    return any(map(is_forcible, _having(report["effects"], Standing.NOT_UNDONE)))


def is_forcible(effect: EffectView) -> bool:
    """Whether its undo left a file that a forced one would take back."""
    left = effect["changes"].get("left", []) if effect["changes"] else []
    return any(file["forcible"] for file in left)


def _having(effects: Iterable[EffectView], standing: Standing) -> list[EffectView]:
    return [effect for effect in effects if effect["standing"] == standing]


def _ids(effects: Sequence[EffectView]) -> str:
    return " ".join(effect["id"] for effect in effects[:_IDS_LISTED])


def _on(verb: str, effects: Sequence[EffectView]) -> str:
    """A command for the first few of these effects, which works as it is written."""
    others = len(effects) - _IDS_LISTED
    return _command(verb, _ids(effects)) + (f" (and {others} more)" if others > 0 else "")


def _command(*words: str) -> str:
    return f"`revise-proxy {' '.join(words)}`"
