"""A path that a command writes, and how sure that is."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from revise_proxy.policy.shell.words import Word


class When(Enum):
    """Which of the files at a target are written."""

    ALWAYS = auto()
    MODIFIED = auto()  # those that differ from git's copy, as with `git restore`
    UNTRACKED = auto()
    UNTRACKED_OR_IGNORED = auto()
    PERHAPS = auto()  # only running the command will tell, as with a formatter


@dataclass(frozen=True, slots=True)
class Target:
    glob: str  # from the command's folder. `**` stands for any folders
    when: When = When.ALWAYS
    recursive: bool = False  # if it is a folder, all that is in it is written
    follows_link: bool = True  # `rm` removes a link, but `>` writes to where it leads
    commit: str = ""  # git writes the files as this commit has them, so those that differ too


def targets(
    words: Iterable[Word],
    when: When = When.ALWAYS,
    *,
    recursive: bool = False,
    follows_link: bool = True,
) -> list[Target]:
    return [Target(each, when, recursive, follows_link) for word in words for each in word.globs]


@dataclass(frozen=True, slots=True)
class Arguments:
    """The words after a program's name."""

    words: Sequence[Word]

    def has(self, *options: str) -> bool:
        """Whether one of the options is given. `-r` is also found in `-rf`."""
        for word in self.words:
            text = word.text.partition("=")[0]
            letters = text[1:].partition(".")[0] if text[:1] == "-" != text[1:2] else ""
            if text in options or any(f"-{letter}" in options for letter in letters):
                return True
        return False

    def values(self, *options: str) -> Iterator[Word]:
        for place, word in enumerate(self.words):
            name, equals, _ = word.text.partition("=")
            if equals and name in options:
                yield word.after(f"{name}=")
            elif word.text in options:
                yield from self.words[place + 1 : place + 2]

    def operands(self, options_with_values: Collection[str] = ()) -> list[Word]:
        found: list[Word] = []
        words = iter(self.words)
        for word in words:
            if word.text == "--":
                found += words
            elif word.text in options_with_values:
                next(words, None)
            elif not word.text.startswith("-"):
                found.append(word)
        return found
