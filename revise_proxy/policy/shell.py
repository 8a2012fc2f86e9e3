"""The simple commands in a command line, spelt so that a glob such as `git push*` finds them.

This guards against a model's mistakes, and is no sandbox: it cannot see into a script, an
alias or a variable. Where it is unsure it lists too much, since the strictest match wins.
"""

import posixpath
import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache

import tree_sitter_bash
from tree_sitter import Language, Node, Parser

_SHELLS = frozenset({"sh", "bash", "zsh", "dash", "ksh", "fish"})
# These run some of their arguments. Rather than know each one's options, every tail is tried.
_RUNNERS = _SHELLS | {
    *("env", "sudo", "doas", "su", "command", "builtin", "exec", "eval", "time", "timeout"),
    *("nohup", "nice", "ionice", "setsid", "stdbuf", "flock", "xargs", "parallel", "watch"),
    *("find", "trap", "script", "strace", "uv", "uvx", "npx", "pipx", "poetry"),
}
_WRITERS = frozenset({"rm", "mv", "tee", "touch", "truncate", "chmod", "unlink"})
_CONTINUATION = re.compile(r"^.*\\\n", re.M)
_GIT_OPTIONS_WITH_VALUES = frozenset({"-C", "-c", "--git-dir", "--work-tree", "--namespace"})
_HARMLESS_REDIRECT = re.compile(r"\d*(?:<(?!>).*|[<>]&\s*(?:\d+|-))|[\d&]*>>?\s*/dev/null", re.S)
_RAW_SEPARATORS = re.compile(r"\\n|[\n;&|`(){}\[\]]")
_RAW_WORD = re.compile(r"""[^\s'",:\\]+""")
_TAIL_WORDS = 32
_MAX_NESTING = 8


@dataclass(slots=True)
class CommandLine:
    commands: dict[str, None] = field(default_factory=dict)  # a set that keeps its order
    # False if it redirects to a file, or if part of it was not understood.
    may_be_a_read: bool = True
    written: list[str] = field(default_factory=list)  # the files that it plainly writes


def parse(line: str) -> CommandLine:
    found = CommandLine()
    _add_script(found, line, 0)
    return found


@cache
def _parser() -> Parser:
    return Parser(Language(tree_sitter_bash.language()))


def _add_script(found: CommandLine, script: str, nesting: int) -> None:
    script = _CONTINUATION.sub(lambda line: line[0] if "#" in line[0] else line[0][:-2], script)
    root = _parser().parse(script.encode(errors="replace")).root_node
    if root.has_error or nesting > _MAX_NESTING:
        _add_raw(found, script)
        return
    for node in _descendants(root):
        if node.type == "file_redirect" and not _HARMLESS_REDIRECT.fullmatch(_text(node)):
            found.may_be_a_read = False
            found.written += map(_unquoted, node.children_by_field_name("destination")[:1])
        elif node.type == "command":
            _add_command(found, node, script, nesting)


def _add_command(found: CommandLine, command: Node, script: str, nesting: int) -> None:
    words = [_unquoted(part) for part in _words_of(command)]
    if not words:
        return
    if any(child.type == "variable_assignment" for child in command.children):
        found.may_be_a_read = False  # such as a pager, which may be any program
    _add_words(found, words)
    found.written += _files_written_by(words)
    if not _runs_others(words):
        return
    _add_tails(found, words)
    for word in words[1:]:
        if re.search(r"[\s;&|]", word):
            _add_script(found, word, nesting + 1)
    if _may_read_a_script_from_stdin(words):
        _add_raw(found, script)


def _words_of(command: Node) -> Iterator[Node]:
    yield from command.children_by_field_name("name")
    yield from command.children_by_field_name("argument")
    # In `git 2>log push`, the grammar takes `push` for a second target of the redirection.
    if command.parent is not None and command.parent.type == "redirected_statement":
        for redirect in command.parent.children_by_field_name("redirect"):
            yield from redirect.children_by_field_name("destination")[1:]


def _runs_others(words: list[str]) -> bool:
    program = posixpath.basename(words[0])
    if program == "find":
        return any(word.startswith(("-exec", "-ok")) for word in words)
    return program in _RUNNERS or (program.startswith("python") and words[1:2] in (["-m"], ["-c"]))


def _may_read_a_script_from_stdin(words: list[str]) -> bool:
    has_a_shell = any(posixpath.basename(word) in _SHELLS for word in words)
    return has_a_shell and not any(re.fullmatch(r"-\w*c\w*|.*\.sh", word) for word in words)


def _files_written_by(words: list[str]) -> list[str]:
    program = posixpath.basename(words[0])
    operands = [word for word in words[1:] if not word.startswith("-")]
    in_place = program in ("sed", "perl") and any(re.match(r"-\w*i|--in", word) for word in words)
    return operands if in_place or program in _WRITERS else operands[-1:] * (program == "cp")


def _add_raw(found: CommandLine, text: str) -> None:
    """Any word of it may begin a command."""
    found.may_be_a_read = False
    found.commands[text.strip()] = None
    for stretch in _RAW_SEPARATORS.split(text):
        _add_tails(found, _RAW_WORD.findall(stretch))


def _add_tails(found: CommandLine, words: list[str]) -> None:
    for start in range(len(words)):
        _add_words(found, words[start : start + _TAIL_WORDS])


def _add_words(found: CommandLine, words: list[str]) -> None:
    program, arguments = posixpath.basename(words[0]), words[1:]
    while program == "git" and arguments and arguments[0].startswith("-"):
        arguments = arguments[2 if arguments[0] in _GIT_OPTIONS_WITH_VALUES else 1 :]
    found.commands[" ".join(words)] = None
    found.commands[" ".join([program, *arguments])] = None


def _descendants(root: Node) -> Iterator[Node]:
    pending = [root]
    while pending:
        yield (node := pending.pop())
        pending += reversed(node.named_children)


def _unquoted(word: Node) -> str:
    text = _text(word)
    if text.startswith("$'"):
        return text[2:-1].replace("\\n", "\n")
    if not any(mark in text for mark in "'\"\\"):  # shlex is slow on deep substitutions
        return " ".join(text.split())
    try:
        return " ".join(shlex.split(text))
    except ValueError:
        return text


def _text(node: Node) -> str:
    return (node.text or b"").decode(errors="replace")
