"""The files that well-known programs write."""

import glob
import posixpath
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from revise_proxy.core.command_patterns import program_name
from revise_proxy.policy.shell import git, programs
from revise_proxy.policy.shell.commands import Command
from revise_proxy.policy.shell.targets import Arguments, Target, When, targets
from revise_proxy.policy.shell.words import Word, quoted_in, unescaped

# Each rewrites the files that it is given: always, or only with one of these words.
_FORMATTERS = {
    **dict.fromkeys(("black", "isort", "rustfmt", "dos2unix", "unix2dos"), ()),
    **dict.fromkeys(("prettier", "gofmt", "goimports", "shfmt", "biome"), ("-w", "--write")),
    **dict.fromkeys(("clang-format", "autopep8", "yapf", "yq"), ("-i", "--in-place")),
    "ruff": ("format", "--fix"),
    "eslint": ("--fix",),
}
# In a folder these rewrite only their own language's files.
_SOURCE_FILES = {
    **dict.fromkeys(("black", "isort", "ruff", "autopep8", "yapf"), ("*.py", "*.pyi", "*.ipynb")),
    **dict.fromkeys(("gofmt", "goimports"), ("*.go",)),
}
_SETTINGS_OPTIONS = ("-c", "--config", "--exclude", "--extend-exclude", "--ignore-path", "--skip")
_OUTPUT_OPTIONS = {
    "sort": ("-o", "--output"),
    "curl": ("-o", "--output"),
    "wget": ("-O", "--output-document"),
}
_CODE_THAT_WRITES = re.compile(
    r"""write|append|unlink|remove|rename|replace|truncate|copy|move|dump|save|touch|chmod"""
    r"""|inplace|system|subprocess|exec|spawn|\brm|\bcp|\bmv|\bto_|put_|['"](?:[wax>]|r[bt]?\+)""",
    re.I,
)
_PATCHED = re.compile(
    r"^(?:(?:\+\+\+|---) (?:[ab]/)?|\*\*\* (?:\w+ File|Move to): )([^\t\n]+)", re.M
)
_MAX_WRAPPER_WORDS = 32
_FIND_TESTS = ("-type", "-name", "-exec", "-execdir", "-delete", "-print", "-print0")
_FIND_ALL = (*_FIND_TESTS, "-maxdepth", "-mindepth", "-not", "-prune", "-o")


def written_by(command: Command, folder: Path) -> list[Target]:
    """`folder` is where the command runs. It is looked at to tell a file from a folder."""
    found = targets(command.outputs)
    for reading in command.readings[:_MAX_WRAPPER_WORDS]:
        arguments = Arguments(command.words[reading.start + 1 :])
        name = program_name(reading.words[0])
        own = _by_program(name, arguments, folder) + _in_text(name, reading.words, command.stdin)
        own += _supplied(command, reading.start, folder)
        found += _perhaps(own) if reading.guessed else own
    return _perhaps(found) if command.guessed or command.may_be_skipped else found


