"""The rules under `commands:`, which hold for every agent's shell."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from functools import cache
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BeforeValidator, StrictBool, model_validator

from revise_proxy.core.bans import first_ban
from revise_proxy.core.command_patterns import command_pattern, program_name
from revise_proxy.policy.fields import Section, one_of, problem
from revise_proxy.policy.matching import Match
from revise_proxy.policy.presets import load_lists
from revise_proxy.policy.rules import Rule
from revise_proxy.policy.shell import programs
from revise_proxy.policy.shell.commands import CommandLine, Reading


class CommandRule(Section):
    """What to do with the shell commands that one pattern matches."""

    effect: Annotated[Literal["staged", "deny"], one_of("staged", "deny")] | None = None
    """A staged command waits for the end of the turn, and is then run by the agent."""
    approve: StrictBool = False
    """Whether only the user can release the command."""
    interrupt: Annotated[Literal["never"], one_of("never")] | None = None
    """With `never`, a model's verdict does not pause or end the command."""

    never_empty: ClassVar = {"approve": "write `true` or `false`", "interrupt": "write `never`"}

    @model_validator(mode="after")
    def _check_it_says_something(self) -> Self:
        if not self.model_fields_set:
            raise problem("has no rule; write `staged`, `deny` or `{approve: true}`")
        return self


def _as_rule(value: Any) -> Any:
    if isinstance(value, str):
        return {"effect": value}
    return {} if value is None else value


def _check_patterns(table: dict[str, CommandRule]) -> dict[str, CommandRule]:
    for text in table:
        if command_pattern(text) is None or re.search(r"[|;&]|, |^\^|^file:", text):
            raise problem("is not one command; write it like `git push*`, one to a key", text)
    return table


CommandTable = Mapping[str, CommandRule]
Commands = Annotated[
    dict[
        str,
        Annotated[
            CommandRule,
            BeforeValidator(
                _as_rule, json_schema_input_type=Literal["staged", "deny"] | CommandRule
            ),
        ],
    ],
    AfterValidator(_check_patterns),
]


def with_command_rules(match: Match, table: CommandTable, line: CommandLine) -> Match:
    """The match of a shell call, made as strict as every rule that its commands meet."""
    for text, rule in table.items():
        if match.rule.effect == "deny" or not (rule.effect or rule.approve):
            continue
        if _any_match([text], line.readings()):
            effect = rule.effect or match.rule.effect
            stricter = Rule(
                effect="immediate" if effect == "read" else effect,
                approve=rule.approve or match.rule.approve,
            )
            match = Match(stricter, f"`commands:` rule `{text}`")
    return match


def is_wholly_staged(table: CommandTable, line: CommandLine) -> bool:
    """Whether the line can wait as a whole: it does nothing else that the agent needs now."""
    staged = [text for text, rule in table.items() if rule.effect == "staged"]
    main = [c for c in line.commands if c.words and not c.only_wraps and not c.substituted]
    others = [command for command in main if not _any_match(staged, command.readings)]
    if any(command.outputs for command in line.commands) and others:
        return False  # `echo` and `cat` are no trimmings where they write a file
    return len(others) < len(main) and all(c.program in _preset()["trimmings"] for c in others)


def must_follow_push(names: Sequence[str]) -> bool:
    """Whether a call with these names needs what a push sends, or would change what it sends."""
    tools = [name for name in names if re.fullmatch(r"[\w.-]+", name)]
    by_tool = any(
        fnmatchcase(tool, glob) for tool in tools for glob in _preset()["tools_after_push"]
    )
    return by_tool or first_ban(_preset()["commands_after_push"], names) is not None


def must_not_be_interrupted(argv: Sequence[str], table: CommandTable) -> bool:
    """Whether to end this one process would leave something half done.

    A shell or a wrapper that only waits for such a process does not count.
    """
    patterns = [text for text, rule in table.items() if rule.interrupt == "never"]
    readings = (Reading(0, tuple(words), guessed=False) for words in _as_typed(argv))
    return _any_match([*patterns, *_preset()["never_interrupt"]], readings)


def _as_typed(argv: Sequence[str]) -> Iterator[Sequence[str]]:
    """The process's command, and that of the script or module which it interprets."""
    words = list(filter(None, argv))
    if len(words) == 1:
        words = words[0].split()  # npm, for one, overwrites its arguments with a title
    if not words:
        return
    yield words
    if program_name(words[0]).lower() not in programs.INTERPRETERS | programs.SHELLS:
        return
    for place, word in enumerate(words[1:], start=1):
        if re.fullmatch(r"-[a-z]*c", word):
            return
        if not word.startswith("-") and words[place - 1] not in ("-W", "-X"):
            yield words[place:]
            yield [re.sub(r"(-cli)?\.[cm]?js$", "", word), *words[place + 1 :]]
            return


def _any_match(texts: Iterable[str], readings: Iterable[Reading]) -> bool:
    patterns = list(filter(None, map(command_pattern, texts)))
    return any(reading.matches(pattern) for reading in readings for pattern in patterns)


@cache
def _preset() -> Mapping[str, list[str]]:
    return load_lists("commands")
