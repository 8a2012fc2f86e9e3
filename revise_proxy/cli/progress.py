"""A sign of life during long work, on a terminal only."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import cycle

import click

from revise_proxy.cli.style import in_chat, styled

_QUIET_SECONDS = 0.4  # so that quick work shows nothing
_FRAME_SECONDS = 0.1


@contextmanager
def progress(doing: str) -> Iterator[None]:
    if in_chat.get() or not sys.stderr.isatty():
        yield
        return
    done, began = threading.Event(), time.monotonic()

    def spin() -> None:
        if done.wait(_QUIET_SECONDS):
            return
        for frame in cycle("|/-\\"):
            line = f"{frame} {doing}... {time.monotonic() - began:.0f} s"
            click.echo(f"\r{styled(line, dim=True)}", nl=False, err=True)
            if done.wait(_FRAME_SECONDS):
                click.echo(f"\r{' ' * len(line)}\r", nl=False, err=True)
                return

    (spinner := threading.Thread(target=spin, daemon=True)).start()
    try:
        yield
    finally:
        done.set()
        spinner.join()
