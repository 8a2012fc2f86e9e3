"""What goes through the proxy in one launch, and what does not."""

import secrets
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from revise_proxy.config.basic_variables import basics_in
from revise_proxy.config.network import Network, is_loopback, sparing
from revise_proxy.core.values import JsonObject
from revise_proxy.discovery import PROFILES, PluginGroup, require_subclass
from revise_proxy.setup.launcher import (
    ENTRY_POINTS,
    Found,
    Launcher,
    LaunchError,
    StepAside,
    Wiring,
)

LAUNCHERS = PluginGroup(ENTRY_POINTS, lambda found: require_subclass(found, Launcher))

_NEW_PROXY_SECONDS = 20  # It takes a few, and many more on a busy machine.

# Takes the found servers, and gives the fields of a `Plan`.
Planner = Callable[[dict[str, JsonObject]], JsonObject]


def launcher_class(program: str, agent: str | None) -> type[Launcher]:
    """The launcher of the named agent, or else of the program, or the generic one.

    Raises `PluginError` if that agent's adapter is broken: falling back to the generic launcher
    would run the agent without its hooks.
    """
    launcher = LAUNCHERS.load(agent or Path(program).stem)
    if launcher is None and agent not in (None, "generic"):
        known = [*dict(LAUNCHERS.load_all()), "generic"]
        raise LaunchError(f"no agent is named {agent!r}; use one of: {', '.join(known)}")
    if launcher is not None and "profile" in vars(launcher):
        PROFILES.load(launcher.name)  # The proxy would skip a broken one, and refuse its hooks.
    return launcher or Launcher


def launcher_for(command: Sequence[str], agent: str | None) -> Launcher:
    return launcher_class(command[0], agent)(command)


@dataclass(frozen=True, slots=True)
class Plan:
    """The proxy's view of what a launcher found."""

    unversioned: str | None  # why files cannot be undone
    replicas: Sequence[str] = ()  # the config's model servers, which take the place of the agent's
    configured: Sequence[str] = ()  # the config's MCP servers
    problems: Sequence[str] = ()  # why some of those will not work yet
    routed: dict[str, JsonObject] = field(default_factory=dict)  # found servers, with their presets
    own_entries: Sequence[str] = ()  # found servers that already start `revise-proxy mcp`
    direct: dict[str, str] = field(
        default_factory=dict
    )  # found servers that it cannot take, and why


