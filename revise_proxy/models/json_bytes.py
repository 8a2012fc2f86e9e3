"""JSON to and from bytes, several times faster than `json`, to which it leaves the odd cases.

Those are half of an emoji, very deep nesting, and text that is not plain UTF-8.
"""

import json

from pydantic_core import from_json, to_json

from revise_proxy.core.values import Json


def loads(data: bytes) -> Json:
    try:
        return from_json(data)
    except ValueError:
        return json.loads(data)


def dumps(value: Json) -> bytes:
    try:
        return to_json(value)
    except ValueError:
        return json.dumps(value, separators=(",", ":")).encode()
