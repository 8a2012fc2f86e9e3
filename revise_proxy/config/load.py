"""From a file to checked settings, or to one error that names the line and the fix."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from pydantic import SecretStr, ValidationError
from pydantic_core import ErrorDetails

from revise_proxy.config.document import Document
from revise_proxy.config.errors import ConfigError
from revise_proxy.config.expansion import expanded_config
from revise_proxy.config.lasting import AcceptedConfig
from revise_proxy.config.loosening import may_loosen
from revise_proxy.config.paths import Home, find_document
from revise_proxy.config.powers import Power
from revise_proxy.config.schema import Config
from revise_proxy.config.server import ServerConfig
from revise_proxy.config.trust import allowed_part, names_of
from revise_proxy.core.values import JsonObject
from revise_proxy.policy.matching import Policy

_MAPPING = "must be a mapping; put `key: value` lines under it"
_ADVICE = {
    "missing": "is required; add it",
    "dict_type": _MAPPING,
    "model_type": _MAPPING,
    "tuple_type": "must be a list; write it like `[one, two]`",
    "string_type": "must be text; put it in quotes",
    "string_too_short": "is empty; give it a value",
    "too_short": "is empty; give it a value",
    "path_type": "must be a path; put it in quotes",
    "bool_type": "must be `true` or `false`, without quotes",
}


@dataclass(frozen=True)
class Settings:
    """A config, and the places that its relative paths resolve to."""

    config: Config
    home: Home
    stamp: tuple[int, ...] | None = None  # of the file that it was loaded from
    written: JsonObject = field(default_factory=dict, repr=False)  # `config`, as the file had it
    held_edit: bool = False  # the file has an agent's edit, and `config` is from before that
    unasked: tuple[Power, ...] = field(default=(), repr=False)  # in the file, and not in force
    guarded: bool = False  # Only the powers that the user allows were taken from the file.

    @property
    def notice(self) -> str | None:
        """For the user, if the file is not what is in force."""
        if self.unasked:
            return (
                f"{self.home.config_file.name} came with this repository, and you have not allowed "
                f"its {names_of(self.unasked)} yet. `revise-proxy accept` shows that, and loads it"
            )
        if not self.held_edit:
            return None
        return (
            f"{self.home.config_file.name} changed during an agent's step, so its old settings "
            "stay in force. `revise-proxy accept` shows the edit, and takes it on"
        )

    @property
    def configured_keys(self) -> tuple[str | None, str | None]:
        agent, user = self.config.keys.agent, self.config.keys.user
        return (
            agent.get_secret_value() if agent else None,
            user.get_secret_value() if user else None,
        )

    def tenant_keys(self, tenant: str) -> tuple[str, str]:
        keys = self.config.tenants[tenant].keys
        return keys.agent.get_secret_value(), keys.user.get_secret_value()

    @cached_property
    def servers(self) -> dict[str, ServerConfig]:
        return {name: server for name, server in self.config.servers.items() if not server.disabled}

    def policy(self, server: str) -> Policy:
        return self.config.servers[server].policy(server)

    def of_tenant(self, tenant: str) -> "Settings":
        """As one tenant has them. The proxy's own keys belong to the tenant with no name."""
        if not tenant:
            return self
        servers = self.config.servers | self.config.tenants[tenant].servers
        return replace(self, config=self.config.model_copy(update={"servers": servers}))


def load_settings(file: Path | None = None, *, found: bool = False) -> Settings:
    """Load `file`, or else `revise.yaml` if there is one. An agent's edit may be left out.

    If the file was `found` for the user, so are the powers that they have not allowed.
    """
    document = find_document(file)
    withheld = None
    if found:
        document, withheld = allowed_part(document)
    config, home = _checked(document), Home.of(document, found)
    settings = Settings(config, home, home.config_stamp(), document.data)
    if withheld is not None:
        settings = replace(settings, unasked=withheld.unasked, guarded=True)
    written = AcceptedConfig.of(home.config_file).read()
    if written is None:
        return settings
    earlier = Document(document.file, written)
    if found:
        earlier, _ = allowed_part(earlier)
    accepted = _checked(earlier)
    if not may_loosen(accepted, config):
        return settings
    if Home.of(earlier) != home:  # the project's rules and keys would be left behind
        raise ConfigError(
            f"{document.file}: `workspace` or `state_dir` changed during an agent's step; "
            "put it back, or run `revise-proxy accept`"
        )
    return replace(settings, config=accepted, written=earlier.data, held_edit=True)


def _checked(document: Document) -> Config:
    data = expanded_config(document)
    data.pop("$schema", None)
    servers_key = "servers"
    if "mcpServers" in data:
        if "servers" in data:
            raise document.error(("mcpServers",), "is another name for `servers`; merge the two")
        servers_key, data["servers"] = "mcpServers", data.pop("mcpServers")
    try:
        config = Config.model_validate(data)
    except ValidationError as invalid:
        raise _explain(invalid.errors()[0], document, servers_key) from None
    _check_keys_differ(config, document)
    return config


def resolved(settings: Settings) -> JsonObject:
    """The config with its defaults and paths filled in, and its secrets masked."""
    shown = settings.config.model_dump(mode="json", exclude_none=True)
    shown["state_dir"] = str(settings.home.state_dir)
    shown["workspace"] = str(settings.home.root) if settings.config.workspace else "none"
    for name, server in settings.config.servers.items():
        written = server.model_dump(mode="json", exclude_defaults=True)
        if server.command is not None:
            written["cwd"] = str(settings.home.folder / server.cwd)
        shown["servers"][name] = written
    return shown


def _check_keys_differ(config: Config, document: Document) -> None:
    """A key says whose a request is, and what it may do. So it can have only one meaning."""
    sections = {("keys",): config.keys} | {
        ("tenants", name, "keys"): tenant.keys for name, tenant in config.tenants.items()
    }
    seen: dict[SecretStr, str] = {}
    for place, section in sections.items():
        for role, key in section:
            path = (*place, role)
            if key in seen:
                raise document.error(path, f"is the same as `{seen[key]}`; give each its own value")
            if key is not None:
                seen[key] = ".".join(path)


def _explain(error: ErrorDetails, document: Document, servers_key: str) -> ConfigError:
    path = [key for key in error["loc"] if key != "[key]"]
    if key := error.get("ctx", {}).get("key"):
        path.append(key)
    if path[:1] == ["servers"]:
        path[0] = servers_key
    return document.error(tuple(path), _ADVICE.get(error["type"], error["msg"]))
