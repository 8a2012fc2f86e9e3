"""A simple command, and the ways to read it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

from revise_proxy.core.command_patterns import CommandPattern, program_name
from revise_proxy.policy.shell import git, programs
from revise_proxy.policy.shell.words import Word

_TAIL_WORDS = 32


@dataclass(frozen=True, slots=True)
class Reading:
    """A command that may run. `timeout 5 git push` has three, of which one is `git push`."""

    start: int  # the place of its first word in the simple command
    words: tuple[str, ...]
    guessed: bool  # it stands behind an unknown program, and so may be mere arguments

    @property
    def spellings(self) -> list[tuple[str, ...]]:
        """As it was written, and then without what could hide it from a rule."""
        program, arguments = self.words[0].rpartition("/")[2], self.words[1:]
        if program == "git":
            return [("git", *plain) for plain in git.spellings(arguments)]
        return [(program, *arguments)]

    @property
    def texts(self) -> list[str]:
        """What a plain glob is tried on."""
        return [" ".join(words) for words in (self.words, *self.spellings)]

    @property
    def is_doubtful(self) -> bool:
        """Whether its first word is too little to go by, as `docs` is in `mylinter docs`."""
        return self.guessed and not programs.is_known(self.words[0])

    def matches(self, pattern: CommandPattern) -> bool:
        if pattern.is_one_word and self.is_doubtful:
            return False
        return any(map(pattern.matches, self.spellings))


@dataclass
class Command:
    """One simple command of a line."""

    words: list[Word]
    folder: str | None  # from where the line starts; None after a `cd` to somewhere unknown
    outputs: list[Word] = field(default_factory=list)  # the files that it is redirected to
    inputs: list[Word] = field(default_factory=list)  # and those that it is redirected from
    stdin: str = ""  # a here-document, or what `echo` pipes into it
    sources: list["Command"] = field(default_factory=list)  # whose output it gets as arguments
    guessed: bool = False  # it is in a script that an unknown program was given
    substituted: bool = False  # it runs inside `$(...)`
    may_be_skipped: bool = False  # for some of the files that a loop gives it
    only_wraps: bool = False  # it runs a script, whose commands are listed on their own

    @cached_property
    def texts(self) -> tuple[str, ...]:
        return tuple(word.text for word in self.words)

    @property
    def program(self) -> str:
        return program_name(self.texts[0]) if self.words else ""

    @cached_property
    def readings(self) -> list[Reading]:
        return [
            Reading(start, self._tail(start), guessed=self.guessed or not known)
            for start, known in programs.starts(self.texts)
        ]

    def _tail(self, start: int) -> tuple[str, ...]:
        # Whole tails of a very long command would take quadratic memory.
        return self.texts[start : start + _TAIL_WORDS] if start else self.texts


@dataclass(slots=True)
class CommandLine:
    """All that a line may run."""

    commands: list[Command] = field(default_factory=list)
    unparsed: list[Reading] = field(default_factory=list)  # from text that is no valid shell
    may_be_a_read: bool = True  # False if it redirects to a file, or was not all understood

    def readings(self) -> Iterator[Reading]:
        for command in self.commands:
            yield from command.readings
        yield from self.unparsed

    def add_unparsed(self, words: list[str]) -> None:
        """Any of the words may begin a command."""
        self.may_be_a_read = False
        for start in range(len(words)):
            self.unparsed.append(Reading(0, tuple(words[start : start + _TAIL_WORDS]), True))
