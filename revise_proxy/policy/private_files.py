"""Whether a call names one of the proxy's own files: its keys, logins and stored rules."""

import glob
import os
import posixpath
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from revise_proxy.core.selectors import Selector
from revise_proxy.policy.claims import Claims
from revise_proxy.policy.footprint import FILE
from revise_proxy.policy.shell import programs
from revise_proxy.policy.shell.commands import Command
from revise_proxy.policy.shell.parser import parse
from revise_proxy.policy.shell.words import quoted_in, unescaped

_ONLY_NAME_FILES = frozenset({"ls", "cd", "du", "echo", "printf", "stat", "test"})
_TAKE_WHOLE_FOLDERS = frozenset({"grep", "rg", "ag", "cp", "rsync", "tar", "zip", "rm", "mv"})


def named_by_paths(paths: Iterable[Selector], root: Path, private: Sequence[Path]) -> Path | None:
    """For a tool that declares what it reads and writes."""
    named = (root / "/".join(p.path) for p in paths if p.artifact == FILE and p.path)
    return next(filter(None, (_holding(str(path), private) for path in named)), None)


def named_by_line(line: str, folder: Path, private: Sequence[Path]) -> Path | None:
    """For a command line that starts in `folder`."""
    for command in parse(line).commands:
        start = glob.escape(str(folder / (command.folder or "")))
        for pattern in _paths_in(command):
            if reached := _reached(posixpath.join(start, pattern), command, private):
                return reached
    return None


def _paths_in(command: Command) -> Iterator[str]:
    """Each word that may be a path to open, as a glob."""
    words = command.outputs + command.inputs
    if command.program not in _ONLY_NAME_FILES:
        words += command.words[1:]
    yield from (pattern for word in words for pattern in word.globs)
    for reading in command.readings:
        for text in quoted_in(programs.inline_code(reading.words, command.stdin)):
            yield glob.escape(os.path.expanduser(text))  # noqa: PTH111 - Path's own may raise


def _reached(pattern: str, command: Command, private: Sequence[Path]) -> Path | None:
    as_glob, path = Claims((posixpath.normpath(pattern),)), unescaped(pattern)
    for file in private:
        is_its_folder = posixpath.normpath(path) == str(file.parent)
        if as_glob.covers(str(file)) or (is_its_folder and command.program in _TAKE_WHOLE_FOLDERS):
            return file
    return _holding(path, private)


def _holding(path: str, private: Sequence[Path]) -> Path | None:
    try:
        real = Path(os.path.realpath(path))
    except ValueError:  # no file can have this name
        return None
    return next((file for file in private if real.is_relative_to(file)), None)
