"""The settings that are more than policy: they start programs, or reach outside the project."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path

from revise_proxy.config.document import Document
from revise_proxy.config.paths import repository_of
from revise_proxy.core.values import Json, JsonObject

_EFFECTS = {
    "listen": "opens the proxy at this address",
    "hosts": "lets these sites call the proxy",
    "keys": "sets the proxy's keys",
    "tenants": "lets others use the proxy",
    "journal": "stores your sessions there",
    "state_dir": "keeps the proxy's keys and records there",
    "workspace": "versions and undoes files there",
    "model.replicas": "gets your prompts and your agent's key",
    "model.api_key": "is sent to the model server",
    "model.admin_key": "is sent to the model server",
    "telemetry.otlp": "gets traces of your sessions",
}
_SECTIONS = ("model", "telemetry")
_SERVER_TABLES = ("servers", "mcpServers")
_SERVER_POLICY = (
    *("tools", "default", "preset", "enabled_tools", "shared"),
    *("timeout", "startup_timeout", "max_message"),
)


@dataclass(frozen=True, slots=True)
class Power:
    """One such setting, as it is written. Its variables are not filled in."""

    path: tuple[str, ...]
    value: Json
    effect: str  # what it does, for the user

    @property
    def name(self) -> str:
        return ".".join(self.path)

    @property
    def is_a_server(self) -> bool:
        return self.path[0] in _SERVER_TABLES

    @property
    def digest(self) -> str:
        content = json.dumps([self.path, self.value], sort_keys=True, default=str)
        return hashlib.sha256(content.encode()).hexdigest()


def powers_in(document: Document) -> list[Power]:
    """It goes by the file as written, since the schema is too slow to import for `run`."""
    powers = []
    for path, value in _settings(document.data):
        if path[0] in _SERVER_TABLES and isinstance(value, dict):
            powers += _of_a_server(path, value)
        elif _has_a_variable(value):
            effect = _EFFECTS.get(".".join(path), "reads your environment")
            powers.append(Power(path, value, effect))
        elif path == ("workspace",) and _stays_in_the_project(value, document.file):
            continue
        elif value not in (None, [], {}) and (known := _EFFECTS.get(".".join(path))):
            powers.append(Power(path, value, known))
    return powers


def without(powers: Iterable[Power], document: Document) -> Document:
    data = deepcopy(document.data)
    for power in powers:
        section = data[power.path[0]] if len(power.path) > 1 else data
        del section[power.path[-1]]
    return replace(document, data=data)


def _settings(data: JsonObject) -> Iterator[tuple[tuple[str, ...], Json]]:
    for key, value in data.items():
        if key in (*_SECTIONS, *_SERVER_TABLES) and isinstance(value, dict):
            yield from (((key, inner), item) for inner, item in value.items())
        else:
            yield (key,), value


def _of_a_server(path: tuple[str, ...], server: JsonObject) -> list[Power]:
    if server.get("disabled") is True:
        return []
    connection = {k: v for k, v in server.items() if k not in _SERVER_POLICY or _has_a_variable(v)}
    effect = "starts a program" if "command" in server else "gets your agent's calls"
    return [Power(path, connection, effect)]


def _has_a_variable(value: Json) -> bool:
    return "${" in json.dumps(value, default=str)


def _stays_in_the_project(workspace: Json, config_file: Path) -> bool:
    if not isinstance(workspace, str) or "\0" in workspace or workspace.startswith("~"):
        return False
    folder = config_file.parent.resolve()
    return Path(os.path.realpath(folder / workspace)).is_relative_to(
        repository_of(folder) or folder
    )
