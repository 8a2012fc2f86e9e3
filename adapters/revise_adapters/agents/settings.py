"""Reading an agent's own settings."""

from collections.abc import Callable
from pathlib import Path

from revise_proxy.core.values import Json, JsonObject
from revise_proxy.setup.agents import read_file
from revise_proxy.setup.launcher import LaunchError


def read_settings(file: Path) -> JsonObject:
    """A file that cannot be read is an error, as it may be the one that names the model server."""
    try:
        content = read_file(file)
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except (OSError, ValueError, RecursionError) as error:
        raise LaunchError(f"{file} cannot be read ({error}); mend it, then run again") from None
    if not isinstance(content, dict):
        raise LaunchError(f"{file} does not hold an object; mend it, then run again")
    return content


def with_strings(value: Json, change: Callable[[str], str]) -> Json:
    if isinstance(value, dict):
        return {key: with_strings(item, change) for key, item in value.items()}
    if isinstance(value, list):
        return [with_strings(item, change) for item in value]
    return change(value) if isinstance(value, str) else value


def layered(*layers: Json) -> Json:
    """Each layer over those before it. Objects are merged, and anything else is replaced."""
    merged: Json = {}
    for layer in layers:
        if isinstance(merged, dict) and isinstance(layer, dict):
            layer = merged | {
                key: layered(merged.get(key), value) if key in merged else value
                for key, value in layer.items()
            }
        merged = layer
    return merged
