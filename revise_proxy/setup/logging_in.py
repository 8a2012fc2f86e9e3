"""`revise-proxy login`: send the user to a server's authorization page, and keep the tokens."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import NamedTuple, Protocol

import httpx2
from mcp.client import oauth

from revise_proxy.config.server import ServerConfig
from revise_proxy.setup.survey import tools_of
from revise_proxy.tools.errors import NeedsLogin, TurnedAway
from revise_proxy.tools.oauth import Login
from revise_proxy.tools.routing import NetworkTransport
from revise_proxy.tools.surroundings import Surroundings


class LoginFailed(Exception):
    """The message says why, and what to do."""


class Person(Protocol):
    """Whoever logs in. Their browser may be on another machine."""

    async def visit(self, url: str, come_back: Callable[[str], Awaitable[bool]]) -> None:
        """Go to `url`. If the browser cannot reach us, pass its last address to `come_back`."""


class LoggedIn(NamedTuple):
    tools: int
    scopes: tuple[str, ...] | None  # none if the server wants no login


async def log_in(
    name: str, config: ServerConfig, surroundings: Surroundings, person: Person
) -> LoggedIn:
    """Raises `LoginFailed`, or `UpstreamError` if the server cannot be used even so."""
    login = Login(name, config, surroundings)
    list_tools = partial(tools_of, name, config, surroundings)
    try:
        is_open = await _answers(list_tools) and await _offers_no_login(login)
        if not (is_open or login.settings.grant):
            await _authorize(login, surroundings, person)
            login.record.note_granted()
        try:
            tools = await list_tools()
        except NeedsLogin:
            raise LoginFailed(
                f"the server `{name}` refuses the new login; check the account that you used, "
                f"or run `{login.record.command}` again, in case it has changed what it asks for"
            ) from None
        login.record.note_granted()
        return LoggedIn(len(tools), None if is_open else (await login.auth.status()).scopes)
    except oauth.PreRegistrationRequiredError as error:
        raise LoginFailed(
            f"{error.issuer} does not let new clients register. Register one there, with a "
            "redirect address such as http://localhost:8765/callback, and give `client_id:` and "
            f"`redirect_uri:` under the `oauth:` of `{name}`. If the server takes an API key, put "
            "that in its `headers:` instead. Or leave the server direct."
        ) from None
    except oauth.OAuthError as error:
        raise LoginFailed(f"the login to `{name}` failed: {login.in_plain_words(error)}") from None


async def log_out(name: str, config: ServerConfig, surroundings: Surroundings) -> bool | None:
    """Whether the server has revoked the tokens too, or None if there were none."""
    login = Login(name, config, surroundings)
    try:
        revoked = await login.auth.delete_tokens() if await login.has_tokens() else None
    except oauth.OAuthError as error:
        raise LoginFailed(f"the logout of `{name}` failed: {login.in_plain_words(error)}") from None
    login.record.note_logout()
    return revoked


async def _answers(list_tools: Callable[[], Awaitable[object]]) -> bool:
    """Connect as the proxy would. A refusal leaves the server's challenge on record."""
    try:
        await list_tools()
    except TurnedAway:
        return False
    return True


async def _offers_no_login(login: Login) -> bool:
    """A server may list its tools to anyone, and still want a login for a call."""
    if login.record.challenge is not None or await login.has_tokens():
        return False
    try:
        await login.auth.discover()
    except oauth.OAuthError as error:
        return error.reason in ("metadata_not_found", "insecure_server_url")
    return False


async def _authorize(login: Login, surroundings: Surroundings, person: Person) -> None:
    challenge = None
    if (parameters := login.record.challenge) is not None:
        challenge = oauth.Challenge(server_url=login.auth.server_url, params=parameters)
    if login.settings.client_id and await login.known_issuer() is None:
        login.issuer = (await login.auth.discover()).authorization_server.issuer

    async with httpx2.AsyncClient(transport=NetworkTransport(surroundings.network)) as http:

        async def open_url(listener: str) -> None:
            # The SDK gives an address on this machine, which redirects to the real one.
            page = (await http.get(listener)).headers["location"]
            await person.visit(page, partial(_come_back, http, listener))

        await oauth.authorize_in_browser(login.auth, challenge, open_url=open_url)


async def _come_back(http: httpx2.AsyncClient, listener: str, pasted: str) -> bool:
    """Do the browser's last step for it. Returns whether the address belongs to this login."""
    try:
        # Only its path and query are used, so a paste can send us nowhere else.
        target = httpx2.URL(listener).copy_with(raw_path=httpx2.URL(pasted).raw_path)
        return (await http.get(target)).is_success
    except (httpx2.InvalidURL, httpx2.HTTPError):
        return False
