"""JSON to and from bytes, for models, MCP, the control API and the journal.

`pydantic_core` is tried first, because it is several times faster than `json`. The standard
library takes the values that it refuses. The policy is to pass on what was received:

Lone surrogates    JavaScript makes one when it cuts a string inside an emoji. It is read, and
                   written back as the same escape. The MCP SDK cannot encode one, so values that
                   are handed to the SDK go through `replace_lone_surrogates` first.
NaN and Infinity   They are not JSON, but Python programs send them. They are read, and are kept
                   in the journal and between an agent and its model. `dumps_strict` writes null
                   instead, for MCP peers and browsers, which would reject the whole message.
Depth              Any depth that Python's stack allows, and then `RecursionError`. The server
                   applies `limits.nesting` to requests before other code walks them.
ASCII              A request to a model is UTF-8, which is smaller. All other output is ASCII, so
                   that no reader finds a line break in U+2028, and any database can store it.
"""

import json
from dataclasses import fields

from pydantic_core import from_json, to_json

from revise_proxy.core.values import Json, JsonObject


def loads(data: bytes | str, *, replace_bad_bytes: bool = False) -> Json:
    """Raises `ValueError` or `RecursionError`. Bad bytes are those that are not UTF-8."""
    try:
        return from_json(data)
    except (ValueError, TypeError):  # the second is for a `str` that holds a lone surrogate
        if replace_bad_bytes and isinstance(data, bytes):
            data = data.decode("utf-8-sig", "replace")
        return json.loads(data)


def dumps(value: Json) -> bytes:
    """UTF-8 that `loads` turns back into the same value."""
    try:
        return to_json(value)
    except ValueError:
        return _dumps_slowly(value)


def dumps_ascii(value: Json) -> bytes:
    """As `dumps`, but ASCII. A dataclass is written as an object of its fields."""
    try:
        return to_json(value, ensure_ascii=True)
    except ValueError:
        return _dumps_slowly(value)


def dumps_strict(value: Json) -> bytes:
    """As `dumps_ascii`, but with null in place of NaN and Infinity."""
    try:
        return to_json(value, ensure_ascii=True, inf_nan_mode="null")
    except ValueError:
        return _dumps_slowly(json.loads(_dumps_slowly(value), parse_constant=lambda _: None))


def replace_lone_surrogates(value: Json) -> Json:
    """The value with U+FFFD for each lone surrogate. It is the same object if it has none."""
    try:
        to_json(value)
    except ValueError:
        text = json.dumps(value, ensure_ascii=False)
        return json.loads(text.encode("utf-16", "surrogatepass").decode("utf-16", "replace"))
    return value


def _dumps_slowly(value: Json) -> bytes:
    return json.dumps(value, default=_fields_of, separators=(",", ":")).encode()


def _fields_of(instance: Json) -> JsonObject:
    return {field.name: getattr(instance, field.name) for field in fields(instance)}
