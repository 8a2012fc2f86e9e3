"""Who may call what."""

from collections.abc import Collection, Sequence
from functools import lru_cache
from hashlib import sha256
from urllib.parse import urlsplit

from starlette.datastructures import Headers

from revise_proxy.config.network import is_loopback
from revise_proxy.server.http.responses import HttpError
from revise_proxy.server.tenants import Tenant
from revise_proxy.session.launch import Launch

KEY_HEADER = "x-revise-key"


class Keyring:
    """Finds the tenant that a key belongs to.

    Keys are looked up by digest, so the time taken does not show how close a guess was.
    """

    def __init__(self, tenants: Sequence[Tenant]) -> None:
        self._own = tenants[0]
        services = self._own.registry.services
        self._agents = {_digest(t.registry.services.keys.agent): t for t in tenants}
        self._users = {_digest(t.registry.services.keys.user): t for t in tenants}
        self._operators = {_digest(services.keys.user)}
        if metrics := services.settings.config.keys.metrics:
            self._operators.add(_digest(metrics.get_secret_value()))

    def require_agent(
        self, headers: Headers, path_key: str | None, for_the_model: bool
    ) -> tuple[Tenant, Launch | None]:
        """Returns the tenant, and the launch too if the key was issued to a launch."""
        offered = [path_key, headers.get(KEY_HEADER), _bearer(headers), headers.get("x-api-key")]
        for key in offered[:2]:  # a launch's key never takes the place of the agent's credentials
            if key is not None and (launch := self._own.switchboard.launch_of(key, for_the_model)):
                return self._own, launch
        for key in offered:
            if key is not None and (tenant := self._agents.get(_digest(key))):
                return tenant, None
        raise HttpError(
            401,
            f"this route needs revise-proxy's agent key, as the API key or in `{KEY_HEADER}`; "
            "`revise-proxy connect` prints it",
            "unauthorized",
        )

    def require_user(self, headers: Headers) -> Tenant:
        if (tenant := self._users.get(_digest(_bearer(headers) or ""))) is None:
            message = "this route needs revise-proxy's user key, as a bearer token"
            raise HttpError(401, message, "unauthorized")
        return tenant

    def require_operator(self, headers: Headers) -> None:
        if _digest(_bearer(headers) or "") not in self._operators:
            message = "this route needs `keys.metrics` or `keys.user`, as a bearer token"
            raise HttpError(401, message, "unauthorized")


def require_own_site(headers: Headers, loopback_only: bool, hosts: Collection[str]) -> None:
    """Keep out web pages, which can reach a local port by name or from another origin."""
    host = headers.get("host", "")
    name = _hostname(f"//{host}")
    if loopback_only and not is_loopback(name) and name not in map(str.lower, hosts):
        fix = "call it as 127.0.0.1, or list that name under `hosts:`"
        raise HttpError(421, f"this proxy does not serve the host {host!r}; {fix}")
    origin = headers.get("origin")
    if origin is None or origin.partition("://")[2] == host:
        return
    if not (loopback_only and is_loopback(_hostname(origin))):
        raise HttpError(403, f"requests from the origin {origin!r} are not accepted", "forbidden")


def _bearer(headers: Headers) -> str | None:
    scheme, _, token = headers.get("authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else None


def _digest(key: str) -> bytes:
    return sha256(key.encode(errors="replace")).digest()


@lru_cache
def _hostname(url: str) -> str:
    try:
        return urlsplit(url).hostname or ""
    except ValueError:
        return ""
