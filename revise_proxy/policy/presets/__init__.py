"""Rules for well-known servers, and for agents' built-in tools.

Under a preset an ordinary job needs no extra steps. A call whose result the agent needs is
`immediate`, or `undoable` if it can be taken back; one that it fires and forgets is `staged`.
"""

import re
import sys
from functools import cache, lru_cache
from importlib.resources import files
from pathlib import Path

from pydantic import TypeAdapter
from ruamel.yaml import YAML

from revise_proxy.policy.matching import RuleTable
from revise_proxy.policy.rules import Rules

NAMES = ("fetch", "filesystem", "git", "github", "memory", "playwright", "time")


@cache
def load_preset(name: str) -> RuleTable:
    return load_rules(__name__, f"{name}.yaml")


def load_lists(name: str) -> dict[str, list[str]]:
    text = files(__name__).joinpath(f"{name}.yaml").read_text(encoding="utf-8")
    return TypeAdapter(dict[str, list[str]]).validate_python(YAML(typ="safe", pure=True).load(text))


def load_rules(package: str, file: str) -> RuleTable:
    """The rules in a YAML file of an importable package."""
    return _parse(files(package).joinpath(file).read_text(encoding="utf-8"))


def rules_beside(cls: type, file: str) -> RuleTable | None:
    """The rules in a YAML file next to the module that defines `cls`, if that file exists."""
    source = getattr(sys.modules.get(cls.__module__), "__file__", None)
    if source is None or not (path := Path(source).with_name(file)).is_file():
        return None
    return _parse(path.read_text(encoding="utf-8"))


def _parse(text: str) -> RuleTable:
    return TypeAdapter(dict[str, Rules]).validate_python(YAML(typ="safe", pure=True).load(text))


@lru_cache
def detect(server: str) -> str | None:
    """The preset that a name such as `git`, `github-work` or `mcp-server-time` points to."""
    return next((word for word in re.split(r"[^a-z]+", server.lower()) if word in NAMES), None)
