"""A remote server's login, on the SDK's OAuth client. The proxy itself never opens a browser."""

import os
import re
import sqlite3
import subprocess

import anyio
import httpx2
from mcp.client import oauth

from revise_proxy.config.logins import LoginRecord
from revise_proxy.config.oauth import OAuthConfig
from revise_proxy.config.redaction import bare_urls
from revise_proxy.config.server import ServerConfig
from revise_proxy.tools.errors import NeedsLogin, TurnedAway
from revise_proxy.tools.health import login_needed
from revise_proxy.tools.routing import NetworkTransport
from revise_proxy.tools.surroundings import Surroundings

_OWNER = "owner"  # The SDK wants a user's id, though each owner has a store of their own.
_COMMAND_SECONDS = 30
_ADVICE_TO_PROGRAMMERS = re.compile(r"\. [^.]*(?:ServerSettings|redirect_uri=).*", re.DOTALL)


class Login:
    """One owner's tokens for one server. `auth` adds them to requests, and refreshes them."""

    def __init__(self, name: str, config: ServerConfig, surroundings: Surroundings) -> None:
        assert config.url is not None
        self.record = surroundings.logins.to(name, config.url)
        self.settings = config.oauth or OAuthConfig()
        self.issuer = self.settings.issuer  # `login` may discover it
        self._name = name
        self._has_headers = bool(config.headers)
        self._surroundings = surroundings
        self._store = _Store(self.record)
        app = oauth.OAuthApp(
            "revise-proxy",
            store=self._store,
            client_metadata_url=self.settings.client_metadata_url,
            server_settings=self._settings_for,
            http_client_factory=self._new_client,
        )
        self.auth = app.auth(config.url, user_id=_OWNER)

    def accepted(self) -> None:
        """The server has taken a token, so an earlier refusal no longer stands."""
        if not self.record.lacks_scopes:
            self.record.forget_challenge()

    def answered(self, request: str) -> None:
        """A refusal also ends if the same request succeeds: the server may want no login now."""
        # Read each time, since another proxy or connection may have met the refusal.
        if self.record.refused_request == request:
            self.record.forget_challenge()

    def explain(self, error: oauth.OAuthError, request: str) -> TurnedAway:
        """The SDK raises only before a request is sent, or after the server has refused it."""
        wants_a_login = isinstance(error, oauth.AuthorizationRequiredError)
        server = f"the server `{self._name}`"
        if self.settings.grant or not wants_a_login:
            return TurnedAway(f"no token could be had for {server}: {self.in_plain_words(error)}")
        challenge = getattr(error, "challenge", None)
        if challenge is not None and not challenge.params and self._has_headers:
            return TurnedAway(
                f"{server} answered HTTP 401; check its `headers:`, or run `{self.record.command}`"
            )
        parameters = challenge.params if challenge else self.record.challenge or {}
        self.record.note_challenge(parameters, request)
        status = ""
        if challenge is not None:
            status = f" (HTTP {403 if challenge.insufficient_scope else 401})"
        return NeedsLogin(login_needed(self._name, self.record, status))

    def in_plain_words(self, error: oauth.OAuthError) -> str:
        if isinstance(error.__cause__, sqlite3.Error):
            return f"its tokens cannot be read ({error.__cause__}); delete {self.record.folder}"
        return bare_urls(_ADVICE_TO_PROGRAMMERS.sub("", str(error)))

    async def known_issuer(self) -> str | None:
        """The configured one, or else the one that gave the tokens."""
        if self.issuer is not None:
            return self.issuer
        tokens = await self._stored_tokens()
        return tokens.authorization_server.issuer if tokens else None

    async def has_tokens(self) -> bool:
        return bool(await self.auth.get_tokens() or await self._stored_tokens())

    async def _stored_tokens(self) -> oauth.Tokens | None:
        """Whatever the settings now say. The SDK hides tokens that do not fit them."""
        context = oauth.AuthContext(server_url=self.auth.server_url, user_id=_OWNER)
        stored = await self._store.get(oauth.StoreKey(kind="tokens", context=context))
        return oauth.StoredTokens.model_validate_json(stored).tokens if stored else None

    async def _settings_for(self, _: oauth.AuthContext) -> oauth.ServerSettings:
        given = self.settings
        scopes = given.scopes
        grant: oauth.Grant | None = None
        if given.grant == "client_credentials":
            scopes, grant = scopes or (), oauth.client_credentials
        elif given.grant == "jwt_bearer":
            scopes, grant = scopes or (), oauth.jwt_bearer(self._assertion_for_grant)
        return oauth.ServerSettings(
            client=await self._registered_client(),
            issuer=given.issuer,
            grant=grant,
            scopes=scopes,
            redirect_uri=given.redirect_uri,
            allow_fixed_redirect_uri=given.redirect_uri is not None,
        )

    async def _registered_client(self) -> oauth.RegisteredClient | None:
        given = self.settings
        if not given.client_id or (issuer := await self.known_issuer()) is None:
            return None
        signs = given.assertion_command and given.grant != "jwt_bearer"
        return oauth.RegisteredClient(
            issuer=issuer,
            client_id=given.client_id,
            client_secret=given.client_secret.get_secret_value() if given.client_secret else None,
            assertion_provider=self._assertion if signs else None,
        )

    async def _assertion_for_grant(self, grant: oauth.GrantContext) -> str:
        return await self._assertion(grant.issuer, grant.resource)

    async def _assertion(self, audience: str, resource: str = "") -> str:
        command = self.settings.assertion_command
        env = os.environ | {"OAUTH_AUDIENCE": audience, "OAUTH_RESOURCE": resource}
        try:
            with anyio.fail_after(_COMMAND_SECONDS):
                done = await anyio.run_process(
                    command, stdin=subprocess.DEVNULL, cwd=self._surroundings.folder, env=env
                )
        except (OSError, subprocess.CalledProcessError):  # Its output may hold a secret.
            message = f"its `assertion_command:` failed; run `{command[0]}` yourself to see why"
            raise oauth.OAuthError(message) from None
        return done.stdout.decode().strip()

    def _new_client(self) -> httpx2.AsyncClient:
        return httpx2.AsyncClient(transport=NetworkTransport(self._surroundings.network))


class _Store:
    """The SDK's file store. It is made at the first login, so other servers never touch a disk."""

    def __init__(self, record: LoginRecord) -> None:
        self._record = record
        self._file = oauth.FileOAuthStore(record.folder, encryption_key=None)

    async def get(self, key: oauth.StoreKey) -> str | None:
        if not os.path.isdir(self._record.folder):  # noqa: ASYNC240, PTH112 - it never raises
            return None
        return await self._file.get(key)

    async def compare_and_set(
        self, key: oauth.StoreKey, expected: str | None, value: str | None, ttl: int | None
    ) -> bool:
        self._record.prepare()
        return await self._file.compare_and_set(key, expected, value, ttl)
