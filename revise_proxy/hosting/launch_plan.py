"""What the config means for one launch, and which of the agent's servers the proxy can take.

`run` asks a proxy that is up, since importing the config's models would double its start-up time.
With no proxy up, it calls `plan_launch` itself.
"""

from typing import Any

from pydantic import TypeAdapter, ValidationError

from revise_proxy.config.addresses import Url
from revise_proxy.config.known_servers import is_the_proxy, preset_by_package
from revise_proxy.config.load import Settings
from revise_proxy.config.server import ServerConfig, ServerName
from revise_proxy.core.values import JsonObject
from revise_proxy.policy import presets
from revise_proxy.workspace.workspace import objection_to

_SERVERS = TypeAdapter(dict[ServerName, ServerConfig])
_URL = TypeAdapter(Url)


def plan_launch(
    settings: Settings, models: dict[str, str], servers: dict[str, JsonObject]
) -> JsonObject:
    """Judge the models and servers found in an agent's settings. `Plan` describes the keys."""
    routed, own_entries, direct = {}, [], {}
    for name, server in servers.items():
        if name in settings.servers:
            continue
        # Agents' settings take a dot for a separator.
        if "." in name or not _fits(_SERVERS, {name: server}):
            direct[name] = "the proxy cannot use its name or settings"
        elif is_the_proxy(server):
            own_entries.append(name)
        else:
            preset = presets.detect(name) or preset_by_package(server) or "none"
            routed[name] = server | {"preset": preset, "timeout": "never"}
    return {
        "replicas": list(settings.config.model.replicas),
        "bad_models": [name for name, url in models.items() if not _fits(_URL, url)],
        "configured": list(settings.servers),
        "routed": routed,
        "own_entries": own_entries,
        "direct": direct,
        "unversioned": objection_to(settings.home.root) if settings.config.workspace else None,
    }


def _fits(shape: TypeAdapter[Any], value: object) -> bool:
    try:
        shape.validate_python(value)
    except ValidationError:
        return False
    return True
