"""What goes through the proxy in one launch, and what does not."""

import secrets
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from pydantic import TypeAdapter, ValidationError

from revise_proxy.config.addresses import Url
from revise_proxy.config.load import Settings
from revise_proxy.config.network import is_loopback
from revise_proxy.config.server import ServerConfig, ServerName
from revise_proxy.core.values import JsonObject
from revise_proxy.discovery import PROFILES, PluginGroup, require_subclass
from revise_proxy.policy import presets
from revise_proxy.setup.importing import is_the_proxy, preset_by_package
from revise_proxy.setup.launcher import ENTRY_POINTS, Found, Launcher, LaunchError, Wiring
from revise_proxy.workspace.workspace import objection_to

_SERVERS = TypeAdapter(dict[ServerName, ServerConfig])
_LAUNCHERS = PluginGroup(ENTRY_POINTS, lambda found: require_subclass(found, Launcher))


def launcher_for(command: Sequence[str], agent: str | None) -> Launcher:
    """The launcher of the named agent, or else of the command's program, or the generic one.

    Raises `PluginError` if that agent's adapter is broken: falling back to the generic launcher
    would run the agent without its hooks.
    """
    launcher = _LAUNCHERS.load(agent or Path(command[0]).stem)
    if launcher is not None:
        PROFILES.load(launcher.profile.name)  # The proxy would skip a broken one, and refuse hooks.
        return launcher(command)
    if agent not in (None, "generic"):
        known = [*dict(_LAUNCHERS.load_all()), "generic"]
        raise LaunchError(f"no agent is named {agent!r}; use one of: {', '.join(known)}")
    return Launcher(command)


@dataclass(frozen=True, slots=True)
class PreparedLaunch:
    """What the launcher found, combined with the config: all that `run` needs to start an agent."""

    id: str
    key: str
    launcher: Launcher
    found: Found
    replicas: tuple[str, ...]
    servers: list[str]  # the MCP servers to route through the proxy
    own_entries: list[str]  # the agent's entries that already start `revise-proxy mcp`
    unversioned: str | None  # why files cannot be undone

    @classmethod
    def make(cls, launcher: Launcher, settings: Settings) -> "PreparedLaunch":
        replicas, configured = settings.config.model.replicas, settings.servers
        found, own_entries = launcher.find(replaced=bool(replicas)), []
        for provider, base in found.models.items():
            _check_model(provider, base)
        for name, server in list(found.servers.items()):
            del found.servers[name]
            if name in configured:
                continue
            if not _is_usable(name, server):
                found.direct[name] = "the proxy cannot use its name or settings"
            elif is_the_proxy(server):
                own_entries.append(name)
            else:
                preset = presets.detect(name) or preset_by_package(server) or "none"
                found.servers[name] = server | {"preset": preset, "timeout": "never"}
        # An entry of the user's may offer all of the config's servers, which must not come twice.
        added = configured if launcher.finds_servers and not own_entries else {}
        for name in added:
            found.direct.pop(name, None)
        launch_id, key = f"{launcher.profile.name}-{secrets.token_hex(3)}", secrets.token_hex(20)
        unversioned = objection_to(settings.home.root) if settings.config.workspace else None
        routed = [*found.servers, *added]
        return cls(launch_id, key, launcher, found, replicas, routed, own_entries, unversioned)

    @property
    def spec(self) -> JsonObject:
        """The body of the request that registers this launch with the proxy."""
        launcher = self.launcher
        return {
            "key": self.key,
            "agent": launcher.profile.name,
            "hooks": launcher.hooks,
            "models": self.found.models,
            "servers": self.found.servers,
            "routed": self.servers + self.own_entries if launcher.finds_servers else None,
            "direct": list(self.found.direct),
        }

    def wire(self, url: str, scratch: Path) -> None:
        env = self.launcher.env
        self.launcher.wire(Wiring(url, self.key, self.servers, list(self.found.models), scratch))
        env |= {"REVISE_URL": url, "REVISE_KEY": self.key}
        if any(name.lower() in ("http_proxy", "https_proxy", "all_proxy") for name in env):
            exempt = [env.get("NO_PROXY") or env.get("no_proxy"), urlsplit(url).hostname]
            env |= dict.fromkeys(("NO_PROXY", "no_proxy"), ",".join(filter(None, exempt)))

    def summary(self) -> str:
        """The line that tells the user what the proxy covers in this launch."""
        line = f"revise-proxy covers {'; '.join(self._covered()) or 'nothing'}."
        if missed := "; ".join(self._not_covered()):
            line += f" Not covered: {missed}."
        return line

    def _covered(self) -> Iterator[str]:
        hooks, models = self.launcher.hooks, self.found.models
        if models:
            hosts = dict.fromkeys(_host(url) for url in self.replicas or models.values())
            yield f"the model at {', '.join(hosts)}"
        if hooks or models:
            yield "built-in tools"
        if hooks:
            yield "what you type"
        if names := self.servers + self.own_entries:
            yield f"MCP {', '.join(names)}"

    def _not_covered(self) -> Iterator[str]:
        if not self.found.models:
            yield "the model (it is not reached by a base URL we know)"
        if not self.launcher.hooks:
            yield "what you type, until it is sent (no hooks)"
        for name, reason in self.found.direct.items():
            yield f"MCP {name} ({reason}; {self._fencing()})"
        if not self.launcher.finds_servers:
            yield "MCP (point it at $REVISE_MCP_URL)"
        if self.unversioned:
            yield f"undoing files ({self.unversioned})"

    def _fencing(self) -> str:
        """How a stale call to an unrouted server is stopped."""
        if self.launcher.hooks:
            return "fenced by hooks"
        if self.found.models:
            return "fenced in the model's reply"
        return "not fenced"


def _is_usable(name: str, server: JsonObject) -> bool:
    try:
        _SERVERS.validate_python({name: server})
    except ValidationError:
        return False
    return "." not in name  # Agents' settings take a dot for a separator.


def _check_model(provider: str, base: str) -> None:
    try:
        TypeAdapter(Url).validate_python(base)
    except ValidationError:
        raise LaunchError(f"the agent's base URL for {provider} is not a URL; mend it") from None


def _host(url: str) -> str:
    parts = urlsplit(url)
    host = parts.hostname or ""
    return f"{host}:{parts.port}" if parts.port and is_loopback(host) else host