def _by_program(name: str, arguments: Arguments, folder: Path) -> list[Target]:
    match name:
        case "rm" | "unlink":
            recursive = arguments.has("-r", "-R", "--recursive")
            return targets(arguments.operands(), recursive=recursive, follows_link=False)
        case "tee" | "sponge" | "shred" | "ed" | "ex":
            return targets(arguments.operands())
        case "touch" | "truncate":
            return targets(arguments.operands(("-r", "-d", "-t", "-s")))
        case "chmod" | "chown" | "chgrp":
            return targets(arguments.operands(), recursive=arguments.has("-R", "--recursive"))
        case "sed" | "perl" | "ruby" if _edits_in_place(arguments):
            operands = arguments.operands(("-e", "-f", "--expression", "--file"))
            has_a_script = name != "sed" or arguments.has("--expression", "--file")
            has_a_script |= any(arguments.values("-e", "-f"))
            return targets(operands if has_a_script else operands[1:])
        case "awk" | "gawk" if any(word.text == "inplace" for word in arguments.values("-i")):
            return targets(arguments.operands(("-i", "-v", "-F"))[1:])
        case "mv" | "cp" | "ln" | "install" | "rsync":
            return _copied(name, arguments, folder)
        case "dd":
            return targets(arguments.values("of"))
        case "patch" if not arguments.has("--dry-run"):
            return targets(arguments.operands(("-i", "-p", "-d"))[:1])
        case "find" if arguments.has("-delete"):
            return _found(arguments)
        case "git" if [word.text for word in arguments.words[:1]] == ["mv"]:
            return _copied("mv", Arguments(arguments.words[1:]), folder)
        case "git":
            return git.written(arguments)
    if name in _FORMATTERS:
        return _formatted(name, arguments)
    return targets(arguments.values(*_OUTPUT_OPTIONS[name])) if name in _OUTPUT_OPTIONS else []


def _edits_in_place(arguments: Arguments) -> bool:
    return any(re.match(r"-[0-9alnprsuwzE]*i|--in-place", word.text) for word in arguments.words)


def _copied(name: str, arguments: Arguments, folder: Path) -> list[Target]:
    sources = arguments.operands(("-t", "-m", "--exclude"))
    destinations = list(arguments.values("-t", "--target-directory"))
    if not destinations and len(sources) > 1:
        destinations = [sources.pop()]
    found: list[Target] = []
    for destination in (each for word in destinations for each in word.globs):
        is_a_folder = posixpath.isdir(folder / unescaped(destination)) and not arguments.has("-T")
        for source in (each for word in sources for each in word.globs):
            found += _copy_of(name, source, destination, is_a_folder, folder)
    if name == "mv":
        found += targets(sources, recursive=True, follows_link=False)
    spares_some = arguments.has("-n", "--no-clobber", "--dry-run", "--exclude", "--filter")
    return _perhaps(found) if spares_some else found


def _copy_of(
    name: str, source: str, destination: str, into: bool, folder: Path
) -> Iterator[Target]:
    if not into:
        yield Target(destination, recursive=True, follows_link=name == "cp")
        return
    for path in glob.glob(source, root_dir=folder) or [unescaped(source)]:  # noqa: PTH207
        last = posixpath.basename(path if name == "rsync" else path.rstrip("/"))
        # A folder that is copied over another leaves the files that it does not have.
        when = When.PERHAPS if posixpath.isdir(folder / path) else When.ALWAYS
        copy = posixpath.join(destination, glob.escape(last))
        yield Target(copy, when, recursive=True, follows_link=name == "cp")


def _formatted(name: str, arguments: Arguments) -> list[Target]:
    switches = _FORMATTERS[name]
    only_checks = arguments.has("--check", "--check-only", "--diff", "--stdin-filename")
    if only_checks or (switches and not arguments.has(*switches)):
        return []
    paths = [w for w in arguments.operands(_SETTINGS_OPTIONS) if w.text not in ("format", "check")]
    if name == "ruff":
        paths = paths or [Word.literal(".")]
    if name in _SOURCE_FILES:
        return targets(paths) + _named_below(paths, _SOURCE_FILES[name], When.PERHAPS)
    return targets(paths) + targets(paths, When.PERHAPS, recursive=True)


def _in_text(name: str, words: tuple[str, ...], stdin: str) -> list[Target]:
    """The paths that are spelt out in a patch, or in an inline script that may write."""
    if name in ("patch", "apply_patch") or words[:2] == ("git", "apply"):
        paths = _PATCHED.findall("\n".join([stdin, *words[1:]]))
    elif _CODE_THAT_WRITES.search(code := programs.inline_code(words, stdin)):
        paths = quoted_in(code) + code.split("\n")[-8:]
    else:
        return []
    return targets(map(Word.literal, filter(_may_be_a_path, paths)), When.PERHAPS)


