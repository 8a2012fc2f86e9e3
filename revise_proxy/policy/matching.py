"""Choose the rule for a call."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase

from revise_proxy.core.bans import command_name
from revise_proxy.core.command_patterns import command_pattern
from revise_proxy.core.errors import Cause, Refused
from revise_proxy.core.values import JsonObject
from revise_proxy.policy.fields import as_list
from revise_proxy.policy.rules import EffectName, Rule, holds
from revise_proxy.policy.shell.commands import Reading
from revise_proxy.policy.shell.parser import parse

RuleTable = Mapping[str, tuple[Rule, ...]]

_READ, _STAGED = Rule(effect="read"), Rule(effect="staged")


@dataclass(frozen=True, slots=True)
class Match:
    """The rule that applies to a call."""

    rule: Rule
    source: str  # where the rule comes from, for `check` and for refusals
    commands: tuple[str, ...] = ()  # the names of those in its command line, for `forbid`

    def check_not_denied(self) -> None:
        if self.rule.effect == "deny":
            raise Refused(Cause.DENIED, f"the user's policy denies it ({self.source})")


@dataclass(frozen=True, slots=True)
class Policy:
    """The rules of one server."""

    tools: RuleTable = field(default_factory=dict)
    default: EffectName | None = None
    preset_name: str | None = None
    preset: RuleTable = field(default_factory=dict)
    otherwise: Match = Match(_STAGED, "no rule")

    def decide(self, tool: str, arguments: JsonObject, read_only_hint: bool = False) -> Match:
        candidates = [*self._by_precedence(tool, read_only_hint)]
        argument = next((m.rule.shell for m in candidates if m.rule.shell), None)
        match, commands = by_command(candidates, arguments, argument)
        return replace(match, commands=commands) if commands else match

    def candidates(self, tool: str, read_only_hint: bool = False) -> Iterator[Match]:
        """The rules that may apply to a tool, in order. The last has no condition."""
        for match in self._by_precedence(tool, read_only_hint):
            yield match
            if not match.rule.when:
                return

    def _by_precedence(self, tool: str, read_only_hint: bool) -> Iterator[Match]:
        for pattern, rule in rules_for(self.tools, tool):
            yield Match(rule, f"rule `{pattern}`")
        for _, rule in rules_for(self.preset, tool):
            yield Match(rule, f"preset `{self.preset_name}`")
        if read_only_hint and self.default != "deny":
            yield Match(_READ, "readOnlyHint")
        if self.default is not None:
            yield Match(Rule(effect=self.default), "`default`")
        yield self.otherwise


def by_command(
    candidates: Sequence[Match], arguments: JsonObject, argument: str | None
) -> tuple[Match, tuple[str, ...]]:
    """The first rule that holds. For a command line, the strictest of its commands' rules."""
    line = arguments.get(argument) if argument else None
    if argument is None or not isinstance(line, str):
        return _first(candidates, arguments), ()
    parsed = parse(line)
    if not parsed.may_be_a_read:
        candidates = [match for match in candidates if match.rule.effect != "read"]
    readings = list(parsed.readings())
    # The text of a guess is often a mere argument, so only its words are matched.
    sure = [r for command in parsed.commands for r in command.readings if not r.guessed]
    texts = dict.fromkeys(text for reading in sure + parsed.unparsed for text in reading.texts)
    if parsed.unparsed or not texts:
        texts[line.strip()] = None
    matches = [_first(candidates, arguments | {argument: text}) for text in texts]
    matches += _bans_by_meaning(candidates, arguments, argument, readings)
    words = (command_name(words, r.is_doubtful) for r in readings for words in r.spellings)
    names = (*texts, *dict.fromkeys(words))
    return max(matches, key=lambda match: match.rule.strictness), names


def _bans_by_meaning(
    candidates: Sequence[Match], arguments: JsonObject, argument: str, readings: list[Reading]
) -> Iterator[Match]:
    """The rules that deny a command or ask for approval, read as `forbid` would read them."""
    for place, match in enumerate(candidates):
        if match.rule.effect != "deny" and not match.rule.approve:
            continue
        others = {name: wanted for name, wanted in match.rule.when.items() if name != argument}
        globs = [text for text in as_list(match.rule.when.get(argument)) if isinstance(text, str)]
        patterns = list(filter(None, map(command_pattern, globs)))
        for reading in readings:
            if any(map(reading.matches, patterns)) and holds(others, arguments):
                # An earlier rule may make an exception for this very command.
                as_written = arguments | {argument: reading.texts[-1]}
                yield next((m for m in candidates[:place] if holds(m.rule.when, as_written)), match)


def _first(candidates: Sequence[Match], arguments: JsonObject) -> Match:
    return next(match for match in candidates if holds(match.rule.when, arguments))


def rules_for(table: RuleTable, tool: str) -> Iterator[tuple[str, Rule]]:
    """The rules under the exact name, then those under each glob in the order written."""
    for rule in table.get(tool, ()):
        yield tool, rule
    for pattern, rules in table.items():
        if pattern != tool and fnmatchcase(tool, pattern):
            for rule in rules:
                yield pattern, rule
