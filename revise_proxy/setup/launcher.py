"""How `revise-proxy run` learns what an agent talks to, and points it at the proxy instead.

`Launcher` itself is the generic one, which knows only the usual base URL variables. A package
adds a subclass under the entry point group `revise_proxy.launchers`, named for its command.
"""

import os
import re
import shlex
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeVar
from urllib.parse import quote

from revise_proxy.config.keys import model_key_of
from revise_proxy.config.logins import why_left_direct
from revise_proxy.config.network import Network
from revise_proxy.config.start_cache import cached, stamp_of
from revise_proxy.core.values import JsonObject
from revise_proxy.discovery import PROFILES
from revise_proxy.setup.editors import AcpAdapter, AcpSubcommand, InputReader, VsCodeSetting

if TYPE_CHECKING:
    from revise_proxy.conversation.profile import Profile

ENTRY_POINTS = "revise_proxy.launchers"

Answer = TypeVar("Answer")

_HOOK_SECONDS = 600  # longer than the hook's own limit, since an agent's time-out lets a call run
_GATES = ("UserPromptSubmit", "PreToolUse")


class _Provider(NamedTuple):
    """The environment variables that the SDKs of one model API read."""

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


class StepAside(LaunchError):
    """Nothing of this launch can be covered. `run` says why, and starts the agent as it is."""


@dataclass(slots=True)
class Found:
    """What the agent would talk to without the proxy."""

    models: dict[str, str] = field(default_factory=dict)  # base URLs, by provider
    servers: dict[str, JsonObject] = field(default_factory=dict)  # as `servers:` in the config
    direct: dict[str, str] = field(default_factory=dict)  # servers left unrouted, and why
    direct_models: dict[str, str] = field(default_factory=dict)  # the same for providers
    no_routed_servers: str | None = None  # why the agent would not take any server from the proxy
    network: Network | None = None  # the agent's, if it is not just in the usual variables
    model_headers: dict[str, str] = field(default_factory=dict)  # that a new base URL would lose

    def add_remote(self, name: str, server: JsonObject, oauth: bool | None = None) -> None:
        """Add an HTTP server, or leave it direct until the proxy has a login to it.

        `oauth` is whether the agent's entry says that it logs in, if it says either way.
        """
        if reason := why_left_direct(name, server, oauth):
            self.direct[name] = reason
        else:
            self.servers[name] = server


@dataclass(frozen=True, slots=True)
class Wiring:
    """Where the proxy is, and what the agent must reach through it."""

    url: str
    key: str  # the agent's key for this launch
    servers: Sequence[str]  # the MCP servers to route
    models: Sequence[str]  # the model providers to route
    scratch: Path  # a private folder that lasts as long as the agent's sessions
    env: dict[str, str] = field(default_factory=dict)  # already in `Launcher.env`; hooks need them
    wait_seconds: int = 0  # for the proxy, if it is still starting when the agent does

    @property
    def keyed_url(self) -> str:
        """The proxy's URL with the key in its path, for a client that cannot add a header."""
        return f"{self.url}/k/{self.key}"

    @property
    def model_key(self) -> str:
        """A key that opens only the model routes, for a URL that must go on a command line."""
        return model_key_of(self.key)

    def mcp_route(self, server: str) -> str:
        return f"/mcp/{quote(server, safe='')}"


