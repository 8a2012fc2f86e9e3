"""How `revise-proxy run` learns what an agent talks to, and points it at the proxy instead.

`Launcher` itself is the generic one, which knows only the usual base URL variables. A package
adds a subclass under the entry point group `revise_proxy.launchers`, named for its command.
"""

import os
import shlex
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, urlsplit

from revise_proxy.config.network import is_loopback
from revise_proxy.conversation.profile import Profile
from revise_proxy.core.values import JsonObject

ENTRY_POINTS = "revise_proxy.launchers"

_HOOK_SECONDS = 600  # longer than the hook's own limit, since an agent's time-out lets a call run
_GATES = ("UserPromptSubmit", "PreToolUse")


class _Provider(NamedTuple):
    url_variables: tuple[str, ...]
    key_variable: str
    default_url: str
    suffix: str = ""  # what its SDKs add to the base URL


_PROVIDERS = {
    "default": _Provider(
        ("OPENAI_BASE_URL", "OPENAI_API_BASE"), "OPENAI_API_KEY", "https://api.openai.com/v1"
    ),
    "anthropic": _Provider(
        ("ANTHROPIC_BASE_URL", "ANTHROPIC_API_BASE"),
        "ANTHROPIC_API_KEY",
        "https://api.anthropic.com",
        suffix="/v1",
    ),
}


class LaunchError(Exception):
    """The agent cannot be started under the proxy. The message says what to do."""


@dataclass(slots=True)
class Found:
    """What the agent would talk to without the proxy."""

    models: dict[str, str] = field(default_factory=dict)  # base URLs, by provider
    servers: dict[str, JsonObject] = field(default_factory=dict)  # as `servers:` in the config
    direct: dict[str, str] = field(default_factory=dict)  # why each of these is left as it is

    def add_remote(self, name: str, server: JsonObject, oauth: bool | None = None) -> None:
        """With no key of its own, a server elsewhere may sign in by OAuth, and the proxy cannot."""
        if oauth is None:
            oauth = not (server["headers"] or is_loopback(urlsplit(server["url"]).hostname or ""))
        if oauth:
            self.direct[name] = "it may need OAuth"
        else:
            self.servers[name] = server


@dataclass(frozen=True, slots=True)
class Wiring:
    """The proxy's end."""

    url: str
    key: str
    servers: Sequence[str]  # those that the agent is to reach through it
    models: Sequence[str]  # the providers, likewise
    scratch: Path  # a private folder that lasts as long as the agent

    @property
    def keyed_url(self) -> str:
        return f"{self.url}/k/{self.key}"

    def mcp_route(self, server: str) -> str:
        return f"/mcp/{quote(server, safe='')}"


class Launcher:
    profile = Profile()
    finds_servers = False
    hooks = False

    def __init__(self, command: Sequence[str]) -> None:
        self.command = list(command)
        self.env = dict(os.environ)
        self.folder = Path.cwd()

    def find(self, replaced: bool) -> Found:
        """`replaced` says that the config names a model, which takes the place of the agent's."""
        found = Found()
        for name, provider in _PROVIDERS.items():
            base = next(filter(None, map(self.env.get, provider.url_variables)), None)
            # With no sign of this provider, its default could send another's key to it.
            if base or self.env.get(provider.key_variable) or replaced:
                found.models[name] = (base or provider.default_url).rstrip("/") + provider.suffix
        return found

    def wire(self, wiring: Wiring) -> None:
        """Change `command` and `env`, and none of the agent's files."""
        for provider in (_PROVIDERS[name] for name in wiring.models):
            base = f"{wiring.keyed_url}/v1".removesuffix(provider.suffix)
            self.env |= dict.fromkeys(provider.url_variables, base)
        self.env["REVISE_MCP_URL"] = f"{wiring.keyed_url}/mcp"

    @property
    def read_only_tools(self) -> list[str]:
        """Those that may run even when the proxy cannot be asked."""
        tools = self.profile.tools.items()
        return [name for name, rules in tools if all(rule.effect == "read" for rule in rules)]

    def command_hooks(self, events: Sequence[str]) -> JsonObject:
        script = Path(__file__).parents[1] / "hook.py"
        words = [sys.executable, "-IS", str(script), self.profile.name]

        def hook(event: str) -> JsonObject:
            command = shlex.join(words + (self.read_only_tools if event == "PreToolUse" else []))
            # A gate must also stay shut if Python itself cannot start.
            command += " || exit 2" if event in _GATES else ""
            return {"type": "command", "command": command, "timeout": _HOOK_SECONDS}

        return {event: [{"hooks": [hook(event)]}] for event in events}

    def options(self, *names: str, many: bool = False) -> Iterator[tuple[range, list[str]]]:
        """Each use of an option in the command: where it is, and its values."""
        words = self.command[: self.command.index("--")] if "--" in self.command else self.command
        for at, word in enumerate(words[1:], 1):
            name, equals, value = word.partition("=")
            if name in names and equals:
                yield range(at, at + 1), [value]
            elif word in names and at + 1 < len(words):
                end = at + 2
                while many and end < len(words) and not words[end].startswith("-"):
                    end += 1
                yield range(at, end), words[at + 1 : end]

    def values_of(self, *names: str, many: bool = False) -> list[str]:
        return [value for _, values in self.options(*names, many=many) for value in values]
