"""JSON values, compared as JSON: Python's `==` holds that `1` is `True`."""

import json
from collections.abc import Callable
from typing import Any, TypeAlias

Json: TypeAlias = Any
JsonObject: TypeAlias = dict[str, Any]


# Deeper values are kept out, so that nothing which walks one can run out of stack.
MAX_DEPTH = 100

_CONTAINERS = (dict, list)
_SORTED = json.JSONEncoder(sort_keys=True, separators=(",", ":"))


def too_deep(value: Json, limit: int = MAX_DEPTH) -> bool:
    level = [value]
    for _ in range(limit):
        containers = [item for item in level if isinstance(item, _CONTAINERS)]
        level = [item for c in containers for item in (c.values() if isinstance(c, dict) else c)]
        if not level:
            return False
    return any(isinstance(item, _CONTAINERS) for item in level)


def canonical(value: Json) -> str:
    """Text that is equal for equal values, whatever their key order.

    `1.0` is written as `1`, because a JavaScript client does so when it passes a value on.
    """
    return _SORTED.encode(_without_whole_floats(value))


def same(left: Json, right: Json) -> bool:
    return canonical(left) == canonical(right)


def with_strings(value: Json, change: Callable[[str], str]) -> Json:
    """A copy of `value`, with `change` applied to each string in it except the keys."""
    if isinstance(value, dict):
        return {key: with_strings(item, change) for key, item in value.items()}
    if isinstance(value, list):
        return [with_strings(item, change) for item in value]
    return change(value) if isinstance(value, str) else value


def _without_whole_floats(value: Json) -> Json:
    if isinstance(value, dict):
        return {key: _without_whole_floats(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_whole_floats(item) for item in value]
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value
