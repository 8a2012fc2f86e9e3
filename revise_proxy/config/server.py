"""One entry under `servers:` in `revise.yaml`."""

import re
from pathlib import Path
from typing import Annotated, ClassVar, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SecretStr,
    StrictBool,
    WithJsonSchema,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema

from revise_proxy.config.addresses import Url
from revise_proxy.config.oauth import OAuthConfig
from revise_proxy.core.revisions import INSTRUCTIONS
from revise_proxy.policy import presets
from revise_proxy.policy.fields import (
    Duration,
    DurationOrNever,
    Section,
    Size,
    as_list,
    one_of,
    problem,
)
from revise_proxy.policy.footprint import FILE
from revise_proxy.policy.matching import Policy
from revise_proxy.policy.rules import EffectField, Rules, check_table

RESERVED_ARTIFACTS = (INSTRUCTIONS, FILE)


def _server_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w.@ -]*", name):
        raise problem("is not a usable name; use letters, digits, `_`, `-` and `.`")
    if name in RESERVED_ARTIFACTS:
        raise problem("is the name of a built-in artifact; call the server something else")
    return name


ServerName = Annotated[str, AfterValidator(_server_name)]
Preset = Annotated[
    str, one_of(*presets.NAMES, "none"), WithJsonSchema({"enum": [*presets.NAMES, "none"]})
]
Names = Annotated[tuple[str, ...], BeforeValidator(as_list)]

_ONLY_FOR_A_COMMAND = ("args", "env", "env_file", "pass_env")


class ServerConfig(Section):
    command: Annotated[str, Field(min_length=1)] | None = None
    args: tuple[str, ...] = ()
    env: dict[str, SecretStr] = {}
    env_file: Path | None = None
    """A file of `NAME=value` lines to add to its environment. `env` outranks it."""
    pass_env: Names = ()
    """Variables that it gets from the proxy's own environment, if they are set there."""
    cwd: Path = Path()
    """Where the command runs. The default is this file's folder."""
    url: Url | None = None
    headers: dict[str, SecretStr] = {}
    oauth: OAuthConfig | None = None
    """Needed only where `revise-proxy login` cannot find everything out for itself."""
    type: Annotated[str, one_of("stdio", "http", "streamable-http", "sse")] | None = None
    """`sse` is the old HTTP+SSE transport, which is otherwise tried second."""
    disabled: StrictBool = False
    unusable: SkipJsonSchema[str | None] = None
    """Why it cannot start, such as a variable that is not set. Loading the config sets this."""
    has_its_basics: SkipJsonSchema[bool] = False
    """Set by `run`: `env` has its shell's variables. Another shell may have started the proxy."""
    entry_name: str | None = None
    """Its name in the agent's own config, if that cannot be its name here."""
    enabled_tools: Names | None = None
    """The only tools to offer. If omitted, all are offered."""
    shared: StrictBool = False
    """Whether all sessions use one connection. Only for servers that keep no state per client."""
    timeout: DurationOrNever = 600.0
    """How long a call may take. A write that runs out of time is in doubt."""
    startup_timeout: Duration = 60.0
    max_message: Size = 32 * 2**20
    """The largest message that the server may send."""
    preset: Preset | None = None
    """Rules for a well-known server. If omitted, it is detected from the server's name."""
    default: EffectField | None = None
    """The effect of a tool that has no rule and is not marked read-only."""
    tools: Annotated[dict[str, Rules], AfterValidator(check_table)] = {}
    """Rules, by tool name or glob."""

    never_empty: ClassVar = {
        "default": "give it an effect, or remove the key",
        "enabled_tools": "list the tools, or remove the key to offer them all",
    }

    @property
    def may_log_in(self) -> bool:
        """Whether it is remote, and its config leaves the `Authorization` header to a login."""
        has_header = any(name.lower() == "authorization" for name in self.headers)
        return self.url is not None and not (has_header or urlsplit(self.url).username)

    def enables(self, tool: str) -> bool:
        return self.enabled_tools is None or tool in self.enabled_tools

    def policy(self, name: str) -> Policy:
        preset = self.preset or presets.detect(name)
        if preset is None or preset == "none":
            return Policy(self.tools, self.default)
        return Policy(self.tools, self.default, preset, presets.load_preset(preset))

    @model_validator(mode="after")
    def _check_transport(self) -> Self:
        if self.unusable:
            return self
        if self.command is None and self.url is None:
            raise problem("needs a `command:` to start, or a `url:` to reach")
        if self.command is not None and self.url is not None:
            raise problem("a server has a `command:` or a `url:`, not both; remove one", "url")
        if self.command is not None and self.headers:
            raise problem("only a `url:` server takes headers; use `env:`", "headers")
        for key in _ONLY_FOR_A_COMMAND:
            if self.url is not None and getattr(self, key):
                raise problem("only a `command:` server takes this; use `headers:`", key)
        if self.oauth is not None and not self.may_log_in:
            raise problem("needs a `url:` with no login in it, and no `Authorization`", "oauth")
        return self
