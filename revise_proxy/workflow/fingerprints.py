"""A short stand-in for a value as it is now, to compare with another value later.

A copy would serve too, but costs many times more. Values with equal fingerprints are equal: `1`
is not `True`, and the order of keys counts. Equal values may rarely have unequal fingerprints,
which costs work but is never wrong.
"""

import marshal
import pickle
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial, singledispatch
from hashlib import sha256
from types import FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

from revise_proxy.workflow.patches import fields_of


@dataclass(frozen=True, slots=True)
class Fingerprint:
    """A digest, with the objects whose addresses are in it, so that those stay taken."""

    digest: bytes
    held: list[Any] = field(compare=False, repr=False)


@singledispatch
def is_service(value: Any) -> bool:
    """Whether it is known by its identity and never copied. An adapter may register more types."""
    return isinstance(value, type | FunctionType | ModuleType)


def fingerprint(value: Any, peek: bool = False) -> Fingerprint:
    """An object that cannot be copied, such as a client, counts by its identity.

    With `peek`, those of its attributes that are plain data count too.
    """
    held: list[Any] = []
    try:
        data = marshal.dumps(value, 2)  # for plain data, in a tenth of the time
        if marshal.loads(data) == value:  # and not an array, which it writes as bare bytes
            return Fingerprint(sha256(data).digest(), held)
    except Exception:
        pass
    try:
        digest = _digest(value, held, peek, strict=False)
    except Exception:  # it changed meanwhile, say, so it is made to equal nothing
        held.append(unique := object())
        digest = str(id(unique)).encode()
    return Fingerprint(digest, held)


class Traits:
    """What sets a function or a client apart from another that the same code built."""

    def __init__(self, read_parts: Callable[[], dict[str, Any]]) -> None:
        self._read_parts = read_parts
        self._parts = {name: (part, fingerprint(part)) for name, part in read_parts().items()}
        self._counters: set[str] | None = None

    @classmethod
    def of_function(cls, function: Any) -> "Traits":
        """A function that a node defines is new in each pass, and may close over the state."""
        return cls(partial(_parts_of, function))

    def end_call(self) -> None:
        """A number that has gone up during the call is its counter, and no setting."""
        self._counters = self._risen()

    def match(self, earlier: "Traits") -> bool:
        """A part that both share, such as a log, matches even if it has changed."""
        counters = earlier._risen() if earlier._counters is None else earlier._counters
        return self._parts.keys() == earlier._parts.keys() and all(
            part is earlier._parts[name][0] or seen == earlier._parts[name][1] or name in counters
            for name, (part, seen) in self._parts.items()
        )

    def _risen(self) -> set[str]:
        now = self._read_parts()
        numbers = {name: part for name, (part, _) in self._parts.items() if type(part) is int}
        return {
            name for name in numbers if type(now.get(name)) is int and now[name] > numbers[name]
        }


def _parts_of(function: Any) -> dict[str, Any]:
    if isinstance(function, partial):
        given = {f"argument {at}": each for at, each in enumerate(function.args)}
        return _parts_of(function.func) | given | function.keywords
    if isinstance(function, MethodType):
        owner = function.__self__
        fields = getattr(owner, "__dict__", None) or {"itself": owner}
        own = {f"self.{name}": each for name, each in fields.items()}
        return _parts_of(function.__func__) | own | {"its class": type(owner)}
    if not isinstance(function, FunctionType):
        return {"the callable": function}
    code = function.__code__
    parts = {"the code": code, "the defaults": (function.__defaults__, function.__kwdefaults__)}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # it is still empty
            parts[name] = cell.cell_contents
    return parts


def _digest(value: Any, held: list[Any], peek: bool, strict: bool) -> bytes:
    # Without pickle's memo, the bytes do not depend on which equal strings are one object.
    with suppress(ValueError, RecursionError):  # a cycle needs the memo
        return _Hasher(held, peek, strict, memo=False).digest(value)
    return _Hasher(held, peek, strict, memo=True).digest(value)


class _Hasher(pickle.Pickler):
    """Pickles into a hash. With `strict`, it raises at anything that cannot be pickled."""

    def __init__(self, held: list[Any], peek: bool, strict: bool, memo: bool) -> None:
        self._hash = sha256()
        super().__init__(SimpleNamespace(write=self._hash.update), protocol=4)
        self.fast = not memo
        self._held, self._peek, self._strict = held, peek, strict

    def digest(self, value: Any) -> bytes:
        self.dump(value)
        return self._hash.digest()

    def reducer_override(self, value: Any) -> Any:
        if value is tuple:
            return NotImplemented
        if is_service(value):
            return self._by_identity(value)
        if self._strict:
            return NotImplemented
        if (fields := fields_of(value)) is not None:
            hidden = getattr(value, "__pydantic_private__", None) or getattr(value, "__dict__", {})
            others = {name: each for name, each in hidden.items() if name not in fields}
            return tuple, (type(value),), (fields, others)
        try:
            return tuple, (_digest(value, self._held, self._peek, strict=True),)
        except Exception:
            return *self._by_identity(value), self._peek and _plain_attributes(value)

    def _by_identity(self, value: Any) -> tuple[Any, ...]:
        self._held.append(value)
        return tuple, (id(value),)


def _plain_attributes(value: Any) -> list[bytes]:
    found = []
    for attribute in list(getattr(value, "__dict__", {}).values()):
        with suppress(ValueError):
            found.append(marshal.dumps(attribute, 2))
    return found
