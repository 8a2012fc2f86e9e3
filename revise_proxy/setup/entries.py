"""Translate one entry of an agent's MCP config, in the common format, to a server of ours."""

from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from pydantic import ValidationError

from revise_proxy.config.server import ServerConfig
from revise_proxy.core.values import Json, JsonObject
from revise_proxy.setup.references import relative, required, with_our_references

_TRANSPORTS = (None, "stdio", "local", "http", "streamable-http", "streamableHttp", "remote", "sse")
_LIMITS = {"startup_timeout_sec": "startup_timeout", "tool_timeout_sec": "timeout"}
_ENV_FLAGS = ("-e", "--env")
_OAUTH = {
    "clientId": "client_id",
    "clientSecret": "client_secret",
    "scopes": "scopes",
    "redirectUri": "redirect_uri",
}


class UnusableEntry(Exception):
    """The message says why the proxy cannot stand in for the entry."""


class Translation(NamedTuple):
    server: JsonObject  # as under `servers:`, with its secrets still in it
    left_behind: list[str]  # the entry's keys that have no counterpart


def translate(entry: JsonObject, project: Path) -> Translation:
    rest = {key: value for key, value in entry.items() if value is not None}
    if needs_the_agent := rest.get("agent_only"):
        raise UnusableEntry(f"only the agent can honour its `{needs_the_agent}`")
    if (transport := rest.pop("type", None)) not in _TRANSPORTS:
        raise UnusableEntry(f"only the agent speaks its transport, `{transport}`")
    if rest.get("url") or rest.get("httpUrl"):
        server = _remote(rest, project) | ({"type": "sse"} if transport == "sse" else {})
    else:
        server = _local(rest, project)
    server = {key: value for key, value in server.items() if value} | _restrictions(rest)
    _check(server)
    return Translation(server, [key for key, value in rest.items() if value not in ([], {}, "")])


def _remote(rest: JsonObject, project: Path) -> JsonObject:
    """Like its siblings, this takes from `rest` each key that it carries over."""
    url, http_url = rest.pop("url", None), rest.pop("httpUrl", None)
    server = {
        "url": required(_texts(http_url or url, project)),
        "headers": _texts({**rest.pop("headers", {})}, project),
    }
    given = rest.pop("oauth", None)
    if isinstance(given, dict):
        oauth = {_OAUTH[key]: value for key, value in given.items() if key in _OAUTH and value}
        server["oauth"] = _texts(oauth, project)
        rest |= {f"oauth.{key}": value for key, value in given.items() if key not in _OAUTH}
    return server


def _local(rest: JsonObject, project: Path) -> JsonObject:
    command = rest.pop("command", None)
    if not command:
        raise UnusableEntry("it has no `command` and no `url`")
    if not isinstance(arguments := rest.pop("args", []), list):
        raise UnusableEntry("its `args` is not a list")
    words = _texts([*(command if isinstance(command, list) else [command]), *arguments], project)
    cwd = relative(_texts(rest.pop("cwd", "."), project))
    if cwd == ".":
        words, cwd = [relative(word) for word in words], ""
    env = _texts({**rest.pop("env", {})}, project)
    inherited = [name for name in _taken_by_a_container(words) if name not in env]
    return {
        "command": required(words[0]),
        "args": words[1:],
        "env": env,
        "env_file": relative(_texts(rest.pop("envFile", ""), project)),
        "pass_env": list(dict.fromkeys(_names(rest.pop("env_vars", [])) + inherited)),
        "cwd": cwd,
    }


def _taken_by_a_container(words: list[str]) -> list[str]:
    """`docker run -e NAME` takes NAME from the agent, and a server of ours inherits no tokens."""
    if Path(words[0]).name not in ("docker", "podman"):
        return []
    return [name for flag, name in pairwise(words) if flag in _ENV_FLAGS and name.isidentifier()]


def _restrictions(rest: JsonObject) -> JsonObject:
    """Whatever keeps the server, or some of its tools, from being used."""
    server: JsonObject = {}
    disabled, enabled = rest.pop("disabled", False), rest.pop("enabled", True)
    if str(disabled).lower() == "true" or str(enabled).lower() == "false":
        server["disabled"] = True
    for theirs, ours in _LIMITS.items():
        if isinstance(seconds := rest.get(theirs), int | float) and seconds > 0:
            server[ours] = f"{rest.pop(theirs):.3f}".rstrip("0").rstrip(".") + "s"
    if "enabled_tools" in rest:  # An empty list allows nothing.
        server["enabled_tools"] = rest.pop("enabled_tools")
    if blocked := _names(rest.pop("disabled_tools", [])) + _names(rest.pop("disabledTools", [])):
        server["tools"] = dict.fromkeys(blocked, "deny")
    return server


def _names(value: Json) -> list[str]:
    return [value] if isinstance(value, str) else list(value)


def _texts(value: Json, project: Path) -> Json:
    """Make each scalar a string, and each placeholder one of ours."""
    if isinstance(value, dict):
        return {key: _texts(item, project) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return [_texts(item, project) for item in value]
    text = str(value).lower() if isinstance(value, bool) else str(value)
    return with_our_references(text, project.name)


def _check(server: JsonObject) -> None:
    checked = dict(server)
    if "${" in server.get("url", ""):  # A URL with a variable can only be checked once that is set.
        checked["url"] = "http://checked.later"
    try:
        ServerConfig.model_validate(checked)
    except ValidationError as invalid:
        fault = invalid.errors()[0]
        key = ".".join(map(str, fault["loc"])) or fault.get("ctx", {}).get("key")
        raise UnusableEntry(f"its `{key}` is not usable: {fault['msg']}") from None
