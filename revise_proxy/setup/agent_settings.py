"""Read and merge an agent's own settings files."""

import json
import math
import tomllib
from contextlib import suppress
from pathlib import Path

from revise_proxy.core.values import Json, JsonObject
from revise_proxy.setup.launcher import LaunchError


def read_file(file: Path) -> Json:
    """Parse a TOML, JSON or JSON5 file. Raises `ValueError` or `OSError`."""
    text = file.read_text(encoding="utf-8-sig")
    if file.suffix == ".toml":
        return tomllib.loads(text)
    try:
        return json.loads(text or "{}")
    except ValueError:
        import json5  # It allows comments and trailing commas, but is slow, even to import.

        return json5.loads(text)


def read_settings(file: Path) -> JsonObject:
    """The object in a settings file, which is empty if the file does not exist.

    An unreadable file raises `LaunchError`, because it may name the agent's model server.
    """
    try:
        content = read_file(file)
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except (OSError, ValueError, RecursionError) as error:
        raise LaunchError(f"{file} cannot be read ({error}); mend it, then run again") from None
    if not isinstance(content, dict):
        raise LaunchError(f"{file} does not hold an object; mend it, then run again")
    return content


def start_limit(setting: Json, per_second: int = 1) -> JsonObject:
    """A server's `startup_timeout:`, if the agent's settings have a usable limit of their own."""
    with suppress(TypeError, ValueError):
        if 0 < (seconds := float(setting) / per_second) < math.inf:
            return {"startup_timeout": seconds}
    return {}


def layered(*layers: Json) -> Json:
    """Lay each value over the earlier ones. Objects are merged; anything else is replaced."""
    merged: Json = {}
    for layer in layers:
        if isinstance(merged, dict) and isinstance(layer, dict):
            layer = merged | {
                key: layered(merged.get(key), value) if key in merged else value
                for key, value in layer.items()
            }
        merged = layer
    return merged
