"""One word of a command: its text, and the paths that the shell expands it to."""

import glob
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice, product
from pathlib import Path

from tree_sitter import Node

Variables = Mapping[str, tuple[str, ...]]

# The glob for a part of a word that is known only when the command runs, as in `gen_$i`.
UNKNOWN = "?*"

_MAX_EXPANSIONS = 256
_COMPUTED = re.compile(r"\$\(.*\)|`.*`|\$\{\w*[^\w}].*?\}|\{\w+\.\.\w+\}", re.S)
_ALL_UNKNOWN = re.compile(r"(?:\?\*)*(?:/.*)?", re.S)
_VARIABLE = re.compile(r"\$(\w+|[@*#?!$])|\$\{(\w+)\}")
_BRACES = re.compile(r"\{([^{},]*(?:,[^{},]*)+)\}")
_ESCAPED = re.compile(r"\\(.)", re.S)
_QUOTED = re.compile(r"""(?=(['"`])>{0,2}([^'"`\n]{1,255})\1)""")
_PARTS = re.compile(r"""'([^']*)'|"((?:\\.|[^"\\])*)"|((?:\\.|[^'"\\])+)""", re.S)


@dataclass(frozen=True, slots=True)
class Word:
    text: str  # without its quotes
    globs: tuple[str, ...]  # what it expands to; none if that is known only when it runs

    @classmethod
    def literal(cls, text: str) -> "Word":
        return cls(text, (glob.escape(text),))

    def after(self, prefix: str) -> "Word":
        """The value in a word such as `of=disk.img`."""
        return Word(
            self.text.removeprefix(prefix), tuple(g.removeprefix(prefix) for g in self.globs)
        )


def read_word(node: Node, variables: Variables) -> Word:
    source = text_of(node)
    return Word(_unquoted(source), _expanded(source, variables))


def text_of(node: Node) -> str:
    return (node.text or b"").decode(errors="replace")


def unescaped(pattern: str) -> str:
    """The path that a glob stands for when it matches nothing."""
    return re.sub(r"\[([*?[])\]", r"\1", pattern)


def quoted_in(code: str) -> list[str]:
    """The strings in a script of any language, and some of the text between them."""
    return [text for _, text in _QUOTED.findall(code)]


def _unquoted(source: str) -> str:
    if source.startswith("$'"):
        return source[2:-1].replace("\\n", "\n")
    if not any(mark in source for mark in "'\"\\"):  # shlex is slow on deep substitutions
        return " ".join(source.split())
    try:
        return " ".join(shlex.split(source))
    except ValueError:
        return source


def _expanded(source: str, variables: Variables) -> tuple[str, ...]:
    if source == "~" or source.startswith("~/"):
        source = shlex.quote(str(Path.home())) + source[1:]
    if not source.startswith("'"):
        source = _COMPUTED.sub("${_}", source)
    choices: list[tuple[str, ...]] = []
    for single, double, bare in _PARTS.findall(source):
        if single:
            choices.append((glob.escape(single),))
        else:
            choices += _pieces(double or bare, variables, quoted=bool(double))
    joined = map("".join, islice(product(*choices), _MAX_EXPANSIONS))
    # `$file` and `$folder/a.py` could be anywhere.
    return tuple(each for each in joined if each[:1] == "/" or not _ALL_UNKNOWN.fullmatch(each))


def _pieces(text: str, variables: Variables, quoted: bool) -> list[tuple[str, ...]]:
    """What each stretch of the text may be."""
    pieces: list[tuple[str, ...]] = []
    for stretch in re.split(r"(\\.|\$\w+|\$\{\w+\}|\$[@*#?!$]|\{[^{}]*\})", text):
        if variable := _VARIABLE.fullmatch(stretch):
            pieces.append(variables.get(variable[1] or variable[2]) or (UNKNOWN,))
        elif escaped := _ESCAPED.fullmatch(stretch):
            pieces.append((glob.escape(escaped[1]),))
        elif quoted:
            pieces.append((glob.escape(stretch),))
        elif braces := _BRACES.fullmatch(stretch):
            pieces.append(tuple(braces[1].split(",")))
        else:
            pieces.append((stretch,))
    return pieces
