"""A config file as plain data, with the line of every key."""

import json
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

from revise_proxy.config.errors import ConfigError
from revise_proxy.core.values import Json, JsonObject

KeyPath: TypeAlias = tuple[str | int, ...]

_VARIABLE = re.compile(r"\$\$\{|\$\{(?:env:)?([A-Za-z_]\w*)(?::-([^}]*))?\}|\$\{")
_OWN_FOLDER = "workspaceFolder"  # a variable that stands for the folder of the file itself


class UnsetVariable(ConfigError):
    """The config is sound, but it needs a variable that this environment lacks."""


@dataclass
class Document:
    file: Path
    data: JsonObject = field(default_factory=dict)
    lines: dict[KeyPath, int] = field(default_factory=dict)

    def error(self, path: KeyPath, message: str) -> ConfigError:
        """Blame `path`. An index that shorthand implies, and the file lacks, is left out."""
        written: KeyPath = ()
        for key in path:
            if (*written, key) in self.lines or isinstance(key, str):
                written = (*written, key)
        known = (written[:length] for length in range(len(written), 0, -1))
        line = next((self.lines[prefix] for prefix in known if prefix in self.lines), None)
        name = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in written)
        return ConfigError.at(self.file, line, name.lstrip("."), message)

    def expanded(self, *path: str) -> Json:
        """The value at `path`, or None, with `${VAR}` and `${VAR:-default}` filled in."""
        value: Json = self.data
        for key in path:
            value = value.get(key) if isinstance(value, dict) else None
        return self._expand(value, path)

    def variables(self, only_required: bool = False) -> list[str]:
        """The environment variables that the file refers to. A required one has no default."""
        found = _VARIABLE.finditer(json.dumps(self.data))
        if only_required:
            found = (match for match in found if match[2] is None)
        return list(dict.fromkeys(m[1] for m in found if m[1] not in (None, _OWN_FOLDER)))

    def _expand(self, value: Json, path: KeyPath) -> Json:
        if isinstance(value, dict):
            return {key: self._expand(item, (*path, key)) for key, item in value.items()}
        if isinstance(value, list):
            return [self._expand(item, (*path, index)) for index, item in enumerate(value)]
        if isinstance(value, str):
            return _VARIABLE.sub(lambda match: self._variable(match, path), value)
        return value

    def _variable(self, match: re.Match[str], path: KeyPath) -> str:
        name, default = match.groups()
        if match[0] == "$${":
            return "${"
        if name is None:
            raise self.error(
                path, "write a variable as ${NAME} or ${NAME:-default}, and a literal ${ as $${"
            )
        if name == _OWN_FOLDER:
            return str(self.file.parent.resolve())
        if default is not None:
            return os.environ.get(name) or default
        if name not in os.environ:
            advice = f"the variable {name} is not set; export it, or write ${{{name}:-default}}"
            raise UnsetVariable(str(self.error(path, advice)))
        return os.environ[name]


def read_document(file: Path) -> Document:
    from revise_proxy.config.yaml_file import read_yaml  # late, since many users have no config

    return read_yaml(file)
