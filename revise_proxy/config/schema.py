"""The shape of `revise.yaml`."""

import re
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    SecretStr,
    StrictBool,
    WithJsonSchema,
    model_validator,
)

from revise_proxy.config.limits import LimitsConfig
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
from revise_proxy.policy.rules import EffectField, Rule, Rules, check_table

RESERVED_ARTIFACTS = (INSTRUCTIONS, FILE)


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def _address(value: Any) -> Address:
    match = re.fullmatch(r"(?:(\[[0-9a-fA-F:]+\]|[\w.-]*):)?(\d{1,5})", str(value).strip())
    if match is None or int(match[2]) > 65535:
        raise problem(f"{value!r} is not an address; write it like `127.0.0.1:8710`")
    return Address((match[1] or "127.0.0.1").strip("[]"), int(match[2]))


def _url(value: str) -> str:
    try:
        parts = urlsplit(value.strip())
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise problem("is not a URL; write it like `http://127.0.0.1:30000`")
    return value.strip()


def _key(value: SecretStr | None) -> SecretStr | None:
    if value is not None and not re.fullmatch(r"[!-~]*", value.get_secret_value()):
        raise problem("has a space, a line break or a character outside ASCII; remove it")
    return value or None


def _server_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w.@ -]*", name):
        raise problem("is not a usable name; use letters, digits, `_`, `-` and `.`")
    if name in RESERVED_ARTIFACTS:
        raise problem("is the name of a built-in artifact; call the server something else")
    return name


def _tenant_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.@-]{0,63}", name):
        raise problem("is not a usable name; use up to 64 letters, digits and `_.@-`")
    return name


def _journal(value: SecretStr | None) -> SecretStr | None:
    if value is None or value.get_secret_value().strip().lower() == "sqlite":
        return None
    if not value.get_secret_value().startswith(("postgresql://", "postgres://")):
        raise problem("write `sqlite`, or a URL like `postgresql://user:password@host/database`")
    return value


def _for_a_builtin(rules: tuple[Rule, ...]) -> tuple[Rule, ...]:
    if any(rule.effect == "staged" for rule in rules):
        raise problem(
            "the agent runs this tool itself, so it cannot be staged; use `approve: true`"
        )
    if any(rule.undo or rule.cache for rule in rules):
        raise problem("the agent runs this tool itself, so remove its `undo:` and `cache:`")
    return rules


def _none_for_none(value: Any) -> Any:
    return None if isinstance(value, str) and value.strip().lower() == "none" else value


ServerName = Annotated[str, AfterValidator(_server_name)]
TenantName = Annotated[str, AfterValidator(_tenant_name)]
Url = Annotated[str, AfterValidator(_url)]
Key = Annotated[SecretStr | None, AfterValidator(_key)]
RequiredKey = Annotated[SecretStr, Field(min_length=1), AfterValidator(_key)]
Preset = Annotated[
    str, one_of(*presets.NAMES, "none"), WithJsonSchema({"enum": [*presets.NAMES, "none"]})
]
Listen = Annotated[
    Address,
    BeforeValidator(_address),
    PlainSerializer(str),
    WithJsonSchema({"type": ["string", "integer"]}),
]


class KeysConfig(Section):
    agent: Key = None
    """Opens the model and MCP routes. Generated if omitted."""
    user: Key = None
    """Opens the control routes. Generated if omitted."""
    metrics: Key = None
    """Opens `/metrics` alone, which the user key also does."""

    @model_validator(mode="after")
    def _check_distinct(self) -> Self:
        if self.user is not None and self.user == self.agent:
            raise problem("is also the agent's key, so it could judge itself; change one", "user")
        return self


