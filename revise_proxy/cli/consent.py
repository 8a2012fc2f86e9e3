"""Ask before `run` lets a config that came with a repository start programs or reach outside."""

import json
import os
import sys
import termios
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import click

from revise_proxy.cli.locating import running_at
from revise_proxy.cli.style import styled
from revise_proxy.config.document import Document
from revise_proxy.config.errors import ConfigError
from revise_proxy.config.paths import Home, find_document
from revise_proxy.config.powers import Power
from revise_proxy.config.trust import Answers, Withheld, adopt, names_of
from revise_proxy.setup.launcher import StepAside


def trusted_home(config: Path | None) -> Home:
    """`Home.find`, once the user has answered for the config's powers."""
    try:
        document = find_document(config)
    except ConfigError:
        return Home.find(config)  # It raises the error, unless a proxy may still be running.
    if config is not None:
        adopt(document)
        return _home_of(document, config)
    left_out = _settle(document)
    home = _home_of(document, config)
    if not left_out:
        return home
    if running_at(home) and not (address := home.address()).get("guarded"):
        raise StepAside(
            f"the proxy that runs here may be using {names_of(left_out)}; "
            f"end it with `kill {address.get('pid')}`"
        )
    _say(
        f"revise-proxy leaves out {names_of(left_out)} of {document.file}. "
        "To allow that: `revise-proxy accept`."
    )
    return home


def described(file: Path, powers: Sequence[Power]) -> Iterator[str]:
    """Each in full. As JSON, so that no character of it can hide another on the screen."""
    yield styled(f"{file} came with this repository, and does more than set rules:", "yellow")
    for power in powers:
        yield f"  {styled(power.name, bold=True)} {power.effect}"
        yield f"      {json.dumps(power.value, default=str)}"


def _home_of(document: Document, config: Path | None) -> Home:
    """As `Home.find`, which would read the file again."""
    try:
        return Home.of(document, found=config is None)
    except ConfigError:
        return Home.find(config)


def _settle(document: Document) -> Sequence[Power]:
    """Ask what has not been asked. Returns the powers that are to be left out."""
    answers, terminal = Answers(document.file), _terminal()
    if terminal:
        with suppress(ConfigError):  # It is raised below, if there is an answer to keep.
            answers.guard()  # even with no config, since a pull may bring one
    withheld = Withheld.of(document, answers)
    if withheld.unasked and terminal:
        answers.guard()
        allowed = _ask(terminal, document.file, withheld.unasked)
        answers.give(withheld.unasked, allowed)
        return withheld.refused if allowed else withheld.powers
    if withheld.unasked and not answers.guarded:
        _say(
            f"revise-proxy has no terminal to ask on, and uses {names_of(withheld.unasked)} "
            f"of {document.file}, which came with this repository."
        )
        return ()
    return withheld.powers


def _terminal() -> str | None:
    """Where the user can be asked, even if the agent's input or its errors are redirected."""
    if os.environ.get("CI", "").lower() not in ("", "0", "false"):
        return None  # Some runners give a job a terminal, with nobody at it.
    for stream in (sys.stdin, sys.stderr):
        with suppress(OSError, ValueError, AttributeError):  # no terminal, or a closed stream
            name = os.ttyname(stream.fileno())
            return None if _in_the_background(stream.fileno()) else name
    return None


def _in_the_background(terminal: int) -> bool:
    """As under `timeout` or `&`, where reading the terminal would suspend the command."""
    try:
        return os.tcgetpgrp(terminal) != os.getpgrp()
    except OSError:  # It is not the terminal that controls this process.
        return False


def _ask(terminal: str, file: Path, powers: Sequence[Power]) -> bool:
    lines = [
        *described(file, powers),
        "Allow that only if you trust its authors. With no, the agent starts without it.",
        "Allow? [y/N] ",
    ]
    with os.fdopen(os.open(terminal, os.O_RDWR | os.O_NOCTTY), "r+b", buffering=0) as user:
        termios.tcflush(user, termios.TCIFLUSH)  # What was typed ahead was meant for the agent.
        user.write("\n".join(lines).encode())
        while answer := user.readline():
            if (word := answer.strip().lower()) in (b"y", b"yes", b"n", b"no", b""):
                return word.startswith(b"y")
            user.write(b"Type y or n: ")
    raise click.Abort


def _say(line: str) -> None:
    click.echo(styled(line, "yellow"), err=True)
