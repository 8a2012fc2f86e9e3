"""Events as text. Any frozen dataclass will do; its class name is its kind on disk."""

import json
from collections.abc import Iterable
from dataclasses import fields, is_dataclass
from typing import Any

from pydantic import TypeAdapter

from revise_proxy.core.values import JsonObject


def encode(event: object) -> tuple[str, str]:
    # The standard library, because agents send lone surrogates and faster encoders refuse them.
    return type(event).__name__, json.dumps(event, default=_fields_of, separators=(",", ":"))


def _fields_of(value: object) -> JsonObject:
    if not is_dataclass(value):
        raise TypeError(f"{type(value).__name__} cannot be journalled")
    return {field.name: getattr(value, field.name) for field in fields(value)}


class Decoder:
    def __init__(self, kinds: Iterable[type]) -> None:
        self._adapters = {kind.__name__: TypeAdapter[Any](kind) for kind in kinds}

    def decode(self, kind: str, body: str) -> object:
        """Raises `ValueError` on a record that this version does not understand."""
        if kind not in self._adapters:
            raise ValueError(f"unknown kind of record {kind!r}")
        return self._adapters[kind].validate_python(json.loads(body))
