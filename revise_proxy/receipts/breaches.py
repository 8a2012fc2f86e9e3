"""The report that a forbidden file has changed."""

from collections.abc import Iterator, Sequence
from shlex import join

from revise_proxy.receipts import reports
from revise_proxy.receipts.reports import Report
from revise_proxy.receipts.shapes import EffectView

_PATHS_LISTED = 3


def report(effects: Sequence[EffectView]) -> Report:
    is_mended = all(e["state"] == "undone" and not _left(e) for e in effects)
    outcome = "was put back" if is_mended else "was not put back"
    found = reports.of_effects(f"A forbidden file changed, and {outcome}:", effects)
    return found._replace(steps=[*_to_put_back(effects), *found.steps])


def _left(effect: EffectView) -> list[str]:
    return [path for each in effect["breaches"] if not each["claimed"] for path in each["paths"]]


def _to_put_back(effects: Sequence[EffectView]) -> Iterator[str]:
    for effect in effects:
        versioned = (
            [file["path"] for file in effect["changes"]["files"]] if effect["changes"] else []
        )
        paths = [path for path in _left(effect) if path in versioned][:_PATHS_LISTED]
        if paths and effect["state"] == "applied":
            options = join(word for path in paths for word in ("--path", path))
            yield f"Unless that was your own save: `revise-proxy drop {effect['id']} {options}`"
