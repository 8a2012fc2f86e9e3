"""The shape of `revise.yaml`."""

import re
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    PlainSerializer,
    SecretStr,
    WithJsonSchema,
    model_validator,
)

from revise_proxy.config.addresses import Key, RequiredKey, Url
from revise_proxy.config.limits import LimitsConfig
from revise_proxy.config.model import ModelConfig
from revise_proxy.config.server import ServerConfig, ServerName
from revise_proxy.policy.commands import Commands
from revise_proxy.policy.fields import (
    Duration,
    DurationOrNever,
    Section,
    Size,
    as_list,
    one_of,
    problem,
)
from revise_proxy.policy.forbid import mistake_in
from revise_proxy.policy.rules import Rule, Rules, check_table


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
            "the agent runs this tool itself, so it cannot be staged; use `approve: true`, "
            "or stage a shell command under `commands:`"
        )
    if any(rule.undo or rule.cache for rule in rules):
        raise problem("the agent runs this tool itself, so remove its `undo:` and `cache:`")
    return rules


def _well_formed(rule: str) -> str:
    if mistake := mistake_in(rule):
        raise problem(mistake)
    return rule


def _none_for_none(value: Any) -> Any:
    return None if isinstance(value, str) and value.strip().lower() == "none" else value


ForbidRule = Annotated[str, AfterValidator(_well_formed)]
TenantName = Annotated[str, AfterValidator(_tenant_name)]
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
    commands: Commands = {}
    """Rules for shell commands, in every agent."""
    forbid: Annotated[
        tuple[ForbidRule, ...], BeforeValidator(as_list, json_schema_input_type=str | list[str])
    ] = ()
    """Rules as `revise-proxy forbid` takes them."""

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
