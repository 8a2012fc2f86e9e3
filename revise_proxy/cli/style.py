"""Colour and emphasis. Unlike `output`, this loads nothing about receipts, so `run` can use it."""

import os
from contextvars import ContextVar

import click

from revise_proxy.receipts.printable import printable

in_chat = ContextVar("in_chat", default=False)  # where a command is typed as /keep


def styled(text: str, colour: str | None = None, bold: bool = False, dim: bool = False) -> str:
    text = printable(text)
    if os.environ.get("NO_COLOR") or not text:
        return text
    return click.style(text, fg=colour, bold=bold or None, dim=dim or None)
