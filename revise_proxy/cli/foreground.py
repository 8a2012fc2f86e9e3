"""Run a program as if the shell had started it: with the terminal, its signals and its status."""

import os
import signal
import subprocess
import termios
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

_FROM_THE_KEYBOARD = (signal.SIGINT, signal.SIGQUIT)
_PASSED_ON = (*_FROM_THE_KEYBOARD, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2)
_SCREEN = 1  # the standard output
# Plain keys, the main screen, a visible cursor, and no reports of the mouse, focus or pastes.
_PLAIN_SCREEN = b"\x1b[<u\x1b[?1049l\x1b[<u\x1b[?25h\x1b[?1000;1002;1003;1004;1006;2004l"


def become(command: Sequence[str]) -> NoReturn:
    """Replace this process with the program."""
    for number in (signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores these, and exec keeps that.
        signal.signal(number, signal.SIG_DFL)
    os.execvp(command[0], list(command))


def run_in_foreground(
    command: Sequence[str],
    env: Mapping[str, str],
    started: Callable[[Callable[[], None]], None],
    stdin: int | None = None,
) -> int:
    """The exit status, or minus the signal that ended it. `started` is given a way to end it."""
    child: subprocess.Popen[bytes] | None = None
    early: list[int] = []

    def pass_on(number: int, _: object) -> None:
        if child is None:
            early.append(number)
        elif number not in _FROM_THE_KEYBOARD or not _has_the_keyboard():  # else it got one too
            child.send_signal(number)

    for number in _PASSED_ON:
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup, which it should inherit
            signal.signal(number, pass_on)
    child = subprocess.Popen(command, env=env, stdin=stdin, close_fds=False)
    started(child.terminate)
    for missed in early:
        child.send_signal(missed)
    while child.returncode is None:
        with suppress(ChildProcessError):  # `send_signal` has reaped it
            _, status = os.waitpid(child.pid, os.WUNTRACED)
            if os.WIFSTOPPED(status):
                os.kill(os.getpid(), signal.SIGSTOP)  # the shell is waiting for us, not for it
                child.send_signal(signal.SIGCONT)
            else:
                child.returncode = os.waitstatus_to_exitcode(status)
    return child.returncode


@contextmanager
def terminal_restored_on_error() -> Iterator[None]:
    """A program that we had to end may leave the terminal raw, and the error unreadable."""
    before = _terminal_modes()
    try:
        yield
    except Exception:
        if before and _has_the_keyboard() and _terminal_modes() != before:
            termios.tcsetattr(_SCREEN, termios.TCSAFLUSH, before)
            os.write(_SCREEN, _PLAIN_SCREEN)
        raise


@contextmanager
def ended_by_interrupt() -> Iterator[None]:
    """Die of Ctrl-C, as the program would. After a mere exit status, a shell's loop goes on."""
    try:
        yield
    except KeyboardInterrupt:
        exit_as(-signal.SIGINT)


def exit_as(status: int) -> NoReturn:
    if status < 0:
        with suppress(OSError):  # KILL has no handler to reset
            signal.signal(-status, signal.SIG_DFL)
        os.kill(os.getpid(), -status)
    raise SystemExit(status if status >= 0 else 128 - status)


def _terminal_modes() -> list[Any] | None:
    with suppress(termios.error):
        return termios.tcgetattr(_SCREEN)
    return None


def _has_the_keyboard() -> bool:
    try:
        with open("/dev/tty", "rb", buffering=0) as terminal:  # noqa: PTH123
            return os.tcgetpgrp(terminal.fileno()) == os.getpgrp()
    except OSError:
        return False
