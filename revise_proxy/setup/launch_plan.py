"""What goes through the proxy in one launch, and what does not."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path
from urllib.parse import urlsplit

from pydantic import TypeAdapter, ValidationError

from revise_proxy.config.load import Settings
from revise_proxy.config.network import is_loopback
from revise_proxy.config.schema import ServerConfig, ServerName, Url
from revise_proxy.core.values import JsonObject
from revise_proxy.policy import presets
from revise_proxy.setup.importing import is_the_proxy, preset_by_package
from revise_proxy.setup.launcher import ENTRY_POINTS, Found, Launcher, LaunchError, Wiring
from revise_proxy.workspace.workspace import objection_to

_SERVERS = TypeAdapter(dict[ServerName, ServerConfig])


def launcher_for(command: Sequence[str], agent: str | None) -> Launcher:
    known = {point.name: point for point in entry_points(group=ENTRY_POINTS)}
    if agent not in (None, "generic", *known):
        raise LaunchError(f"no agent is named {agent!r}; use one of: {', '.join(known)}, generic")
    point = known.get(agent or Path(command[0]).stem)
    launcher: Launcher = (point.load() if point else Launcher)(command)
    return launcher


@dataclass(frozen=True, slots=True)
class LaunchPlan:
    id: str
    key: str
    launcher: Launcher
    found: Found
    replicas: tuple[str, ...]
    servers: list[str]  # to be pointed at the proxy
    own_entries: list[str]  # those that the user has pointed at it already
    unversioned: str | None  # why files cannot be undone

    @classmethod
    def make(cls, launcher: Launcher, settings: Settings) -> "LaunchPlan":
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
        hooks, models, direct = self.launcher.hooks, self.found.models, self.found.direct
        hosts = dict.fromkeys(_host(url) for url in self.replicas or models.values())
        covered = [f"the model at {', '.join(hosts)}"] if models else []
        covered += ["built-in tools"] if hooks or models else []
        covered += ["what you type"] if hooks else []
        covered += [f"MCP {', '.join(names)}"] if (names := self.servers + self.own_entries) else []
        without_hooks = "fenced in the model's reply" if models else "not fenced"
        fenced = "fenced by hooks" if hooks else without_hooks
        missed = [] if models else ["the model (it is not reached by a base URL we know)"]
        missed += [] if hooks else ["what you type, until it is sent (no hooks)"]
        missed += [f"MCP {name} ({why}; {fenced})" for name, why in direct.items()]
        missed += [] if self.launcher.finds_servers else ["MCP (point it at $REVISE_MCP_URL)"]
        missed += [f"undoing files ({self.unversioned})"] if self.unversioned else []
        line = f"revise-proxy covers {'; '.join(covered) or 'nothing'}."
        return f"{line} Not covered: {'; '.join(missed)}." if missed else line


def _is_usable(name: str, server: JsonObject) -> bool:
    try:
        _SERVERS.validate_python({name: server})
    except ValidationError:
        return False
    return "." not in name  # which agents' settings take for a separator


def _check_model(provider: str, base: str) -> None:
    try:
        TypeAdapter(Url).validate_python(base)
    except ValidationError:
        raise LaunchError(f"the agent's base URL for {provider} is not a URL; mend it") from None


def _host(url: str) -> str:
    parts = urlsplit(url)
    host = parts.hostname or ""
    return f"{host}:{parts.port}" if parts.port and is_loopback(host) else host
