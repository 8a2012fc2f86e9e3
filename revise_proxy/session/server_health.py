"""How a tenant's MCP servers stand, for `status` and the console."""

from revise_proxy.config.logins import Logins
from revise_proxy.core.values import JsonObject
from revise_proxy.session.services import Services
from revise_proxy.tools.health import needs_login, standing_problem


def logins_of(services: Services) -> Logins:
    return Logins(services.tenant, services.settings.home.state_dir)


def server_health(services: Services) -> list[JsonObject]:
    """The config's servers, and then those that `run` found, if they have a problem."""
    upstreams, logins = services.servers.all(), logins_of(services)
    configured = services.settings.servers
    failures = {upstream.name: upstream.problem for upstream in upstreams if upstream.problem}
    found = {u.name: u.config for u in upstreams if u.name not in configured}
    health = [
        {
            "name": name,
            "problem": standing_problem(name, config, logins) or failures.get(name),
            "needs_login": needs_login(name, config, logins),
        }
        for name, config in (configured | found).items()
    ]
    return [server for server in health if server["name"] in configured or server["problem"]]
