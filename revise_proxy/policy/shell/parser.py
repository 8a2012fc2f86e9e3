"""From a command line to its simple commands, each with the folder that it runs in."""

import glob
import posixpath
import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from pathlib import Path

import tree_sitter_bash
from tree_sitter import Language, Node, Parser

from revise_proxy.core.command_patterns import program_name
from revise_proxy.policy.shell import programs
from revise_proxy.policy.shell.commands import Command, CommandLine, Reading
from revise_proxy.policy.shell.words import UNKNOWN, Word, read_word, text_of, unescaped

_CONTINUATION = re.compile(r"^.*\\\n", re.M)
_HARMLESS_REDIRECT = re.compile(r"\d*(?:<(?!>).*|[<>]&\s*(?:\d+|-))|[\d&]*>>?\s*/dev/null", re.S)
_RAW_SEPARATORS = re.compile(r"\\n|[\n;&|`(){}\[\]]")
_RAW_WORD = re.compile(r"""[^\s'",:\\]+""")
_STARTS_A_PROCESS = re.compile(
    r"subprocess|child_process|\b(?:system|[pP]open|spawn\w*|exec(?!ut)\w*|qx)\b|%x|\$`|\bsh\."
)
_HERE_DOCUMENT = re.compile(r"""(?<!<)<<-?\s*['"]?(\w+)['"]?([^\n]*\n).*?^\t*\1$""", re.S | re.M)
_RUNS_ITS_INPUT = re.compile(rf"\b(?:{'|'.join(programs.SHELLS | programs.INTERPRETERS)})\d*\b")
_TESTS_A_CONDITION = re.compile(r"\b(?:if|case|continue|test|grep)\s|\[ ")
_PARAMETER = re.compile(r'"?\$\{?([@*1-9])\}?"?')
_SUBSTITUTIONS = ("command_substitution", "process_substitution")
_HERE = {"PWD": (".",)}
_MAX_NESTING = 8
_LONGEST_COMMAND = 300  # characters, in a string of another language
_MAX_COMMANDS = 5000  # functions that call each other could multiply without end


@dataclass(slots=True)
class _Scope:
    """What a shell remembers from one command to the next. A subshell gets a copy."""

    folder: str | None = ""
    earlier_folder: str | None = None
    variables: dict[str, tuple[str, ...]] = field(default_factory=dict)
    functions: dict[str, str] = field(default_factory=dict)
    nesting: int = 0
    guessed: bool = False
    substituted: bool = False
    may_skip: bool = False  # from the start of a loop that may pass over some of its files

    def copy(self) -> "_Scope":
        return replace(self, variables=dict(self.variables), functions=dict(self.functions))

    def command(self, words: list[Word]) -> Command:
        return Command(
            words,
            self.folder,
            guessed=self.guessed,
            substituted=self.substituted,
            may_be_skipped=self.may_skip,
        )

    def word(self, node: Node) -> Word:
        names_home = b"HOME" in (node.text or b"")  # Looking it up costs more than the rest.
        home = {"HOME": (glob.escape(str(Path.home())),)} if names_home else {}
        return read_word(node, home | self.variables | _HERE)


@lru_cache(maxsize=16)
def parse(line: str) -> CommandLine:
    """The result is shared between callers, so do not change it."""
    found = CommandLine()
    _add_script(found, line, _Scope())
    return found


@cache
def _parser() -> Parser:
    return Parser(Language(tree_sitter_bash.language()))


def _add_script(found: CommandLine, script: str, scope: _Scope) -> None:
    script = _CONTINUATION.sub(lambda line: line[0] if "#" in line[0] else line[0][:-2], script)
    root = _parser().parse(script.encode(errors="replace")).root_node
    if root.has_error:  # the grammar fails on some here-documents, whose text is mostly prose
        script = _HERE_DOCUMENT.sub(_without_prose, script)
        root = _parser().parse(script.encode(errors="replace")).root_node
    if root.has_error or scope.nesting > _MAX_NESTING or len(found.commands) > _MAX_COMMANDS:
        _add_raw(found, script)
        return
    pending = [(root, scope)]
    while pending:
        node, scope = pending.pop()
        if node.type == "subshell" or node.type in _SUBSTITUTIONS:
            scope = scope.copy()
            scope.substituted |= node.type != "subshell"
        _visit(found, node, scope, script)
        if node.type == "function_definition":
            scope = scope.copy()  # a `cd` in its body has not happened yet
        if node.type == "for_statement" and _TESTS_A_CONDITION.search(text_of(node)):
            scope.may_skip = True
        pending += [(child, scope) for child in _in_running_order(node)[::-1]]


def _without_prose(document: re.Match[str]) -> str:
    before = document.string[: document.start()].rpartition("\n")[2]
    return document[0] if _RUNS_ITS_INPUT.search(before + document[2]) else document[2]


def _in_running_order(node: Node) -> list[Node]:
    """A group's redirection is opened before a `cd` in the group has run."""
    body = node.child_by_field_name("body")
    if node.type == "redirected_statement" and body and body.type == "compound_statement":
        return node.named_children[::-1]
    return node.named_children


def _visit(found: CommandLine, node: Node, scope: _Scope, script: str) -> None:
    match node.type:
        case "command":
            _add_command(found, node, scope, script)
        case "file_redirect" if not _HARMLESS_REDIRECT.fullmatch(text_of(node)):
            found.may_be_a_read = False
            outputs = [scope.word(part) for part in node.children_by_field_name("destination")[:1]]
            found.commands.append(replace(scope.command([]), outputs=outputs))
        case "variable_assignment" | "for_statement":
            values = node.children_by_field_name("value")
            globs = tuple(each for value in values for each in scope.word(value).globs)
            if len(globs) == 1 and globs[0].isdecimal():
                globs = ()  # a counter, which a loop goes on to change
            scope.variables[text_of(node.named_children[0])] = globs
        case "function_definition":
            scope.functions[text_of(node.named_children[0])] = text_of(node.named_children[-1])


