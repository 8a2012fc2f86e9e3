"""What the config means for one launch, and which of the agent's servers the proxy can take.

With no proxy up, `run` calls this itself. So the config's models are imported only when needed.
"""

from typing import TYPE_CHECKING

from revise_proxy.config.known_servers import is_the_proxy, preset_by_package
from revise_proxy.config.logins import Logins
from revise_proxy.config.paths import Home
from revise_proxy.core.values import JsonObject
from revise_proxy.workspace.roots import objection_to

if TYPE_CHECKING:
    from revise_proxy.config.load import Settings


def plan_launch(
    home: Home, settings: "Settings | None", found: dict[str, JsonObject]
) -> JsonObject:
    """The fields of a `Plan`, for the servers found in an agent's settings. None is no config."""
    plan: JsonObject = {"unversioned": objection_to(home.root)}
    if settings is not None:
        plan |= _from_the_config(settings)
        found = {name: server for name, server in found.items() if name not in settings.servers}
    if found:
        plan |= _sorted(found)
    return plan


def _from_the_config(settings: "Settings") -> JsonObject:
    from revise_proxy.tools.health import standing_problem

    problems = (standing_problem(*server, Logins()) for server in settings.servers.items())
    plan: JsonObject = {
        "replicas": list(settings.config.model.replicas),
        "configured": list(settings.servers),
        "problems": list(filter(None, problems)),
    }
    if not settings.config.workspace:
        plan["unversioned"] = None  # The user has chosen that.
    return plan


def _sorted(found: dict[str, JsonObject]) -> JsonObject:
    from pydantic import TypeAdapter, ValidationError

    from revise_proxy.config.server import ServerConfig, ServerName
    from revise_proxy.policy import presets

    shape = TypeAdapter(dict[ServerName, ServerConfig])

    def is_usable(name: str, server: JsonObject) -> bool:
        try:
            shape.validate_python({name: server})
        except ValidationError:
            return False
        return "." not in name  # Agents' settings take a dot for a separator.

    routed, own_entries, direct = {}, [], {}
    for name, server in found.items():
        if not is_usable(name, server):
            direct[name] = "the proxy cannot use its name or settings"
        elif is_the_proxy(server):
            own_entries.append(name)
        else:
            preset = presets.detect(name) or preset_by_package(server) or "none"
            routed[name] = server | {"preset": preset, "timeout": "never", "has_its_basics": True}
    return {"routed": routed, "own_entries": own_entries, "direct": direct}
