"""Whether a call names one of the proxy's own files: its keys, logins and stored rules."""

import os
import posixpath
from collections.abc import Iterable, Sequence
from pathlib import Path

from revise_proxy.core.selectors import Selector
from revise_proxy.policy.claims import Claims
from revise_proxy.policy.footprint import FILE
from revise_proxy.policy.shell.commands import Command
from revise_proxy.policy.shell.parser import parse
from revise_proxy.policy.shell.words import unescaped

_READ_WHOLE_FOLDERS = frozenset({"grep", "rg", "ag", "cp", "rsync", "tar", "zip", "rm", "mv"})


def named_by_paths(paths: Iterable[Selector], root: Path, private: Sequence[Path]) -> Path | None:
    """For a tool that declares what it reads and writes."""
    named = (root / "/".join(p.path) for p in paths if p.artifact == FILE and p.path)
    return next(filter(None, (_holding(str(path), private) for path in named)), None)


def named_by_line(line: str, folder: Path, private: Sequence[Path]) -> Path | None:
    for file in private:
        # In a script, or behind a variable: `open(f"{state}/keys.json")`.
        if str(file) in line or (file.suffix and file.name in line and file.parent.name in line):
            return file
    for command in parse(line).commands:
        start = folder / (command.folder or "")
        for word in command.words[1:] + command.outputs:
            for pattern in word.globs:
                if reached := _reached(posixpath.join(start, pattern), command, private):
                    return reached
    return None


def _reached(pattern: str, command: Command, private: Sequence[Path]) -> Path | None:
    if command.program in ("ls", "cd", "du", "echo"):
        return None
    as_glob = Claims((posixpath.normpath(pattern),))
    for file in private:
        whole_folder = command.program in _READ_WHOLE_FOLDERS and as_glob.covers(str(file.parent))
        if whole_folder or as_glob.covers(str(file)):
            return file
    return _holding(unescaped(pattern), private)


def _holding(path: str, private: Sequence[Path]) -> Path | None:
    try:
        real = Path(os.path.realpath(path))
    except ValueError:  # no file can have this name
        return None
    return next((file for file in private if real.is_relative_to(file)), None)
