"""One look for every command."""

import json
from collections.abc import Iterable

import click

from revise_proxy.cli.style import in_chat as in_chat
from revise_proxy.cli.style import styled as styled
from revise_proxy.core.values import Json
from revise_proxy.receipts import overview, reports, wording
from revise_proxy.receipts.printable import printable as printable
from revise_proxy.receipts.reports import Report
from revise_proxy.receipts.shapes import EffectView, Receipt, SessionSummary
from revise_proxy.receipts.wording import Row

_ROWS_OF_A_KIND = 10
_ID_LENGTH = 13  # agents' ids are long, and `--session` takes the start of one
_COLOURS = {
    "green": ("kept", "done", "read", "restored"),
    "yellow": (
        "held",
        "staged",
        "started",
        "released",
        "undoing",
        "warning",
        "stays",
        "not covered",
    ),
    "magenta": ("leave", "left out", "overwrite", "overwrote"),
    "red": ("failed", "in doubt", "not undone", "forbidden", "deny", "down", "login"),
    "cyan": ("stopped", "dropped", "undone"),
}
_COLOUR_OF = {verb: colour for colour, verbs in _COLOURS.items() for verb in verbs}


def heading(text: str) -> None:
    click.echo(styled(text, bold=True))


def show_json(content: Json) -> None:
    click.echo(json.dumps(content, indent=2))


def as_typed(advice: str) -> str:
    if not in_chat.get():
        return advice
    return advice.replace("revise-proxy ", "/").replace("  or  ", "  or  /")


def show_rows(rows: Iterable[Row], err: bool = False) -> None:
    for row in rows:
        verb = styled(f"{row.verb:<10}", _COLOUR_OF.get(row.verb))
        remark = styled(f"  ({row.remark})" if row.remark else "", dim=True)
        click.echo(f"  {verb} {styled(row.subject)}{remark}", err=err)
        if row.command:
            click.echo(f"  {'':<10} {styled(as_typed(row.command), dim=True)}", err=err)


def show_receipt(receipt: Receipt) -> None:
    report = reports.of_receipt(receipt)
    if not (report.rows or report.kept) and receipt["op"] != "control":
        noted = Row("noted", "nothing is stopped or held; the agent will be told")
        report = report._replace(rows=[overview.STOPPED if receipt["op"] == "cancel" else noted])
    show_report(report)


def show_report(report: Report) -> None:
    """A short one has a command under each row. A long one is summarised."""
    if len(report.rows) > _ROWS_OF_A_KIND:
        show_summary(report)
        return
    if report.title:
        heading(report.title)
    show_rows(filter(None, [*report.rows, report.kept]))


def show_summary(report: Report) -> None:
    """The first rows of each kind, and then the commands for all of them."""
    if report.title:
        heading(report.title)
    show_rows(row._replace(command="") for row in reports.summarised(report.rows, _ROWS_OF_A_KIND))
    for step in report.steps:
        click.echo(printable(as_typed(step)))
    show_rows(filter(None, [report.kept]))


def session_lines(sessions: list[SessionSummary], ids: list[str], now: float) -> list[str]:
    """A table of sessions. Each goes by a start of its id that no other of `ids` has."""
    table = [
        (_start_of(s["id"], ids), s["agent"], overview.age(s, now), overview.state(s))
        for s in sessions
    ]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = []
    for session, cells in zip(sessions, table, strict=True):
        title = f'"{session["title"]}"' if session["title"] else ""
        lines.append(printable("  ".join([*map(str.ljust, cells, widths), title]).rstrip()))
    return lines


def effect_rows(effects: Iterable[EffectView]) -> list[Row]:
    return [wording.effect_row(effect) for effect in effects]


def _start_of(name: str, names: list[str]) -> str:
    starts = (name[:length] for length in range(_ID_LENGTH, len(name)))
    return next((s for s in starts if sum(other.startswith(s) for other in names) == 1), name)