def _add_command(found: CommandLine, node: Node, scope: _Scope, script: str) -> None:
    command = _command(node, scope)
    if not command.words:
        return
    command.stdin = _here_document(node, scope)
    command.inputs = [
        scope.word(part)
        for redirect in _redirects(node)
        if text_of(redirect).startswith("<")
        for part in redirect.children_by_field_name("destination")[:1]
    ]
    command.sources = [_command(source, scope) for source in _sources(node)]
    found.commands.append(command)
    if any(child.type == "variable_assignment" for child in node.children):
        found.may_be_a_read = False  # such as a pager, which may be any program
    if command.program in ("cd", "pushd", "popd"):
        _change_folder(scope, command)
    if command.texts[0] in scope.functions:
        _add_function_call(found, command, scope)
    if command.texts[0].startswith("$") and len(values := command.words[0].globs) == 1:
        line = f"{unescaped(values[0])} {shlex.join(command.texts[1:])}"
        _add_script(found, line, replace(scope.copy(), nesting=scope.nesting + 1))
    for reading in command.readings:
        if reading.start == 0 or programs.is_known(reading.words[0]):
            _add_scripts_given(found, command, reading.start, scope, script)


def _command(node: Node, scope: _Scope) -> Command:
    return scope.command([scope.word(part) for part in _words_of(node)])


def _add_scripts_given(
    found: CommandLine, command: Command, start: int, scope: _Scope, script: str
) -> None:
    words = command.texts[start : start + 64]
    is_local = program_name(words[0]) in (*programs.SHELLS, "eval")
    guessed = not is_local or any(r.guessed for r in command.readings if r.start == start)
    given = list(programs.scripts(words))
    if programs.reads_a_script_from_stdin(words):
        if command.stdin:
            given.append(command.stdin)
        elif command.sources or "<" in script:
            _add_raw(found, script)
    for inner in given:
        _add_script(found, inner, replace(scope.copy(), nesting=scope.nesting + 1, guessed=guessed))
        command.only_wraps |= is_local
    code = programs.inline_code(words, command.stdin)
    if _STARTS_A_PROCESS.search(code):
        _add_code(found, code)


def _add_function_call(found: CommandLine, call: Command, scope: _Scope) -> None:
    def argument(parameter: re.Match[str]) -> str:
        if parameter[1] in "@*":
            return shlex.join(call.texts[1:])
        return shlex.join(call.texts[int(parameter[1]) :][:1])

    inner = replace(scope.copy(), nesting=scope.nesting + 1)
    _add_script(found, _PARAMETER.sub(argument, inner.functions.pop(call.texts[0])), inner)


def _change_folder(scope: _Scope, command: Command) -> None:
    before, last = scope.folder, command.words[-1]
    if command.program == "popd" or last.text == "-":
        scope.folder = scope.earlier_folder
    elif len(command.words) == 1 or len(last.globs) != 1 or UNKNOWN in last.globs[0]:
        scope.folder = None
    elif before is not None or last.globs[0].startswith("/"):
        scope.folder = posixpath.join(before or "", unescaped(last.globs[0]))
    scope.earlier_folder = before


def _words_of(command: Node) -> Iterator[Node]:
    yield from command.children_by_field_name("name")
    yield from command.children_by_field_name("argument")
    # In `git 2>log push`, the grammar takes `push` for a second target of the redirection.
    for redirect in _redirects(command):
        yield from redirect.children_by_field_name("destination")[1:]


def _redirects(command: Node) -> list[Node]:
    """The grammar hangs the redirections of `a && b > log` on the whole list."""
    statement = command
    while (parent := statement.parent) and parent.type in ("list", "pipeline"):
        if parent.named_children[-1] != statement:
            break
        statement = parent
    own = command.children_by_field_name("redirect")
    if parent is not None and parent.type == "redirected_statement":
        return own + parent.named_children[1:]
    return own


def _here_document(command: Node, scope: _Scope) -> str:
    for redirect in _redirects(command):
        if redirect.type == "herestring_redirect":
            return scope.word(redirect.named_children[-1]).text
        for part in redirect.named_children:
            if part.type == "heredoc_body":
                return text_of(part)
    return ""


def _sources(command: Node) -> Iterator[Node]:
    """The first command of its pipeline, and of each `$(...)` among its arguments."""
    holders = [part for part in _words_of(command) if part.type == "command_substitution"]
    pipeline = command.parent
    if pipeline and pipeline.type == "pipeline" and pipeline.named_children[0] != command:
        holders.append(pipeline)
    for node in holders:
        while node.type != "command" and node.named_children:
            node = node.named_children[0]
        if node.type == "command":
            yield node


def _add_code(found: CommandLine, code: str) -> None:
    """In another language a command begins a string. The middle of one is prose."""
    found.may_be_a_read = False
    for stretch in _RAW_SEPARATORS.split(code):
        for start in re.finditer(r"""^|['"]""", stretch):
            words = _RAW_WORD.findall(stretch, start.end(), start.end() + _LONGEST_COMMAND)
            places = (place for place, known in programs.starts(words) if known)
            found.unparsed += (Reading(0, tuple(words[place:]), True) for place in places)


def _add_raw(found: CommandLine, text: str) -> None:
    found.may_be_a_read = False
    for stretch in _RAW_SEPARATORS.split(text):
        found.add_unparsed(_RAW_WORD.findall(stretch))
