"""Who may call what."""

import hmac
from collections.abc import Callable
from urllib.parse import urlsplit

from starlette.datastructures import Headers

from revise_proxy.config.keys import Keys
from revise_proxy.config.network import is_loopback
from revise_proxy.server.http import HttpError
from revise_proxy.session.launch import Launch

KEY_HEADER = "x-revise-key"


def require_agent(
    headers: Headers, path_key: str | None, keys: Keys, launch_of: Callable[[str], Launch | None]
) -> Launch | None:
    """Returns the launch, if the key is one's own."""
    offered = [path_key, headers.get(KEY_HEADER), _bearer(headers), headers.get("x-api-key")]
    for key in offered[:2]:  # a launch's key never takes the place of the agent's credentials
        if key is not None and (launch := launch_of(key)):
            return launch
    if not any(_equal(key, keys.agent) for key in offered):
        raise HttpError(
            401,
            f"this route needs revise-proxy's agent key, as the API key or in `{KEY_HEADER}`; "
            "`revise-proxy connect` prints it",
            "unauthorized",
        )
    return None


def require_user(headers: Headers, keys: Keys) -> None:
    if not _equal(_bearer(headers), keys.user):
        message = "this route needs revise-proxy's user key, as a bearer token"
        raise HttpError(401, message, "unauthorized")


def require_own_site(headers: Headers, loopback_only: bool) -> None:
    """Keep out web pages, which can reach a local port by name or from another origin."""
    host = headers.get("host", "")
    if loopback_only and not is_loopback(_hostname(f"//{host}")):
        raise HttpError(421, f"this proxy does not serve the host {host!r}; call it as 127.0.0.1")
    origin = headers.get("origin")
    if origin is None or origin.partition("://")[2] == host:
        return
    if not (loopback_only and is_loopback(_hostname(origin))):
        raise HttpError(403, f"requests from the origin {origin!r} are not accepted", "forbidden")


def _bearer(headers: Headers) -> str | None:
    scheme, _, token = headers.get("authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else None


def _equal(offered: str | None, key: str) -> bool:
    return offered is not None and hmac.compare_digest(offered.encode(), key.encode())


def _hostname(url: str) -> str:
    try:
        return urlsplit(url).hostname or ""
    except ValueError:
        return ""
