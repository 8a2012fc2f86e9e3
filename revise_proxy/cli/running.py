"""Run the asynchronous part of a command, and turn its expected failures into messages."""

import logging
from collections.abc import Awaitable, Callable
from typing import TypeVar

import anyio
import click

from revise_proxy.config.errors import ConfigError
from revise_proxy.telemetry.logs import JsonFormatter, TextFormatter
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
    handler = logging.StreamHandler()
    as_text = TextFormatter("%(asctime)s %(message)s", datefmt="%H:%M:%S")
    handler.setFormatter(JsonFormatter() if as_json else as_text)
    logging.basicConfig(level=max(level, logging.WARNING), handlers=[handler])
    logging.getLogger("revise_proxy").setLevel(level)
