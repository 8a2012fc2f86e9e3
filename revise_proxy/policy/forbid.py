"""A `forbid` rule as a person types it: checking it, storing it, and saying what it covers."""

import os
import re
from collections.abc import Collection
from pathlib import Path

from revise_proxy.core.bans import FILE_PREFIX, ban_of
from revise_proxy.core.command_patterns import command_pattern
from revise_proxy.policy.footprint import parse_path
from revise_proxy.policy.typed_paths import start_of

_SEVERAL = "holds several rules or commands; give each as a rule of its own"
# How a rule that would match nothing begins, and what to tell the user. The first that fits
# decides, and None says that the rule is sound.
_MISTAKES = {
    r"\Z": "is empty; name a command, a file or a tool",
    r".*[\x00-\x1f\x85\u2028\u2029\ud800-\udfff]": "has a line break or a control character in it",
    r"file:": None,  # a path may hold anything else
    r".*[\xa0\u200b\u2018-\u201f]": "has a curly quote or an invisible character; type it again",
    r"Read\(": "is about reading, but only changes can be forbidden; write `file:PATH` for those",
    r"(?:(?i:bash|shell)|Edit|MultiEdit|Write)\(\s*\S.*\)\Z": None,
    r"\w+\(": "is not understood; write a tool's name alone, or `Bash(git push:*)`",
    r"\*": None,  # a glob on the whole text of a command
    r".* (?:&&|\|\|?) |[^'\"]*[;,] |[\w*.-]+[|,][\w*.,|-]+\Z": _SEVERAL,
    r"\^|\w+\\s": "is a regular expression; write it like `git push`",
    r"[\w-]+:(?!\*\Z)": "has an unknown prefix; write `file:PATH`, a command, or `server.tool`",
}


def mistake_in(rule: str) -> str | None:
    """Why the rule could never match anything, if so."""
    rule = _trimmed(rule)
    for start, advice in _MISTAKES.items():
        if re.match(start, rule, re.S):
            return advice and f"{rule!r} {advice}"
    if ban_of(rule).path is None and command_pattern(rule) is None:
        return f"{rule!r} has a quote that is never closed; name a command, like `git push`"
    return None


def spelt(rule: str, root: str) -> str:
    """The rule as it is stored. A path in the workspace starts at `root`."""
    rule = _trimmed(rule)
    if _is_a_mention(rule, root):
        rule = FILE_PREFIX + rule.removeprefix("@")
    path = rule.removeprefix(FILE_PREFIX)
    if path == rule and not _is_only_a_path(rule, root):
        return rule
    expanded = os.path.expanduser(path.strip())  # noqa: PTH111 - Path's own raises on `~nobody`
    selector = parse_path(f"{FILE_PREFIX}{expanded}", root)
    return str(selector) if selector.path else f"{FILE_PREFIX}*"


def typed_in(folder: Path, rule: str, root: Path) -> str:
    """A path that is typed in a folder of the workspace starts there, unless only `root` has it."""
    ban = ban_of(rule)
    if ban.path is None or ban.command is not None or root not in folder.parents:
        return rule
    first = ban.path.partition("/")[0]
    if first.startswith("~") or "*" in first:
        return rule
    # Without the prefix, a name that matches no file may be a tool's, such as `github.merge`.
    is_a_path = rule.startswith(FILE_PREFIX) or os.path.lexists(folder / first)
    if is_a_path and start_of(ban.path, folder, root) == folder:
        return f"{FILE_PREFIX}{folder.relative_to(root) / ban.path}"
    return rule


def same_rule(rule: str, in_force: Collection[str]) -> str:
    """The rule in force that means what this one does. Failing that, this one."""
    ban = ban_of(rule)
    if rule in in_force:
        return rule
    for other in in_force:
        command, path = ban_of(other).command, ban_of(other).path
        if (path and path == ban.path) or (
            command and str(command).rstrip("*") == str(ban.command).rstrip("*")
        ):
            return other
    return rule


def coverage(rule: str) -> list[str]:
    """What the rule refuses, a phrase for each way in which it is read."""
    ban, phrases = ban_of(rule), []
    if ban.command is not None:
        phrase = f"the command `{ban.command}`, with any options and further arguments"
        if str(ban.command).startswith("git push") and ban.command.spares(("git", "push", "-n")):
            phrase += ", except a dry run"
        phrases.append(phrase)
    if ban.glob is not None and not re.search("[ /]", ban.glob):
        phrases.append(f"any tool named `{ban.glob}`")
    if ban.glob is not None and ban.glob.startswith("*"):
        phrases.append(f"any command whose text matches `{ban.glob}`")
    if ban.path is not None:
        phrases.append(f"changes to `{ban.path}`, or to anything in it if it is a folder")
    return phrases


def caution(rule: str, root: Path) -> str | None:
    """What to add to the answer if a sound rule may not mean what the user thinks."""
    ban, words = ban_of(rule), rule.split()
    if ban.path is None:
        if len(words) > 1 and all(os.path.lexists(root / word) for word in words):
            return "this is read as one command; to keep these files, forbid each by itself"
    elif "*" not in ban.path:
        exists = os.path.lexists(root / ban.path)
        if exists and ban.command is not None:
            return f"for only one of these, write `file:{ban.path}` or `Bash({rule})`"
        if not exists and ban.command is None:
            return f"there is no file {root / ban.path} now"
    return None


def _is_a_mention(rule: str, root: str) -> bool:
    """An agent's box completes a file's name as `@src/b.py`."""
    names_a_file = len(rule) > 1 and rule[0] == "@" and os.path.lexists(f"{root}/{rule[1:]}")
    return names_a_file and not os.path.lexists(f"{root}/{rule}")


def _is_only_a_path(rule: str, root: str) -> bool:
    """Whether it would be misread if it were stored bare: as a command, or from another folder."""
    if " " in rule and os.path.lexists(f"{root}/{rule}"):
        return True
    return rule.startswith((f"{root}/", "~/", "../")) or bool(re.fullmatch(r"\*+[./]\S*", rule))


def _trimmed(rule: str) -> str:
    """Without the spaces and quotes that come with a paste."""
    quoted = re.fullmatch(r"""(['"`])([^'"`]*)\1""", rule.strip())
    return (quoted[2] if quoted else rule).strip()
