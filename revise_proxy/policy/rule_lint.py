"""Finds mistakes in rules: a misspelt tool name, an unknown argument, an impossible value.

A mistaken rule never applies, which may make the policy laxer than its author meant. So each
mistake comes with its likely repairs. If a repair would treat a call more strictly, the call is
refused, and the refusal names the mistake.
"""

import logging
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from fnmatch import fnmatchcase
from functools import lru_cache

from revise_proxy.core.selectors import Selector
from revise_proxy.core.values import Json, JsonObject
from revise_proxy.policy.fields import suggest
from revise_proxy.policy.footprint import FILE, tool_names
from revise_proxy.policy.matching import Match, Policy, RuleTable, rules_for
from revise_proxy.policy.rules import Rule, holds
from revise_proxy.policy.templates import placeholders

logger = logging.getLogger(__name__)

Tools = Mapping[str, JsonObject]

_MIN_SIMILARITY = 0.85
_TYPES = {bool: {"boolean"}, str: {"string"}, dict: {"object"}, list: {"array"}}
_NUMBERS = {"integer", "number"}
_OPEN_ENDED = ("additionalProperties", "patternProperties", "anyOf", "oneOf", "allOf", "$ref")


@dataclass(frozen=True, slots=True)
class RuleMistake:
    """One mistake. Each of its `repairs` is the whole rule table, as it may have been meant."""

    message: str
    repairs: tuple[RuleTable, ...] = ()
    argument: str | None = None  # if a call has this argument, the rule was right after all


def warnings_for(rules: RuleTable, tools: Tools, server: str = "") -> Iterator[str]:
    """A message for each tool, argument or value that a rule names and the server lacks."""
    return (mistake.message for mistake in _of_server(rules, tools, server))


class LintedPolicy:
    """A server's policy, checked against the tools that the server lists."""

    def __init__(self, policy: Policy, server: str, tools: Tools) -> None:
        self._policy, self._tools = policy, tools
        self._found = list(_of_server(policy.tools, tools, server))
        for mistake in self._found:
            _warn_once(f"in the rules of the server `{server}`, {mistake.message}")

    def is_of(self, policy: Policy, tools: Tools) -> bool:
        # Equal tables may differ in the order of their globs.
        same_rules = policy.tools is self._policy.tools and policy == self._policy
        return same_rules and tools is self._tools

    def decide(self, tool: str, arguments: JsonObject, read_only: bool) -> Match:
        def under(rules: RuleTable) -> Match:
            return replace(self._policy, tools=rules).decide(tool, arguments, read_only)

        match = self._policy.decide(tool, arguments, read_only)
        in_play = [mistake for mistake in self._found if mistake.argument not in arguments]
        return unless_meant_stricter(match, in_play, under) if in_play else match


def unless_meant_stricter(
    match: Match,
    found: Iterable[RuleMistake],
    decide: Callable[[RuleTable], Match],
    bans_only: bool = False,
) -> Match:
    """Deny the call if a repair is stricter than `match`.

    With `bans_only`, a repair counts only if it denies the call or asks for approval.
    """
    for mistake in found:
        meant = (decide(rules).rule for rules in mistake.repairs)
        counted = (r for r in meant if r.approve or r.effect == "deny" or not bans_only)
        if any(rule.strictness > match.rule.strictness for rule in counted):
            source = f"until the user mends a rule that may be meant for it: {mistake.message}"
            return replace(match, rule=Rule(effect="deny"), source=source)
    return match


def of_builtin(
    rules: RuleTable, preset: RuleTable, tool: str, arguments: JsonObject
) -> Iterator[RuleMistake]:
    """Mistakes in the rules for a built-in tool. It has no schema, so the call is the evidence."""
    if tool not in rules:
        for pattern, listed in rules.items():
            if pattern not in preset and not fnmatchcase(tool, pattern) and _meant(pattern, tool):
                message = f"this agent's tool is not `{pattern}`; give `{tool}` a rule of its own"
                yield RuleMistake(message, ({**rules, tool: listed},))
    its_shell = next((rule.shell for _, rule in rules_for(preset, tool) if rule.shell), None)
    for pattern, rule in rules_for(rules, tool):
        for name in {*rule.when, *filter(None, [rule.shell])} - arguments.keys():
            alike = (given for given in arguments if _resembles(name, given))
            if meant := next(alike, its_shell if name == rule.shell else None):
                when = {meant if key == name else key: value for key, value in rule.when.items()}
                shell = meant if rule.shell == name else rule.shell
                mended = rule.model_copy(update={"when": when, "shell": shell})
                message = f"`{pattern}` has no argument `{name}`; did you mean `{meant}`?"
                yield RuleMistake(message, (_with(rules, rule, mended),))


def _of_server(rules: RuleTable, tools: Tools, server: str) -> Iterator[RuleMistake]:
    for pattern, listed in rules.items():
        matched = [pattern] if pattern in tools else [t for t in tools if fnmatchcase(t, pattern)]
        if not matched:
            unruled = (tool for tool in tools if tool not in rules)
            meant = [t for t in unruled if any(_meant(pattern, n) for n in tool_names(server, t))]
            message = f"the rule `{pattern}` matches no tool; {suggest(pattern, meant or tools)}"
            yield RuleMistake(message, ({**rules, **dict.fromkeys(meant, listed)},))
            continue
        schemas = [tools[tool].get("inputSchema") for tool in matched]
        for rule in listed:
            yield from _of_conditions(rules, pattern, rule, schemas)
            yield from map(RuleMistake, _of_paths_and_undo(pattern, rule, schemas, tools, server))


