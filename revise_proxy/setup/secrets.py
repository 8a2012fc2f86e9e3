"""Keep secrets out of `revise.yaml`, by putting a variable in the place of each."""

import re
from collections.abc import Iterator
from itertools import count, pairwise

from revise_proxy.config.secrecy import (
    REFERENCE,
    URL_START,
    is_named_like_a_secret,
    is_secret,
    looks_like_a_token,
    url_has_a_secret,
    without_references,
)
from revise_proxy.core.values import JsonObject
from revise_proxy.setup.password_options import passwords_in, script_has_a_password
from revise_proxy.setup.references import variable_for

_SCHEME = re.compile(r"(?:Bearer|Basic|token) +", re.I)
_SETTING_FLAGS = ("--header", "--headers", "-H", "--env", "-e")
_SETTING = re.compile(r"([\w.-]+)(=|: *)(.*)", re.DOTALL)
# Settings inside a script or a blob of JSON. They may overlap, hence the lookahead.
_EMBEDDED = re.compile(
    r"""(?= \b([\w-]+) \\?["']? \s*[=:]\s* \\?["']? ([^\s"',;}$]+)  # NAME=value, "name": "value"
          | (--[\w-]+|Bearer) \s+ ["']? ([^\s"'$-]\S*)            # --name value, Bearer value
        )""",
    re.VERBOSE,
)


class Redactor:
    """One for all servers, so that two secrets never share a variable."""

    def __init__(self) -> None:
        self.variables: dict[str, str] = {}  # each with where its value is to be found
        self._values: dict[str, str] = {}

    def server(self, name: str, server: JsonObject) -> JsonObject:
        """A copy of the server's settings that can be committed."""
        safe = dict(server)
        if "url" in server:
            safe["url"] = self._url(name, server["url"])
        if "command" in server:
            safe["command"] = self._argument(name, "", server["command"])
        if "args" in server:
            safe["args"] = list(self._arguments(name, server.get("command", ""), server["args"]))
        for table in ("env", "headers"):
            if table in server:
                safe[table] = {k: self._setting(name, k, v) for k, v in server[table].items()}
        if secret := server.get("oauth", {}).get("client_secret"):
            hidden = self._setting(name, "client_secret", secret)
            safe["oauth"] = server["oauth"] | {"client_secret": hidden}
        return safe

    def _setting(self, server: str, name: str, value: str) -> str:
        scheme = match[0] if (match := _SCHEME.match(value)) else ""
        rest = value.removeprefix(scheme)
        if not is_secret(f"{name} {scheme}", rest):
            return value
        if reference := REFERENCE.fullmatch(rest):  # only its default is secret
            self.variables.setdefault(reference[1], f"the default {name} of `{server}`")
            return f"{scheme}${{{reference[1]}}}"
        return scheme + self._variable(server, name, rest)

    def _url(self, server: str, url: str) -> str:
        return self._variable(server, "url", url) if url_has_a_secret(url) else url

    def _arguments(self, server: str, command: str, arguments: list[str]) -> Iterator[str]:
        passwords = dict(passwords_in([command, *arguments]))
        for at, (before, argument) in enumerate(pairwise(["", *arguments]), 1):
            if (start := passwords.get(at)) is None:
                yield self._argument(server, before, argument)
            else:
                yield argument[:start] + self._setting(server, "password", argument[start:])

    def _argument(self, server: str, before: str, argument: str) -> str:
        is_its_value = before.startswith("-") and "=" not in before and argument[:2] != "--"
        if is_its_value and is_named_like_a_secret(before):
            return self._setting(server, before, argument)
        if URL_START.match(argument):
            return self._url(server, argument)
        if setting := _SETTING.fullmatch(argument):
            name, separator, value = setting.groups()
            if before in _SETTING_FLAGS or name in _SETTING_FLAGS or is_named_like_a_secret(name):
                return name + separator + self._setting(server, name, value)
        if _hides_a_secret(without_references(argument)):
            return self._variable(server, "argument", argument)
        return argument

    def _variable(self, server: str, name: str, value: str) -> str:
        own = variable_for(f"{server}_{name}")
        choices = (own if number == 1 else f"{own}_{number}" for number in count(1))
        variable = next(c for c in choices if self._values.setdefault(c, value) == value)
        self.variables.setdefault(variable, f"the {name} of `{server}`")
        return f"${{{variable}}}"


def _hides_a_secret(text: str) -> bool:
    settings = ((m[1] or m[3], m[2] or m[4]) for m in _EMBEDDED.finditer(text))
    urls = (text[url.start() :].split()[0] for url in URL_START.finditer(text))
    return (
        any(is_named_like_a_secret(name) and is_secret(name, value) for name, value in settings)
        or any(map(url_has_a_secret, urls))
        or looks_like_a_token(text)
        or script_has_a_password(text)
    )
