"""The rule for a call to one of the agent's own tools."""

import posixpath
import re
import shlex
from dataclasses import dataclass, field, replace
from functools import lru_cache

from revise_proxy.core.selectors import EVERYTHING, Selector
from revise_proxy.core.values import Json, JsonObject
from revise_proxy.policy.claims import targets_of
from revise_proxy.policy.commands import (
    CommandTable,
    is_wholly_staged,
    with_command_rules,
)
from revise_proxy.policy.footprint import FILE, file_names, file_selector, footprint
from revise_proxy.policy.matching import Match, RuleTable, by_command, rules_for
from revise_proxy.policy.presets import load_preset
from revise_proxy.policy.rule_lint import of_builtin, unless_meant_stricter
from revise_proxy.policy.rules import Rule
from revise_proxy.policy.shell.parser import parse
from revise_proxy.policy.shell.targets import When
from revise_proxy.policy.shell.words import unescaped

_NO_RULE = Match(Rule(effect="immediate"), "no rule")
# Left out of a shell call, so that a command is the same call however it is dressed.
_COSMETIC = {"description", "justification", "timeout", "yield_time_ms", "max_output_tokens"}
_FOLDER_ARGUMENTS = ("workdir", "cwd", "directory", "dir_path")
_PATCHED_FILE = re.compile(r"^[^\S\n]*\*\*\* ((?:Add|Update|Delete) File|Move to): *+(.*\S)", re.M)


@dataclass(frozen=True, slots=True)
class Ruling:
    """What the rules make of one call."""

    match: Match
    arguments: JsonObject
    reads: tuple[Selector, ...]
    writes: tuple[Selector, ...]
    names: tuple[str, ...]  # what a `forbid` rule is matched against
    command: str | None  # if it runs a shell
    folder: str = ""  # where it runs, as an absolute path
    wholly_staged: bool = False  # its line has staged commands, and nothing else of substance

    @property
    def has_rule(self) -> bool:
        return self.match is not _NO_RULE or self.command is not None


@dataclass(frozen=True, slots=True)
class BuiltinPolicy:
    """The user's rules for built-in tools and for commands, and one agent's preset."""

    tools: RuleTable
    preset_name: str
    preset: RuleTable
    commands: CommandTable = field(default_factory=dict)

    def decide(self, tool: str, given: Json, root: str, cwd: str = "") -> Ruling:
        arguments = given if isinstance(given, dict) else {"input": given}
        ruling = self._by(self.tools, tool, arguments, root, cwd)
        match = unless_meant_stricter(
            ruling.match,
            of_builtin(self.tools, self.preset, tool, arguments),
            lambda rules: self._by(rules, tool, arguments, root, cwd).match,
            bans_only=True,  # one config may serve several agents, whose names are alike
        )
        if ruling.command is None:
            return replace(ruling, match=match)
        line = parse(ruling.command)
        match = with_command_rules(match, self.commands, line)
        plain = (
            t for t in targets_of(ruling.command, root, ruling.folder) if t.when is When.ALWAYS
        )
        written = tuple(file_selector(unescaped(target.glob), root) for target in plain)
        return replace(
            ruling,
            match=match,
            names=ruling.names + file_names(written),
            wholly_staged=match.rule.effect == "staged" and is_wholly_staged(self.commands, line),
        )

    def _by(
        self, table: RuleTable, tool: str, arguments: JsonObject, root: str, cwd: str
    ) -> Ruling:
        own = [Match(rule, f"rule `{glob}`") for glob, rule in rules_for(table, tool)]
        source = f"preset `{self.preset_name}`"
        preset = [Match(rule, source) for _, rule in rules_for(self.preset, tool)]
        shell = next((m.rule.shell for m in own + preset if m.rule.shell in arguments), None)
        command = None
        if shell is not None and (command := _as_line(arguments[shell])) is not None:
            own, preset = _on("first", shell) + own, _on("reads", shell) + preset
            arguments = {name: value for name, value in arguments.items() if name not in _COSMETIC}
            arguments[shell] = command
        match, commands = by_command([*own, *preset, _NO_RULE], arguments, shell)

        # A rule that only changes the effect still has the paths that the preset knows.
        rules = [match.rule, *(m.rule for m in preset if not m.rule.when)]
        reads = next((rule.reads for rule in rules if rule.reads is not None), None)
        writes = next((rule.writes for rule in rules if rule.writes is not None), None)
        read = (EVERYTHING,) if reads is None else footprint(reads, arguments, FILE, root, cwd)
        written = footprint(writes, arguments, FILE, root, cwd)

        def files(paths: list[str]) -> tuple[Selector, ...]:
            return tuple(dict.fromkeys(file_selector(path, root, cwd) for path in paths))

        patch = next((arguments.get(rule.patch) for rule in rules if rule.patch), None)
        if isinstance(patch, str) and (patched := _PATCHED_FILE.findall(patch)):
            written = files([path for _, path in patched])
            read = files([path for verb, path in patched if verb != "Add File"])
        if match.rule.effect == "read":
            written = ()
        names = (tool, *commands, *file_names(written))
        return Ruling(
            match, arguments, read, written, names, command, _folder(arguments, root, cwd)
        )


def _folder(arguments: JsonObject, root: str, cwd: str) -> str:
    given = (arguments.get(name) for name in _FOLDER_ARGUMENTS)
    own = next((folder for folder in given if isinstance(folder, str)), "")
    return posixpath.normpath(posixpath.join(root, cwd, own))


@lru_cache
def _on(group: str, argument: str) -> list[Match]:
    """Rules that hold for every agent's shell, whatever it calls the argument."""
    return [
        Match(rule.model_copy(update={"when": {argument: rule.when["command"]}}), "preset `shell`")
        for rule in load_preset("shell")[group]
    ]


def _as_line(command: Json) -> str | None:
    if isinstance(command, list):
        return shlex.join(map(str, command))
    return command if isinstance(command, str) else None
