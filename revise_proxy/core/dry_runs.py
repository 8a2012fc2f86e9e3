"""Commands that look like an action and surely do not perform it, such as `git push --dry-run`.

Only whole commands that are known word for word count. An unknown option could take `--dry-run`
as its value, and a variable could hold `--no-dry-run`.
"""

import re
from collections.abc import Sequence

DRY_OPTIONS = frozenset({"--dry-run", "-n", "--help", "-h"})

# The options of `git push` that take no value, and cannot cancel a dry run.
_PUSH_SWITCHES = DRY_OPTIONS | {
    *("-u", "--set-upstream", "-f", "--force", "--force-with-lease", "-d", "--delete", "--prune"),
    *("--all", "--mirror", "--tags", "--follow-tags", "--atomic", "--no-verify"),
    *("-v", "--verbose", "-q", "--quiet", "--porcelain"),
}
_LITERAL = re.compile(r"[\w./+:][\w./+:@-]*")  # no option, and nothing that the shell expands
_MAX_WORDS = 16  # A longer command may have been cut short before it got here.


def is_dry_run(words: Sequence[str]) -> bool:
    """Whether a command only prints help, or what it would do."""
    if not 3 <= len(words) <= _MAX_WORDS:
        return False
    program, verb, *rest = words
    if program.rpartition("/")[2] != "git" or not _LITERAL.fullmatch(verb):
        return False
    if verb != "push":
        return rest == ["--help"]  # git itself answers this, whatever the verb is
    all_known = all(word in _PUSH_SWITCHES or _LITERAL.fullmatch(word) for word in rest)
    return all_known and not DRY_OPTIONS.isdisjoint(rest)
