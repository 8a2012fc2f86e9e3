"""Read an agent's command line, as far as a launcher needs to."""

import sys
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True, slots=True)
class CommandLine:
    """As much of an agent's syntax as it takes to find the subcommand."""

    plain_subcommands: Collection[str]  # those that start no conversation
    plain_options: Collection[str]  # the same for options, such as --version
    switches: Collection[str]  # the options that take no value
    lists: Collection[str] = ()  # the options that take every word up to the next option

    def subcommand(self, command: Sequence[str]) -> str | None:
        """The first word that is neither an option nor an option's value. It may be a prompt."""
        option = None  # the one that waits for a value
        for word in _own_words(command):
            if word.startswith("-"):
                option = None if "=" in word or word in self.switches else word
            elif option is None:
                return word
            elif option not in self.lists:
                option = None
        return None

    def starts_a_conversation(self, command: Sequence[str]) -> bool:
        if any(word in self.plain_options for word in _own_words(command)):
            return False
        return self.subcommand(command) not in self.plain_subcommands


def _own_words(command: Sequence[str]) -> Sequence[str]:
    """The arguments before `--`."""
    return command[1 : command.index("--")] if "--" in command else command[1:]


def has_option(command: Sequence[str], *names: str) -> bool:
    return any(word.partition("=")[0] in names for word in _own_words(command))


def own_command() -> list[str]:
    """The `revise-proxy` command by its full path, since a desktop agent has its own PATH."""
    script = Path(sys.executable).with_name("revise-proxy")
    return [str(script)] if script.exists() else [sys.executable, "-m", "revise_proxy"]