def _may_be_a_path(text: str) -> bool:
    return re.fullmatch(r"[^\s;=,'\"][^;=,'\"]{0,254}", text) is not None


def _supplied(command: Command, start: int, folder: Path) -> list[Target]:
    """What a writer does to the files that it gets from `find -exec`, `xargs` or `$(...)`."""
    before, words = command.texts[:start], command.words[start + 1 :]
    listed: list[Target] = []
    if before[:1] == ("find",):
        listed = _found(Arguments(command.words[1:start]))
    elif "xargs" in before or any(word.text.startswith(("$(", "`")) for word in words):
        listed = [target for source in command.sources for target in _listed_by(source)]
    if not listed:
        return []
    # Put a marker where the files go, and see whether the program writes to it.
    marker = Word.literal("{}")
    words = [marker if word.text.startswith(("$(", "`")) else word for word in words]
    if marker not in words:
        words.append(marker)
    own = _by_program(program_name(command.texts[start]), Arguments(words), folder)
    use = next((target for target in own if target.glob == marker.text), None)
    if use is None:
        return []
    listed = [replace(each, recursive=each.recursive or use.recursive) for each in listed]
    return listed if use.when is When.ALWAYS else _perhaps(listed)


def _listed_by(source: Command) -> list[Target]:
    arguments = Arguments(source.words[1:])
    match source.program:
        case "echo" | "printf" | "ls":
            return targets(arguments.operands(), When.PERHAPS)
        case "find":
            return _perhaps(_found(arguments))
        case "git" if source.texts[1:2] == ("ls-files",):
            return git.at(arguments.operands()[1:] or [Word.literal(".")], When.PERHAPS)
        case "grep" | "rg" | "git":
            paths = arguments.operands()[1:] or [Word.literal(".")]
            return targets(paths, When.PERHAPS, recursive=True)
    return []


def _found(arguments: Arguments) -> list[Target]:
    """What `find` may find. That is sure only if it has no test but one name."""
    texts = [word.text for word in arguments.words]
    first_test = next((at for at, text in enumerate(texts) if text[:1] in "-(!"), len(texts))
    roots = arguments.words[:first_test] or [Word.literal(".")]
    tests = list(_selecting_tests(texts))
    names = [value for test, value in tests if test == "-name"]
    names += [_in_either_case(value) for test, value in tests if test == "-iname"]
    if not names:
        # To claim every file for a test that picks a few would claim the user's own saves.
        picks_a_few = any(t not in _FIND_ALL or (t, v) == ("-type", "d") for t, v in tests)
        return [] if picks_a_few else targets(roots, When.PERHAPS, recursive=True)
    is_plain = len(names) == 1 and all(t in _FIND_TESTS for t in texts if t[:1] in "-!")
    return _named_below(roots, names, When.ALWAYS if is_plain else When.PERHAPS)


def _selecting_tests(texts: list[str]) -> Iterator[tuple[str, str]]:
    """Each test of a `find` and the word after it, without those that only leave files out."""
    for before, test, value, after in zip(
        ["", *texts], texts, [*texts[1:], ""], [*texts[2:], "", ""], strict=False
    ):
        if test in ("-exec", "-execdir"):
            return
        if test.startswith("-") and before not in ("!", "-not") and after != "-prune":
            yield test, value


def _in_either_case(name: str) -> str:
    if "[" in name:
        return name
    return "".join(f"[{c.lower()}{c.upper()}]" if c.isalpha() else c for c in name)


def _named_below(folders: Sequence[Word], names: Sequence[str], when: When) -> list[Target]:
    globs = (f"{folder}/**/{name}" for word in folders for folder in word.globs for name in names)
    return [Target(each, when, follows_link=False) for each in globs]


def _perhaps(found: list[Target]) -> list[Target]:
    return [replace(target, when=When.PERHAPS) for target in found]
