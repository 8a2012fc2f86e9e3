"""Events as text. Any frozen dataclass will do; its class name is its kind on disk."""

import json
from collections.abc import Iterable
from dataclasses import fields
from functools import cache
from typing import Any

from pydantic import TypeAdapter
from pydantic_core import to_json

from revise_proxy.core.values import JsonObject


def encode(event: object) -> tuple[str, str]:
    try:
        body = to_json(event, ensure_ascii=True).decode()
    except ValueError:  # agents send lone surrogates, which only the standard library takes
        body = json.dumps(event, default=_fields_of, separators=(",", ":"))
    return type(event).__name__, body


def _fields_of(value: Any) -> JsonObject:
    return {field.name: getattr(value, field.name) for field in fields(value)}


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