@dataclass(frozen=True, slots=True)
class PreparedLaunch:
    """What the launcher found, combined with the config: all that `run` needs to start an agent."""

    id: str
    key: str
    launcher: Launcher
    found: Found  # with only what is to be routed left in its `models` and `servers`
    plan: Plan
    servers: list[str]  # the MCP servers to route through the proxy
    is_impatient: bool = False  # The agent might give up on a server before a new proxy is up.

    @classmethod
    def make(
        cls, launcher: Launcher, planner: Planner, model_route: bool = True
    ) -> "PreparedLaunch":
        replaced = bool(Plan(**planner({})).replicas)
        found = launcher.find(replaced)
        found.network = found.network or Network.of(launcher.env)
        _refuse_to_nest(found, launcher.env.get("REVISE_URL"))
        plan = Plan(**planner(found.servers))
        limits = [server.get("startup_timeout") for server in found.servers.values()]
        is_impatient = any(limit < _NEW_PROXY_SECONDS for limit in filter(None, limits))
        if not model_route:
            found.direct_models = dict.fromkeys(found.models or ["default"], "--no-model-route")
            found.models = {}
        for provider, url in found.models.items():
            if urlsplit(url).scheme not in ("http", "https") or not urlsplit(url).hostname:
                raise LaunchError(f"the agent's base URL for {provider} is not a URL; mend it")
        found.servers = {name: _in_this_shell(each, launcher) for name, each in plan.routed.items()}
        found.direct |= plan.direct
        _leave_what_is_out_of_reach(found, found.network, replaced)

        # An entry of the user's may offer all of the config's servers, which must not come twice.
        added = plan.configured if launcher.finds_servers and not plan.own_entries else ()
        servers = [*found.servers, *added]
        if found.no_routed_servers:
            found.direct |= dict.fromkeys(servers, found.no_routed_servers)
            found.servers, servers = {}, []
        found.direct = {name: why for name, why in found.direct.items() if name not in servers}
        launch_id, key = f"{launcher.name}-{secrets.token_hex(3)}", secrets.token_hex(20)
        return cls(launch_id, key, launcher, found, plan, servers, is_impatient)

    @property
    def starts_early(self) -> bool:
        """Whether the agent may start before a new proxy is up, and still miss no MCP tool."""
        launcher = self.launcher
        can_wait = launcher.takes_late_tools and launcher.hooks and not launcher.headless
        return (can_wait and not self.is_impatient) or not self.servers

    @property
    def spec(self) -> JsonObject:
        """The body of the request that registers this launch with the proxy."""
        launcher, found = self.launcher, self.found
        return {
            "key": self.key,
            "agent": launcher.name,
            "hooks": launcher.hooks,
            "many_folders": launcher.many_folders,
            "models": found.models,
            "servers": found.servers,
            "routed": [*self.servers, *self.plan.own_entries] if launcher.finds_servers else None,
            "awaited": self.servers if self.starts_early else [],
            "direct": list(found.direct),
            "network": found.network and asdict(found.network),
            "model_headers": found.model_headers,
            "gaps": dict(self._gaps()),
        }

    def wire(self, url: str, scratch: Path, is_early: bool = False) -> None:
        """`is_early` is true if the agent is to start before the proxy is up."""
        ours = {"REVISE_URL": url, "REVISE_KEY": self.key}
        self.launcher.env |= ours | sparing(url, self.launcher.env)
        models, seconds = list(self.found.models), _NEW_PROXY_SECONDS if is_early else 0
        self.launcher.wire(Wiring(url, self.key, self.servers, models, scratch, ours, seconds))

    def summary(self) -> str:
        """The line that tells the user what the proxy covers in this launch."""
        line = f"revise-proxy covers {'; '.join(self._covered()) or 'nothing'}."
        if gaps := dict(self._gaps()):
            line += f" Not covered: {describe_gaps(gaps)}."
        if self.plan.problems:
            line += f" Warning: {'; '.join(self.plan.problems)}."
        return line

    def _covered(self) -> Iterator[str]:
        hooks, models = self.launcher.hooks, self.found.models
        if models:
            hosts = dict.fromkeys(_host(url) for url in self.plan.replicas or models.values())
            yield f"the model at {', '.join(hosts)}"
        if hooks or models:
            yield "built-in tools"
        if hooks:
            yield "what you type"
        if names := [*self.servers, *self.plan.own_entries]:
            yield f"MCP {', '.join(names)}"

    def _gaps(self) -> Iterator[tuple[str, str]]:
        """Each part that is not covered, and why."""
        found = self.found
        if found.models:
            yield from ((f"the model of {name}", why) for name, why in found.direct_models.items())
        else:
            reasons = "; ".join(dict.fromkeys(found.direct_models.values()))
            yield "the model", reasons or "it is not reached by a base URL we know"
        if not self.launcher.hooks:
            yield "what you type, until it is sent", self.launcher.no_hooks
        for name, reason in found.direct.items():
            yield f"MCP {name}", f"{reason}; {self._fencing()}"
        if not self.launcher.finds_servers:
            yield "MCP", "point it at $REVISE_MCP_URL"
        if self.plan.unversioned and not (self.launcher.many_folders and self.launcher.hooks):
            yield "undoing files", self.plan.unversioned

    def _fencing(self) -> str:
        """How a stale call to an unrouted server is stopped."""
        if self.launcher.hooks:
            return "fenced by hooks"
        if self.found.models:
            return "fenced in the model's reply"
        return "not fenced"


def describe_gaps(gaps: dict[str, str]) -> str:
    """Parts that share a reason are named together."""
    parts: dict[str, list[str]] = {}
    for part, reason in gaps.items():
        parts.setdefault(reason, []).append(part)
    return "; ".join(f"{', '.join(names)} ({reason})" for reason, names in parts.items())


def _refuse_to_nest(found: Found, outer_url: str | None) -> None:
    """Each request would pass the proxy twice, as two agents' requests in one session."""
    if outer_url and any(url.startswith(f"{outer_url}/") for url in found.models.values()):
        raise StepAside("another `run` started it, and already has its model")


def _in_this_shell(server: JsonObject, launcher: Launcher) -> JsonObject:
    if "url" in server:
        return server
    return server | {"env": basics_in(launcher.env) | server.get("env", {})}


def _leave_what_is_out_of_reach(found: Found, network: Network, replaced: bool) -> None:
    for name, url in list(found.models.items()):
        if not replaced and (obstacle := network.obstacle_to(url)):
            del found.models[name]
            found.direct_models[name] = obstacle
    for name, server in list(found.servers.items()):
        if "url" in server and (obstacle := network.obstacle_to(server["url"])):
            del found.servers[name]
            found.direct[name] = obstacle


def _host(url: str) -> str:
    parts = urlsplit(url)
    host = parts.hostname or ""
    return f"{host}:{parts.port}" if parts.port and is_loopback(host) else host