class ModelConfig(Section):
    kind: Annotated[Literal["sglang", "generic"], one_of("sglang", "generic")] = "sglang"
    """`generic` is any compatible API. It is aborted by closing the connection."""
    replicas: Annotated[
        tuple[Url, ...], BeforeValidator(as_list, json_schema_input_type=str | list[str])
    ] = ()
    api_key: Key = None
    """Sent to the replicas. If omitted, the client's own credentials are passed on."""
    admin_key: Key = None
    """SGLang's `--admin-api-key`, which its abort route then needs."""
    corrections: Annotated[
        Literal["auto", "message", "inline"], one_of("auto", "message", "inline")
    ] = "auto"
    """How the proxy's text joins a prompt. `inline` adds to the last message, for chat templates
    that insist on alternating roles. `auto` does so only to keep the turn's reasoning."""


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


class SnapshotsConfig(Section):
    keep_for: Duration = 14 * 86400.0
    """How long a step can be undone or restored."""
    max_size: Size = 4 * 2**30
    """Of all versions together. Beyond it, the oldest steps are pruned."""
    max_file: Size = 8 * 2**20
    """A larger file is not versioned."""


class TenantKeys(Section):
    agent: RequiredKey
    user: RequiredKey


class TenantConfig(Section):
    keys: TenantKeys
    servers: dict[ServerName, ServerConfig] = {}
    """Its own servers. One with the name of a common server takes that one's place, whole."""


class TelemetryConfig(Section):
    logs: Annotated[Literal["text", "json"], one_of("text", "json")] = "text"
    otlp: Url | None = None
    """An OpenTelemetry collector that takes OTLP over HTTP."""


class Config(Section):
    listen: Listen | None = None
    """The default is a free loopback port, which is recorded in the state folder."""
    hosts: tuple[str, ...] = ()
    """Further names by which a proxy on loopback may be called, such as a load balancer's."""
    state_dir: Path | None = None
    """Where the journal and the keys live. The default is in the user's state folder."""
    journal: Annotated[SecretStr | None, AfterValidator(_journal)] = None
    """`sqlite`, in the state folder; or the URL of a PostgreSQL database that proxies share."""
    lease: Duration = 10.0
    """With PostgreSQL, how long a session waits for a proxy that has gone silent."""
    keys: KeysConfig = KeysConfig()
    tenants: dict[TenantName, TenantConfig] = {}
    """Each has keys and sessions of its own."""
    telemetry: TelemetryConfig = TelemetryConfig()
    model: ModelConfig = ModelConfig()
    workspace: Annotated[Path | None, BeforeValidator(_none_for_none)] = Path()
    """The folder whose files are versioned, and that `file:` paths start from; or `none`."""
    snapshots: SnapshotsConfig = SnapshotsConfig()
    limits: LimitsConfig = LimitsConfig()
    review: Annotated[Literal["model", "drop", "none"], one_of("model", "drop", "none")] = "model"
    """Who judges the effects that a correction holds."""
    messages: Annotated[Literal["judge", "correct"], one_of("judge", "correct")] = "judge"
    """With `correct`, every message typed during a turn cuts the reply, except an addition."""
    review_timeout: Duration = 30.0
    """How long the agent's next request waits for the review and for undos."""
    commit: Annotated[Literal["turn", "manual"], one_of("turn", "manual")] = "turn"
    """Whether staged calls are sent when the turn ends, or only on the user's word."""
    commit_after_idle: DurationOrNever = None
    """With MCP alone, commit once the agent has made no call for this long."""
    servers: dict[ServerName, ServerConfig] = {}
    agent_tools: Annotated[
        dict[str, Annotated[Rules, AfterValidator(_for_a_builtin)]], AfterValidator(check_table)
    ] = {}
    """Rules for the agent's built-in tools, by the agent's own names."""

    never_empty: ClassVar = {
        "commit": "write `turn` or `manual`",
        "review": "write `model`, `drop` or `none`",
    }

    @model_validator(mode="after")
    def _check_gateway(self) -> Self:
        if not self.tenants and self.journal is None:
            return self
        if self.workspace is not None and "workspace" in self.model_fields_set:
            raise problem("a gateway cannot see its users' files; write `none`", "workspace")
        object.__setattr__(self, "workspace", None)
        return self
