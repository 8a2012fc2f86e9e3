"""A shell command as a person names it in a rule, such as `git push` or `rm -rf *`.

A pattern names the start of a command. Its plain words must come in order, with nothing but
options between them. Its options may stand anywhere. Any further arguments are allowed,
except those that surely make the command a dry run (`dry_runs`).
"""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import lru_cache

from revise_proxy.core.dry_runs import DRY_OPTIONS, is_dry_run

_SHELL_TOOL = re.compile(r"(?:bash|shell)\((.*)\)", re.I | re.S)
_VERSIONED = re.compile(r"(python|pip)[\d.]+")
_SHORT_OPTIONS = re.compile(r"-([a-zA-Z]+)")
# Options that are known to take no value, by program. So `npm -s run install` is no `npm install`.
_SWITCHES = {
    "npm": ("-s", "--silent", "-q", "--quiet", "--verbose"),
    "pnpm": ("-s", "--silent"),
    "yarn": ("-s", "--silent"),
}


def program_name(word: str) -> str:
    """`python` for `/usr/bin/python3.11`."""
    name = word.rpartition("/")[2]
    if versioned := _VERSIONED.fullmatch(name):
        return versioned[1]
    return name


def inside_shell_tool(text: str) -> str | None:
    """The command in Claude Code's spelling of a rule, `Bash(git push:*)`."""
    wrapped = _SHELL_TOOL.fullmatch(text)
    return wrapped and wrapped[1]


@dataclass(frozen=True, slots=True)
class CommandPattern:
    """Each part is a glob on one word. An operand that is `*` alone stands for any words."""

    program: str
    operands: tuple[str, ...] = ()
    options: tuple[str, ...] = ()

    def __str__(self) -> str:
        return " ".join((self.program, *self.operands, *self.options)).removesuffix(":*")

    @property
    def is_one_word(self) -> bool:
        return not self.operands and not self.options

    def matches(self, words: Sequence[str]) -> bool:
        return (
            fnmatchcase(program_name(words[0]), self.program)
            and all(_has_option(words[1:], option) for option in self.options)
            and self._has_operands(words[1:], _SWITCHES.get(program_name(words[0]), ()))
            and not self.spares(words)
        )

    def spares(self, words: Sequence[str]) -> bool:
        """Whether the pattern names an action, and these words only rehearse it."""
        names_a_dry_run = any(fnmatchcase(d, mine) for d in DRY_OPTIONS for mine in self.options)
        return bool(self.operands) and not names_a_dry_run and is_dry_run(words)

    def _has_operands(self, words: Sequence[str], switches: Sequence[str]) -> bool:
        places = {0}  # where the next operand may stand
        for operand in self.operands:
            if operand == "*":
                places = set(range(min(places), len(words) + 1))
                continue
            places = {
                place + 1
                for place in _past_options(words, places, switches)
                if words[place] == operand.removesuffix(":*") or fnmatchcase(words[place], operand)
            }
            if not places:
                return False
        return True


@lru_cache(maxsize=1024)
def command_pattern(text: str) -> CommandPattern | None:
    """None if the text names no command, or has a quote that is never closed."""
    text = (inside_shell_tool(text) or text).strip()
    try:
        program, *words = shlex.split(text)
    except ValueError:
        return None
    while words[-1:] == ["*"]:
        words.pop()
    if not program.endswith("/*"):
        program = program_name(program.removesuffix(":*"))
    return CommandPattern(
        program,
        operands=tuple(word for word in words if not word.startswith("-")),
        options=tuple(word.removesuffix(":*") for word in words if word.startswith("-")),
    )


def _past_options(words: Sequence[str], places: set[int], switches: Sequence[str]) -> set[int]:
    """Also the places reached by skipping options. The word after one may be its value."""
    reached = set(places)
    for place, word in enumerate(words):
        if place in reached and word.startswith(("-", "+")):
            reached.add(place + 1)
            if "=" not in word and word not in switches:
                reached.add(place + 2)
    return {place for place in reached if place < len(words)}


def _has_option(words: Sequence[str], option: str) -> bool:
    if any(
        fnmatchcase(word.partition("=")[0], option) or fnmatchcase(word, option) for word in words
    ):
        return True
    # `-rf` is also `-fr`, and `-r -f`.
    wanted = _SHORT_OPTIONS.fullmatch(option.removesuffix("*"))
    given = "".join(word for word in words if _SHORT_OPTIONS.fullmatch(word))
    return wanted is not None and set(wanted[1]) <= set(given)
