"""Events as text. Any frozen dataclass can be stored.

An event's kind on disk is its class name. A class that is renamed keeps its old kind by
declaring `stored_as: ClassVar[str] = "OldName"`.
"""

from collections.abc import Iterable
from functools import cache
from typing import Any

from pydantic import TypeAdapter

from revise_proxy.wire import json_bytes


def kind_of(event_class: type) -> str:
    """The name on disk. `stored_as` is not inherited, or a subclass would load as its parent."""
    return str(vars(event_class).get("stored_as", event_class.__name__))


def encode(event: object) -> tuple[str, str]:
    """Returns the event's kind and its body."""
    return kind_of(type(event)), json_bytes.dumps_ascii(event).decode()


class Decoder:
    """Turns a stored kind and body back into an instance of one of the given classes."""

    def __init__(self, kinds: Iterable[type]) -> None:
        self._kinds: dict[str, type] = {}
        for event_class in kinds:
            kind = kind_of(event_class)
            if (other := self._kinds.setdefault(kind, event_class)) is not event_class:
                raise TypeError(f"{other} and {event_class} would both be stored as {kind!r}")

    def decode(self, kind: str, body: str) -> object:
        """Raises `ValueError` on a record that this version does not understand."""
        if kind not in self._kinds:
            raise ValueError(f"unknown kind of record {kind!r}")
        return _adapter(self._kinds[kind]).validate_python(json_bytes.loads(body))


@cache
def _adapter(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(kind)
