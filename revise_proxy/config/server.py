"""One entry under `servers:` in `revise.yaml`."""

import re
from pathlib import Path
from typing import Annotated, ClassVar, Self

from pydantic import (
    AfterValidator,
    Field,
    SecretStr,
    StrictBool,
    WithJsonSchema,
    model_validator,
)

from revise_proxy.config.addresses import Url
from revise_proxy.core.revisions import INSTRUCTIONS
from revise_proxy.policy import presets
from revise_proxy.policy.fields import (
    Duration,
    DurationOrNever,
    Section,
    Size,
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


class ServerConfig(Section):
    command: Annotated[str, Field(min_length=1)] | None = None
    args: tuple[str, ...] = ()
    env: dict[str, SecretStr] = {}
    cwd: Path = Path()
    """Where the command runs. The default is this file's folder."""
    url: Url | None = None
    headers: dict[str, SecretStr] = {}
    type: Annotated[str, one_of("stdio", "http", "streamable-http", "sse")] | None = None
    """Needed only as `sse`, for a server that speaks the old HTTP+SSE transport."""
    disabled: StrictBool = False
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

    never_empty: ClassVar = {"default": "give it an effect, or remove the key"}

    def policy(self, name: str) -> Policy:
        preset = self.preset or presets.detect(name)
        if preset is None or preset == "none":
            return Policy(self.tools, self.default)
        return Policy(self.tools, self.default, preset, presets.load_preset(preset))

    @model_validator(mode="after")
    def _check_transport(self) -> Self:
        if self.command is None and self.url is None:
            raise problem("needs a `command:` to start, or a `url:` to reach")
        if self.command is not None and self.url is not None:
            raise problem("a server has a `command:` or a `url:`, not both; remove one", "url")
        if self.command is not None and self.headers:
            raise problem("only a `url:` server takes headers; use `env:`", "headers")
        if self.url is not None and (self.args or self.env):
            key = "args" if self.args else "env"
            raise problem("only a `command:` server takes this; use `headers:`", key)
        return self
