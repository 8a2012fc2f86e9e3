"""Run the asynchronous part of a command, and turn its expected failures into messages."""

import logging
from collections.abc import Awaitable, Callable
from typing import TypeVar

import anyio
import click

from revise_proxy.config.errors import ConfigError
from revise_proxy.telemetry.logs import JsonFormatter
from revise_proxy.tools.errors import root_cause

Result = TypeVar("Result")


def run(main: Callable[[], Awaitable[Result]], *expected: type[Exception]) -> Result:
    try:
        return anyio.run(main, backend_options={"use_uvloop": True})
    except Exception as wrapped:
        error = root_cause(wrapped)
        if isinstance(error, ConfigError | click.ClickException):
            raise error from None
        if isinstance(error, expected):
            raise click.ClickException(str(error)) from None
        raise


def log_to_stderr(level: int, as_json: bool = False) -> None:
    logging.basicConfig(
        level=max(level, logging.WARNING), format="%(asctime)s %(message)s", datefmt="%H:%M:%S"
    )
    logging.getLogger("revise_proxy").setLevel(level)
    if as_json:
        logging.root.handlers[0].setFormatter(JsonFormatter())
