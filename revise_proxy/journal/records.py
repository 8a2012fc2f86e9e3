"""Events as text. Any frozen dataclass will do; its class name is its kind on disk."""

import json
from collections.abc import Iterable
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any

from pydantic import TypeAdapter

from revise_proxy.core.values import JsonObject


def encode(event: object) -> tuple[str, str]:
    # The standard library, because agents send lone surrogates and faster encoders refuse them.
    return type(event).__name__, _ENCODER.encode(event)


def _fields_of(value: object) -> JsonObject:
    kind: type = type(value)
    return {name: getattr(value, name) for name in _field_names(kind)}


@cache
def _field_names(kind: type) -> tuple[str, ...]:
    if not is_dataclass(kind):
        raise TypeError(f"{kind.__name__} cannot be journalled")
    return tuple(field.name for field in fields(kind))


_ENCODER = json.JSONEncoder(default=_fields_of, separators=(",", ":"))


class Decoder:
    def __init__(self, kinds: Iterable[type]) -> None:
        self._kinds = {kind.__name__: kind for kind in kinds}

    def decode(self, kind: str, body: str) -> object:
        """Raises `ValueError` on a record that this version does not understand."""
        if kind not in self._kinds:
            raise ValueError(f"unknown kind of record {kind!r}")
        return _adapter(self._kinds[kind]).validate_python(json.loads(body))


@cache
def _adapter(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(kind)
