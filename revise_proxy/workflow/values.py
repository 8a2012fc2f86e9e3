"""Copying and comparing whatever a node may take or return."""

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

_EXACT = (str, bytes, int, bool, type(None))


class Uncopyable(Exception):
    """The value holds something like a lock, a connection or a generator."""


def exact_copy(value: Any, memo: dict[int, Any] | None = None) -> Any:
    """`memo` says, by id, what stands for an object in the copy. It gains all that is copied."""
    try:
        return deepcopy(value, memo)
    except Exception as error:
        raise Uncopyable from error


def snapshot(value: Any, memo: dict[int, Any] | None = None) -> Any:
    """A deep copy. What cannot be copied, such as a client or a lock, is shared."""
    try:
        return exact_copy(value, dict(memo or {}))
    except Uncopyable:
        if type(value) is dict:
            return {key: snapshot(item, memo) for key, item in value.items()}
        if type(value) in (list, tuple):
            return type(value)(snapshot(item, memo) for item in value)
        return value


def equal(left: Any, right: Any) -> bool:
    """Whether no node could tell them apart: `1` is not `True`, and the order of keys counts.

    Where that cannot be shown they are unequal, which costs work but is never wrong.
    """
    try:
        return _equal(left, right)
    except Exception:
        return False


def _equal(left: Any, right: Any) -> bool:
    if left is right:
        return True
    if (kind := type(left)) is not type(right):
        return False
    if kind in _EXACT:
        return bool(left == right)
    if kind is float:
        return repr(left) == repr(right)
    if kind in (set, frozenset):
        theirs = {member: member for member in right}
        return left == right and all(_equal(member, theirs[member]) for member in left)
    if kind is dict:
        return _equal(list(left.items()), list(right.items()))
    if kind in (list, tuple):
        return len(left) == len(right) and all(map(_equal, left, right))
    return _equal(_parts(left), _parts(right))


def _parts(value: Any) -> list[Any]:
    """What a copy of it would be made from. A class's own `==` may overlook some of that."""
    return [list(part) if isinstance(part, Iterator) else part for part in value.__reduce_ex__(4)]
