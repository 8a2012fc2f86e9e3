"""The `forbid` rules that hold in every session of a project: finding, adding and lifting them."""

from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path

from revise_proxy.config.lasting import RuleFile, Scope
from revise_proxy.policy.forbid import same_rule, spelt

STORED_SCOPES = (Scope.PROJECT, Scope.USER)
HOW_LONG = {
    Scope.SESSION: "in this session",
    Scope.RUN: "until this `revise-proxy run` ends",
    Scope.PROJECT: "in every session of this project",
    Scope.USER: "in all of your projects",
    Scope.CONFIG: "while it is under `forbid:` in the config",
}


class StandingRules:
    """The rules of one project and of its user. Each method may raise `ConfigError`."""

    def __init__(self, root: Path) -> None:
        self._root = str(root)
        self._files = {scope: RuleFile.of(scope, root) for scope in STORED_SCOPES}

    def listed(self, in_config: Iterable[str] = (), of_run: Iterable[str] = ()) -> dict[str, Scope]:
        """Each rule as it is matched, with the scope in which it lasts longest."""
        by_scope = {Scope.RUN: of_run}
        by_scope |= {scope: file.rules() for scope, file in self._files.items()}
        by_scope[Scope.CONFIG] = in_config
        return {_spelt(r, self._root): scope for scope, rules in by_scope.items() for r in rules}

    def add(self, rule: str, scope: Scope) -> str:
        """Returns the rule as it is matched in this project."""
        here = spelt(rule, self._root)
        # In all projects, an absolute path must stay the one file that it names.
        self._files[scope].set(rule.strip() if scope is Scope.USER else here, forbidden=True)
        return here

    def lift(self, rule: str, scope: Scope) -> str | None:
        """Returns the rule that was lifted, if that scope had it."""
        stored = {spelt(each, self._root): each for each in self._files[scope].rules()}
        found = same_rule(spelt(rule, self._root), stored)
        if found not in stored:
            return None
        self._files[scope].set(stored[found], forbidden=False)
        return found


_spelt = lru_cache(maxsize=256)(spelt)  # the rules are listed for every call
