"""Rules for well-known servers, and for agents' built-in tools.

Under a preset an ordinary job needs no extra steps. A call whose result the agent needs is
`immediate`, or `undoable` if it can be taken back; one that it fires and forgets is `staged`.
"""

import re
from functools import cache, lru_cache
from importlib.resources import files

from pydantic import TypeAdapter
from ruamel.yaml import YAML

from revise_proxy.policy.matching import RuleTable
from revise_proxy.policy.rules import Rules

NAMES = ("fetch", "filesystem", "git", "github", "memory", "playwright", "time")


@cache
def load_preset(name: str) -> RuleTable:
    return load_rules(__name__, f"{name}.yaml")


def load_rules(package: str, file: str) -> RuleTable:
    rules = YAML(typ="safe", pure=True).load(files(package).joinpath(file).read_text())
    return TypeAdapter(dict[str, Rules]).validate_python(rules)


@lru_cache
def detect(server: str) -> str | None:
    """The preset that a name such as `git`, `github-work` or `mcp-server-time` points to."""
    return next((word for word in re.split(r"[^a-z]+", server.lower()) if word in NAMES), None)
