"""What one read of the inputs saw, and which selector stands for it in the ledger."""

from collections.abc import Iterable
from enum import Enum
from typing import Any, NamedTuple

from revise_proxy.core.delta import diff
from revise_proxy.core.selectors import EVERYTHING, MEMBERS, Selector, Use
from revise_proxy.workflow.patches import fields_of
from revise_proxy.workflow.values import equal

Path = tuple[Any, ...]


class Aspect(Enum):
    VALUE = ""
    MEMBERS = MEMBERS
    # That there is a collection here. No change below it touches this, but its removal does.
    KIND = "#kind"


class Absent(Enum):
    ABSENT = "absent"


ABSENT = Absent.ABSENT


class Observation(NamedTuple):
    path: Path
    aspect: Aspect = Aspect.VALUE

    def of(self, root: Any) -> Any:
        for key in self.path:
            root = member(root, key)
        if self.aspect is Aspect.MEMBERS and type(root) in (dict, list, tuple):
            return list(root) if type(root) is dict else len(root)
        return root if self.aspect is Aspect.VALUE else type(root)

    def selector(self, use: Use = Use.DATA) -> Selector:
        keys = (*self.path, self.aspect.value)
        # An index from the end is a different item whenever the length changes.
        from_the_end = (at for at, key in enumerate(keys) if type(key) is int and key < 0)
        return _selector(keys[: next(from_the_end, len(keys))], use)


def member(collection: Any, key: Any) -> Any:
    if type(collection) is dict:
        return collection.get(key, ABSENT)
    if type(collection) in (list, tuple):
        within = type(key) is int and -len(collection) <= key < len(collection)
        return collection[key] if within else ABSENT
    return getattr(collection, "__dict__", {}).get(key, ABSENT)


def delta_of(old: Any, new: Any) -> tuple[Selector, ...]:
    if type(old) is type(new) and (fields := fields_of(old)) is not None:
        old, new = fields, fields_of(new)
    return tuple(_selector(changed.path) for changed in diff(old, new, Selector(""), equal))


def _selector(keys: Iterable[Any], use: Use = Use.DATA) -> Selector:
    """Each of the inputs' top-level keys is an artifact, as in `plan:budget`."""
    path = Selector("").child("/".join(map(str, keys))).path
    return Selector(path[0], path[1:], use) if path else EVERYTHING