class Launcher:
    """Prepares one launch of an agent. `run` calls `find`, then `wire`, then starts `command`."""

    name = "generic"  # of its profile. A subclass sets either this or `profile`.
    finds_servers = False  # `find` lists the agent's MCP servers, and `wire` routes them.
    hooks = False  # `wire` installs hooks, and the agent will run them.
    no_hooks = "the agent has no hooks"  # why, if `hooks` is false
    headless = False  # It takes its task from its arguments or its input, and has no UI.
    takes_late_tools = False  # Its UI holds the first message for MCP tools that come late.
    many_folders = False  # It is a server, and each of its conversations has a folder of its own.
    vscode: VsCodeSetting | None = None  # how editors start it, for `connect --editor`
    acp: AcpSubcommand | AcpAdapter | None = None
    input_reader: InputReader | None = None  # if stdin has messages that its hook reports late

    def __init_subclass__(cls) -> None:
        if "profile" in vars(cls):
            cls.name = vars(cls)["profile"].name

    def __init__(self, command: Sequence[str]) -> None:
        self.command = list(command)
        self.env = dict(os.environ)
        self.folder = Path.cwd()

    @cached_property
    def profile(self) -> "Profile":
        """Loaded on first use, since that takes longer than all the rest of a launch."""
        from revise_proxy.conversation.profile import GENERIC

        return PROFILES.load(self.name) or GENERIC

    @classmethod
    def starts_a_conversation(cls, command: Sequence[str]) -> bool:
        """If not, `run` starts the command as it is, with no proxy and no word."""
        return list(command[1:]) not in (["--help"], ["--version"])

    @classmethod
    def has_background_sessions(cls, scratch: Path) -> bool:
        """Whether sessions of the launch still run, though the command has exited."""
        return False

    @classmethod
    def retire(cls, scratch: Path) -> bool:
        """The launch is over. Returns whether the agent may still read files in `scratch`.

        If so, those files must no longer lead to the proxy. A later `run` calls this again.
        """
        return False

    def find(self, replaced: bool) -> Found:
        """Find the agent's model providers and MCP servers.

        `replaced` is true if the config names a model server, which replaces the agent's.
        """
        found = Found()
        for name, provider in _PROVIDERS.items():
            base = next(filter(None, map(self.env.get, provider.url_variables)), None)
            # Routing an unused provider could send another provider's key to its default URL.
            if base or self.env.get(provider.key_variable) or replaced:
                found.models[name] = (base or provider.default_url).rstrip("/") + provider.suffix
        return found

    def wire(self, wiring: Wiring) -> None:
        """Point the agent at the proxy. Change `command` and `env`, but none of its files."""
        for provider in (_PROVIDERS[name] for name in wiring.models):
            base = f"{wiring.keyed_url}/v1".removesuffix(provider.suffix)
            self.env |= dict.fromkeys(provider.url_variables, base)
        self.env["REVISE_MCP_URL"] = f"{wiring.keyed_url}/mcp"

    @property
    def read_only_tools(self) -> list[str]:
        """The built-in tools that may run even when the proxy does not answer."""
        tools = self.profile.tools.items()
        return [name for name, rules in tools if all(rule.effect == "read" for rule in rules)]

    def command_hooks(self, events: Sequence[str], process: str | None = None) -> JsonObject:
        """Settings that run the proxy's hook at each event, for an agent with a `HookedProfile`.

        `process` names a variable that tells the agent's processes apart, if there may be several.
        """
        script = Path(__file__).parents[1] / "hook.py"
        words = [sys.executable, "-IS", str(script), self.name]

        def hook(event: str) -> JsonObject:
            command = shlex.join(words)
            if event == "PreToolUse":
                command = shlex.join(words + self.read_only_tools)
            if process is not None:
                command = f'REVISE_PROCESS="${process}" {command}'
            if event in _GATES:
                command += " || exit 2"  # Block the agent even if Python itself cannot start.
            return {"type": "command", "command": command, "timeout": _HOOK_SECONDS}

        return {event: [{"hooks": [hook(event)]}] for event in events}

    def ask_once(
        self,
        ask: Callable[[], Answer],
        given: object,
        files: Iterable[Path],
        lasts: Callable[[Answer], bool] = bool,
    ) -> Answer:
        """What `ask` learns by running the agent's program, which takes long.

        An answer that `lasts` serves later launches too, until there is a change in the program,
        its variables, `given`, or the `files` that it reads.
        """
        program = shutil.which(self.command[0], path=self.env.get("PATH"))
        if program is None or _is_a_shell_script(program):  # A wrapper may add any setting.
            return ask()
        # Of most variables, such as an API key, it matters only whether they are set.
        own = re.compile(rf"^{self.name.upper()}_|URL")
        variables = [(k, v if own.search(k) else bool(v)) for k, v in sorted(self.env.items())]
        return cached(ask, (stamp_of(program), variables, given), files, lasts)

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
        """The values of every use of an option. With `many`, one use can have several."""
        return [value for _, values in self.options(*names, many=many) for value in values]


def _is_a_shell_script(program: str) -> bool:
    with suppress(OSError), Path(program).open("rb") as file:
        return re.match(rb"#!.*sh\b", file.read(256)) is not None
    return False
