"""Keep secrets out of `revise.yaml`, by putting a variable in the place of each.

A value in `env` or `headers` is taken for a secret unless it is plainly harmless. In a command
line or a URL, it is one if its name says so, or if it looks like a token.
"""

import re
from collections.abc import Iterator
from urllib.parse import urlsplit

_SECRET_NAME = re.compile(
    r"token|secret|passw|passphrase|pwd|key|auth|credential|cookie|dsn|\bpat\b|\bpass\b|\bsig", re.I
)
_REFERENCE = re.compile(r"\$\{\w+(?::-[^}]*)?\}")
_HARMLESS = re.compile(
    r"|true|false|\d{1,5}|(?:\.{0,2}|~|\$\{\w+\})/[\w./@ -]*|[a-z]{1,11}|en_\w\w\S*", re.I
)
_TOKEN = re.compile(r"(?=[\w+=-]*\d)(?=[\w+=-]*[A-Za-z])[\w+=-]{20,}", re.ASCII)
_URL = re.compile(r"[a-z][a-z0-9+]*://", re.I)
_SCHEME = re.compile(r"(?:Bearer|Basic|token) +", re.I)
_HEADER_FLAGS = ("--header", "--headers", "-H")
_ENV_FLAGS = ("--env", "-e")


class Redactor:
    """One for all servers, so that two secrets never share a variable."""

    def __init__(self) -> None:
        self.variables: dict[str, str] = {}  # each with where its value is to be found
        self._values: dict[str, str] = {}

    def setting(self, server: str, name: str, value: str, variable: str | None = None) -> str:
        """A value under `env` or `headers`."""
        scheme = match[0] if (match := _SCHEME.match(value)) else ""
        rest = value.removeprefix(scheme)
        if (reference := _REFERENCE.fullmatch(rest)) and ":-" not in rest.removesuffix(":-}"):
            return scheme + reference[0]
        suspect = _named_secret(name) or scheme or _TOKEN.search(rest)
        harmless = _HARMLESS.fullmatch(rest) or (_URL.match(rest) and not _hides_secret(rest))
        if harmless and not suspect:
            return value
        return scheme + self._variable(server, name, rest, variable)

    def url(self, server: str, url: str) -> str:
        return self._variable(server, "url", url) if _hides_secret(url) else url

    def arguments(self, server: str, arguments: list[str]) -> Iterator[str]:
        for before, argument in zip(["", *arguments], arguments, strict=False):
            yield self._argument(server, before, argument)

    def _argument(self, server: str, before: str, argument: str) -> str:
        if _URL.match(argument) and not _named_secret(before):
            return self.url(server, argument)
        if pair := re.fullmatch(r"([\w.-]+)(=|: *)(.*)", argument, re.DOTALL):
            name, separator, value = pair.groups()
            declared = before in _HEADER_FLAGS + _ENV_FLAGS or name in _HEADER_FLAGS + _ENV_FLAGS
            if declared or _named_secret(name):
                return name + separator + self.setting(server, name, value)
        if before.startswith("-") and "=" not in before and _named_secret(before):
            return argument if argument.startswith("--") else self.setting(server, before, argument)
        bare = _REFERENCE.sub(lambda reference: reference[0].partition(":-")[2], argument)
        # A script or a blob of JSON may hold anything, so a telling word is enough.
        embedded = re.search(r"[\s{]", bare) and _named_secret(bare)
        urls = [bare[url.start() :] for url in _URL.finditer(bare)]
        if embedded or _TOKEN.search(bare) or any(map(_hides_secret, urls)):
            return self._variable(server, "argument", argument)
        return argument

    def _variable(self, server: str, name: str, value: str, preferred: str | None = None) -> str:
        own = _variable_name(f"{server}_{name}")
        numbered = (f"{own}_{number}" for number in range(2, len(self._values) + 3))
        choices = [_variable_name(preferred or own), own, *numbered]
        variable = next(c for c in choices if self._values.setdefault(c, value) == value)
        self.variables.setdefault(variable, f"the {name} of `{server}`")
        return f"${{{variable}}}"


def _named_secret(name: str) -> bool:
    return bool(_SECRET_NAME.search(name.replace("_", " ")))


def _hides_secret(url: str) -> bool:
    url = _REFERENCE.sub(lambda reference: reference[0].partition(":-")[2].rstrip("}"), url)
    try:
        parts = urlsplit(url)
    except ValueError:
        return True
    has_query_value = any(pair.partition("=")[2] for pair in parts.query.split("&"))
    return (
        "@" in url.partition("?")[0].replace("/@", "")
        or has_query_value
        or bool(_TOKEN.search(url))
    )


def _variable_name(text: str) -> str:
    name = re.sub(r"[^A-Za-z0-9]+", "_", text).strip("_").upper()
    return name if name[:1].isalpha() else f"MCP_{name}"
