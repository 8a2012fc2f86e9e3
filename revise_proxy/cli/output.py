"""One look for every command."""

import json
import os
import re
from collections.abc import Iterable
from contextvars import ContextVar

import click

from revise_proxy.core.values import Json
from revise_proxy.receipts import wording
from revise_proxy.receipts.shapes import EffectView, Receipt
from revise_proxy.receipts.wording import Row

_COLOURS = {
    "green": ("kept", "done", "read"),
    "yellow": ("held", "staged", "started", "released", "undoing", "warning"),
    "red": ("failed", "in doubt", "not undone", "forbidden", "deny", "down"),
    "cyan": ("stopped", "dropped", "undone"),
}
_COLOUR_OF = {verb: colour for colour, verbs in _COLOURS.items() for verb in verbs}
# Text from models and tools must not be able to drive the terminal.
_UNSAFE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


in_chat = ContextVar("in_chat", default=False)  # where a command is typed as /keep


def printable(text: str) -> str:
    return _UNSAFE.sub("\ufffd", text)


def styled(text: str, colour: str | None = None, bold: bool = False, dim: bool = False) -> str:
    text = printable(text)
    if os.environ.get("NO_COLOR") or not text:
        return text
    return click.style(text, fg=colour, bold=bold or None, dim=dim or None)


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
    heading(wording.title(receipt))
    rows = list(wording.rows(receipt))
    if problem := wording.review_problem(receipt):
        rows.append(Row("warning", problem))
    if not rows and receipt["op"] != "control":
        rows.append(Row("noted", "nothing is stopped or held; the agent will be told"))
    show_rows(rows)


def effect_rows(effects: Iterable[EffectView]) -> list[Row]:
    return [wording.effect_row(effect) for effect in effects]
