"""Find the server that `login` or `logout` names."""

from pathlib import Path

from pydantic import ValidationError

from revise_proxy.config.document import Document
from revise_proxy.config.errors import ConfigError
from revise_proxy.config.load import Settings
from revise_proxy.config.secrecy import URL_START
from revise_proxy.config.server import ServerConfig
from revise_proxy.policy.fields import suggest
from revise_proxy.setup.agents_servers import AgentsServers


def find_remote(name: str, settings: Settings, tenant: str) -> ServerConfig:
    """A server of the config, or else of an agent's config, or the one at a URL."""
    if tenant and tenant not in settings.config.tenants:
        tenants = ", ".join(settings.config.tenants) or "none"
        raise ConfigError(f"the config has no tenant `{tenant}` (it has: {tenants})")
    configured = settings.of_tenant(tenant).config.servers
    server = configured.get(name) or _outside_the_config(name, configured, settings.home.folder)
    if server.unusable:
        raise ConfigError(server.unusable)
    if server.url is None:
        raise ConfigError(f"`{name}` is started by a command, so it has no login; see its `env:`")
    if not server.may_log_in:
        raise ConfigError(
            f"`{name}` has credentials of its own, in its `Authorization` header or its URL; "
            "remove them to log in instead"
        )
    return server


def _outside_the_config(
    name: str, configured: dict[str, ServerConfig], project: Path
) -> ServerConfig:
    try:
        if URL_START.match(name):
            at_that_url = (server for server in configured.values() if server.url == name)
            return next(at_that_url, None) or ServerConfig(url=name)
        found = AgentsServers.read(project).found
        if name in found:
            document = Document(project / found[name].source, {name: found[name].server})
            return ServerConfig.model_validate(document.expanded(name))
    except ValidationError:
        raise ConfigError(f"`{name}` has no usable URL; give one like https://HOST/mcp") from None
    remote = [known for known, server in configured.items() if server.url]
    remote += [known for known, each in found.items() if "url" in each.server]
    advice = suggest(name, dict.fromkeys(remote)) if remote else "give its URL"
    raise ConfigError(
        f"`{name}` is no URL, and no server of the config or of your agents; {advice}"
    )
