"""A remote server's `oauth:` section. Most servers need none, since they describe themselves."""

from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import BeforeValidator, SecretStr, model_validator

from revise_proxy.config.addresses import Url
from revise_proxy.config.network import is_loopback
from revise_proxy.policy.fields import Section, one_of, problem


def _as_words(value: object) -> object:
    """OAuth itself writes scopes in one string, with spaces between them."""
    return value.split() if isinstance(value, str) else value


class OAuthConfig(Section):
    client_id: str | None = None
    """A client that you registered in advance. If omitted, the proxy registers itself."""
    client_secret: SecretStr | None = None
    client_metadata_url: Url | None = None
    """The address of a client metadata document of your own, to use in place of registering."""
    issuer: Url | None = None
    """The only authorization server to use. If omitted, the MCP server names it."""
    scopes: Annotated[tuple[str, ...], BeforeValidator(_as_words)] | None = None
    """The scopes to ask for. If omitted, the MCP server suggests them."""
    redirect_uri: Url | None = None
    """The loopback address that the client is registered with, if it must be exact."""
    grant: Annotated[str, one_of("client_credentials", "jwt_bearer")] | None = None
    """How a service gets tokens with no person and no `login`."""
    assertion_command: tuple[str, ...] = ()
    """A command that prints a JWT: the grant's for `jwt_bearer`, and otherwise the client's."""

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if (self.client_secret or self.assertion_command) and not (self.client_id or self.grant):
            raise problem("has a client's credentials, so it needs its `client_id:` too")
        if self.grant and not self.issuer:
            raise problem("needs an `issuer:` beside it, to say who gets the credentials", "grant")
        if self.grant == "client_credentials" and not self.client_id:
            raise problem("needs a `client_id:` beside it", "grant")
        if self.grant == "jwt_bearer" and not self.assertion_command:
            raise problem("needs an `assertion_command:` beside it", "grant")
        return self

    @model_validator(mode="after")
    def _check_addresses(self) -> Self:
        document, redirect = urlsplit(self.client_metadata_url), urlsplit(self.redirect_uri or "")
        if self.client_metadata_url and not (document.scheme == "https" and document.path[1:]):
            raise problem("must be the https address of a file", "client_metadata_url")
        is_local = redirect.scheme == "http" and is_loopback(redirect.hostname or "")
        if self.redirect_uri and not (is_local and redirect.port):
            raise problem("must be like `http://localhost:8080/callback`", "redirect_uri")
        return self
