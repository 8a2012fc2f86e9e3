"""What a `forbid` rule means, and the names of a call that it is matched against.

A call's names are journalled with it. They are its tool's names, the text of each shell command,
and names with one of the prefixes below.
"""

import re
import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import lru_cache

from revise_proxy.core.command_patterns import CommandPattern, command_pattern, inside_shell_tool

FILE_PREFIX = "file:"  # a file or folder that the call writes
_COMMAND_PREFIX = "command:"  # the words of a command, quoted so that prose stays one word
_GUESS_PREFIX = "guess:"  # the same, for words that may be mere arguments of an unknown program

_EDIT_TOOL = re.compile(r"(?:Edit|Write|MultiEdit)\((.+)\)", re.S)
_BYTECODE = "__pycache__"  # to run the code in a folder, or to tidy up after that, is no change
_WILDCARD = re.compile(r"[*?]")


def command_name(words: Sequence[str], doubtful: bool) -> str:
    return (_GUESS_PREFIX if doubtful else _COMMAND_PREFIX) + shlex.join(words)


@dataclass(frozen=True, slots=True)
class Ban:
    """A rule, read in each way that it can be meant. `docker` may be a tool, command or folder."""

    glob: str | None = None  # on a tool's name, or on the whole text of a command
    command: CommandPattern | None = None
    path: str | None = None  # from the workspace's root; tried literally, and then as a glob

    def matches(self, name: str) -> bool:
        if name.startswith(FILE_PREFIX):
            return self.covers(name.removeprefix(FILE_PREFIX)) or self._glob_matches(name)
        if not name.startswith((_COMMAND_PREFIX, _GUESS_PREFIX)):
            return self._glob_matches(name) and not (
                self.command is not None and self.command.spares(name.split(" "))
            )
        if self.command is None or (self.command.is_one_word and name.startswith(_GUESS_PREFIX)):
            return False
        words = _words(name.partition(":")[2])
        return bool(words) and self.command.matches(words)

    def covers(self, path: str) -> bool:
        """Whether the file, or a folder above it, is forbidden."""
        # `file:*.lock` is about the workspace, and not about every file of the machine.
        if self.path is None or path.startswith("/") != self.path.startswith("/"):
            return False
        if _BYTECODE in path.split("/") and _BYTECODE not in self.path:
            return False
        if f"{path}/".startswith(f"{self.path}/"):
            return True
        globs = {self.path, self.path.replace("**/", "")}
        globs |= {each.replace("[", "[[]") for each in globs}  # as in `app/[id]/*.tsx`
        return any(fnmatchcase(path, each) or fnmatchcase(path, f"{each}/*") for each in globs)

    def _glob_matches(self, name: str) -> bool:
        if self.glob is None:
            return False
        is_its_server = self.glob.startswith("mcp__") and name.startswith(f"{self.glob}__")
        return is_its_server or fnmatchcase(name, self.glob)


@lru_cache(maxsize=1024)
def ban_of(rule: str) -> Ban:
    if rule.startswith(FILE_PREFIX):
        return Ban(path=_tidy(rule.removeprefix(FILE_PREFIX)))
    if edited := _EDIT_TOOL.fullmatch(rule):
        return Ban(path=_tidy(edited[1].removeprefix("/")))
    if command := inside_shell_tool(rule):
        return Ban(command.removesuffix(":*") if " " in command else None, command_pattern(rule))
    if " " in rule or rule.endswith(":*"):
        return Ban(rule, command_pattern(rule))
    if rule.startswith("./"):  # which is also how a script is run
        return Ban(rule, command_pattern(rule) if rule.count("/") == 1 else None, _tidy(rule))
    if "/" in rule or rule.startswith(".") or ("." in rule and not rule.endswith(".*")):
        return Ban(rule, path=_tidy(rule))
    return Ban(rule, command_pattern(rule), None if _WILDCARD.search(rule) else rule)


def first_ban(rules: Iterable[str], names: Sequence[str]) -> str | None:
    """The first of the rules that forbids a call with these names."""
    return next((rule for rule in rules if any(map(ban_of(rule).matches, names))), None)


def _tidy(path: str) -> str:
    return path.removeprefix("./").rstrip("/")


@lru_cache(maxsize=256)
def _words(quoted: str) -> list[str]:
    try:
        return shlex.split(quoted)
    except ValueError:  # a tool's own name may begin with one of our prefixes
        return []
