"""Git's commands: their plain spelling, and the files of the working tree that they write."""

import posixpath
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from revise_proxy.policy.shell.targets import Arguments, Target, When, targets
from revise_proxy.policy.shell.words import Word

_OPTIONS_WITH_VALUES = frozenset({"-C", "-c", "--git-dir", "--work-tree", "--namespace"})
_FORCES = re.compile(r"--force|-[a-z]*f[a-z]*|\+.+")
_EXCLUDES = (":!", ":^", ":(exclude")
# Git's own spelling for the top of the repository, from any of its folders.
WHOLE_TREE = ":/"
_HERE, _TOP = Word.literal("."), Word.literal(WHOLE_TREE)


def spellings(arguments: Sequence[str]) -> list[tuple[str, ...]]:
    """The arguments from the verb on; and those of the plain command that does the same."""
    verb_at = _verb_at(arguments)
    found = [tuple(arguments[verb_at:])]
    for setting in arguments[:verb_at]:
        name, _, value = setting.partition("=")
        if found[0] and name == f"alias.{found[0][0]}":
            found.append((*value.split(), *found[0][1:]))
    if found[0][:1] == ("subtree",) and "push" in found[0]:
        found.append(("push", *(word for word in found[0][1:] if word != "push")))
    if found[0][:1] == ("push",):
        forced = any(map(_FORCES.fullmatch, found[0]))
        found += [("push", option, *found[0][1:]) for option in ("--force", "-f") if forced]
    return found


def written(arguments: Arguments) -> list[Target]:
    verb_at = _verb_at([word.text for word in arguments.words])
    if verb_at >= len(arguments.words):
        return []
    found = _by_verb(arguments.words[verb_at].text, Arguments(arguments.words[verb_at + 1 :]))
    for folder in list(Arguments(arguments.words[:verb_at]).values("-C"))[::-1]:
        found = [replace(t, glob=posixpath.join(f, t.glob)) for t in found for f in folder.globs]
    return found


def _verb_at(arguments: Sequence[str]) -> int:
    place = 0
    while place < len(arguments) and arguments[place].startswith("-"):
        place += 2 if arguments[place] in _OPTIONS_WITH_VALUES else 1
    return place


def _by_verb(verb: str, arguments: Arguments) -> list[Target]:
    operands = arguments.operands(("-s", "--source", "-m", "--message", "-b", "-B", "-e"))
    match verb:
        case "rm" if not arguments.has("--cached", "-n", "--dry-run"):
            return at(operands, When.ALWAYS)
        case "restore" if arguments.has("--worktree", "-W") or not arguments.has("--staged", "-S"):
            return _restored(operands, arguments.values("--source", "-s"))
        case "checkout" | "switch" if arguments.has("-f", "--force", "--discard-changes"):
            has_paths = any(word.text == "--" for word in arguments.words)
            return at(operands if has_paths else [_TOP], When.MODIFIED)
        case "checkout" if not arguments.has("-b", "-B"):
            # A branch's name is taken for a path too, at which nothing is modified.
            return _restored(operands, operands[:-1][:1])
        case "reset" if arguments.has("--hard"):
            return _restored([_TOP], operands)
        case "clean" if not arguments.has("-n", "--dry-run"):
            when = When.UNTRACKED_OR_IGNORED if arguments.has("-x", "-X") else When.UNTRACKED
            return at(operands or [_HERE], when)
        case "stash":
            return _stashed(arguments, operands)
    return []


def _restored(paths: list[Word], commits: Iterable[Word]) -> list[Target]:
    commit = next((word.text for word in commits), "")
    return [replace(target, commit=commit) for target in at(paths, When.MODIFIED)]


def _stashed(arguments: Arguments, operands: list[Word]) -> list[Target]:
    action = "push"
    if operands and (
        operands[0] is arguments.words[0] or not any(word.text == "--" for word in arguments.words)
    ):
        action = operands[0].text
    if action not in ("push", "save"):
        return []
    paths = [word for word in operands if word.text != "push" and action == "push"] or [_TOP]
    found = at(paths, When.MODIFIED)
    if arguments.has("-a", "--all"):
        return found + at(paths, When.UNTRACKED_OR_IGNORED)
    if arguments.has("-u", "--include-untracked"):
        return found + at(paths, When.UNTRACKED)
    return found


def at(pathspecs: list[Word], when: When) -> list[Target]:
    """The files at some pathspecs. Git expands a quoted `*.py` itself, and in every folder."""
    if any(word.text.startswith(_EXCLUDES) for word in pathspecs):
        when = When.PERHAPS
    globs = [
        Word(word.text, (word.text.replace("*", "**/*", 1),))
        for word in pathspecs
        if "[*]" in "".join(word.globs)
    ]
    return targets([*pathspecs, *globs], when, recursive=True, follows_link=False)
