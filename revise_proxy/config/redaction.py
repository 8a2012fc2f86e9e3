"""Keep credentials out of text that is logged, journalled or shown."""

import logging
import re
from collections.abc import Mapping
from urllib.parse import parse_qsl, unquote, urlsplit

from revise_proxy.config.secrecy import is_secret
from revise_proxy.config.server import ServerConfig
from revise_proxy.core.values import Json, with_strings

_URL = re.compile(r"""(?<=://)[^\s'"<>]+""")
_SHORTEST_SECRET = 8  # to hide `1` or `true` would only garble a message


def bare_urls(text: str) -> str:
    """With no user, password or query in any URL."""
    return _URL.sub(lambda url: _without_user(url[0]).partition("?")[0], text)


def redacted(text: str, secrets: Mapping[str, str]) -> str:
    """With each secret's name in its place. For text from a server, which may quote its input."""
    return _URL.sub(lambda url: _without_user(url[0]), _replaced(text, _names_of(secrets)))


def redacted_content(content: Json, secrets: Mapping[str, str]) -> Json:
    """For a failure that the model must understand. Plain settings, such as a path, stay."""
    sensitive = {name: value for name, value in secrets.items() if is_secret(name, value)}
    return with_strings(content, lambda text: redacted(text, sensitive))


def with_names_for(content: Json, secrets: Mapping[str, str]) -> Json:
    """For a result, in which nothing but these very secrets may change."""
    names = _names_of(secrets)
    return with_strings(content, lambda text: _replaced(text, names))


def secrets_in_url(url: str) -> dict[str, str]:
    parts = urlsplit(url)
    login = {"user": parts.username or "", "password": parts.password or ""}
    found = {name: unquote(value) for name, value in login.items()}
    return found | {"query": parts.query} | dict(parse_qsl(parts.query))


def secrets_of(server: ServerConfig) -> dict[str, str]:
    given = {name: each.get_secret_value() for name, each in (server.env | server.headers).items()}
    if server.oauth is not None and server.oauth.client_secret is not None:
        given["client_secret"] = server.oauth.client_secret.get_secret_value()
    return secrets_in_url(server.url or "") | given


def strip_urls_from_record(record: logging.LogRecord) -> bool:
    """A filter for libraries' loggers, whose messages and tracebacks quote whole URLs."""
    error = record.exc_info[1] if record.exc_info else None
    message = record.getMessage() + (f": {type(error).__name__}" if error else "")
    record.msg, record.args, record.exc_info = bare_urls(message), (), None
    return True


def _names_of(secrets: Mapping[str, str]) -> dict[str, str]:
    """Each secret's name, by its value. The longest come first, since one may contain another."""
    names = {
        part: name
        for name, value in secrets.items()
        for part in (value, *value.split())  # the token alone, of `Bearer token`
        if len(part) >= _SHORTEST_SECRET
    }
    return {secret: names[secret] for secret in sorted(names, key=len, reverse=True)}


def _replaced(text: str, names: Mapping[str, str]) -> str:
    for secret, name in names.items():
        text = text.replace(secret, f"[{name}]")
    return text


def _without_user(url: str) -> str:
    authority = re.split(r"[/?]", url, maxsplit=1)[0]
    return url[authority.rfind("@") + 1 :]