def _of_conditions(
    rules: RuleTable, pattern: str, rule: Rule, schemas: list[Json]
) -> Iterator[RuleMistake]:
    always = rule.model_copy(update={"when": {}})
    if rule.shell and (problem := _missing(pattern, rule.shell, schemas)):
        yield RuleMistake(problem, (_with(rules, rule, always), _with(rules, rule)), rule.shell)
    for name, wanted in rule.when.items():
        missing = _missing(pattern, name, schemas)
        if missing or not any(_can_be(wanted, _part(schema, name)) for schema in schemas):
            others = {key: value for key, value in rule.when.items() if key != name}
            met = rule.model_copy(update={"when": others})
            message = missing or (
                f"the argument `{name}` of `{pattern}` is never {wanted!r}; "
                f"its schema is {_part(schemas[0], name)!s:.200}"
            )
            repairs = _with(rules, rule, met), _with(rules, rule)
            yield RuleMistake(message, repairs, name if missing else None)


def _of_paths_and_undo(
    pattern: str, rule: Rule, schemas: list[Json], tools: Tools, server: str
) -> Iterator[str]:
    paths = [*(rule.reads or ()), *(rule.writes or ())]
    named = list(placeholders(paths))
    for artifact in dict.fromkeys(Selector.parse(path, FILE).artifact for path in paths):
        for known in (FILE, server):
            if artifact not in (FILE, server) and _resembles(artifact, known):
                yield f"`{pattern}` has a path in `{artifact}:`; did you mean `{known}:`?"
    if (undo := rule.undo) is not None:
        named += [name for name in placeholders(undo.args) if name.partition(".")[0] != "result"]
        if undo.tool not in tools:
            advice = suggest(undo.tool, tools)
            yield f"`{pattern}` is undone by `{undo.tool}`, which is no tool; {advice}"
        else:
            its_schema = [tools[undo.tool].get("inputSchema")]
            yield from filter(None, (_missing(undo.tool, name, its_schema) for name in undo.args))
    yield from filter(None, (_missing(pattern, name, schemas) for name in named))


def _missing(pattern: str, name: str, schemas: list[Json]) -> str | None:
    if any(_part(schema, name) is not None for schema in schemas):
        return None
    outer, _, last = name.rpartition(".")
    holders = [_part(schema, outer) if outer else schema for schema in schemas]
    if outer and not any(holders):
        return _missing(pattern, outer, schemas)
    choices = dict.fromkeys(key for holder in holders for key in _properties(holder))
    return f"`{pattern}` has no argument `{name}`; {suggest(last, choices)}"


def _part(schema: Json, name: str) -> JsonObject | None:
    """The schema of a dotted name: empty if nothing is known of it, and None if it cannot exist."""
    known = _properties(schema)
    key, _, rest = (name, "", "") if name in known else name.partition(".")
    if key not in known:
        return None if known and not any(map(schema.get, _OPEN_ENDED)) else {}
    found = known[key] if isinstance(known[key], dict) else {}
    return _part(found, rest) if rest else found


def _properties(schema: Json) -> JsonObject:
    found = schema.get("properties") if isinstance(schema, dict) else None
    return found if isinstance(found, dict) else {}


def _can_be(wanted: Json, schema: JsonObject | None) -> bool:
    if schema is None or wanted is None:
        return schema is not None
    if isinstance(choices := schema.get("enum"), list):
        return any(holds({"it": wanted}, {"it": choice}) for choice in [*choices, None])
    if isinstance(wanted, list) and any(_can_be(choice, schema) for choice in wanted):
        return True
    declared = schema.get("type")
    types = declared if isinstance(declared, list) else [declared]
    return declared is None or any(t in types for t in _TYPES.get(type(wanted), _NUMBERS))


def _with(rules: RuleTable, old: Rule, *new: Rule) -> RuleTable:
    return {
        pattern: tuple(each for rule in listed for each in (new if rule is old else [rule]))
        for pattern, listed in rules.items()
    }


def _meant(pattern: str, tool: str) -> bool:
    """Whether a name, or a glob's fixed part, is a misspelling of the tool's, as `delte_issue`."""
    stem = pattern.strip("*")
    if stem == pattern:
        return _resembles(pattern, tool)
    lengths = range(max(len(stem) - 1, 1), len(stem) + 2)
    parts = (tool[-n:] if pattern.startswith("*") else tool[:n] for n in lengths)
    return any(_resembles(stem, part) for part in parts)


def _resembles(typed: str, real: str) -> bool:
    one, other = (re.sub(r"[\W_]", "", word.lower()) for word in (typed, real))
    if not one or one[:1] != other[:1] or abs(len(one) - len(other)) > 2:
        return False  # `set_x` is not a misspelling of `get_x`
    return (
        sorted(one) == sorted(other) or SequenceMatcher(None, one, other).ratio() >= _MIN_SIMILARITY
    )


@lru_cache(maxsize=1000)
def _warn_once(message: str) -> None:
    logger.warning("%s", message)
