"""The caller's own objects, in the inputs or the context, which nodes may change in place.

Each pass must find them as they were given. Dicts, lists and messages are copied for each pass.
Any other object, such as a progress sink, is lent itself for as long as it is unchanged, and is
copied from then on. The commit writes what the last pass did to a copy back to the original.
"""

from typing import Any

from langchain_core.messages import BaseMessage

from revise_adapters.langgraph.copies import copy_memo, parts_of
from revise_proxy.workflow.fingerprints import Fingerprint, fingerprint, is_service
from revise_proxy.workflow.patches import fields_of
from revise_proxy.workflow.values import Uncopyable, exact_copy

_DATA = (dict, list, tuple, set, frozenset)


class Loans:
    """Keeps a pristine copy of each object that the caller has handed over."""

    def __init__(self) -> None:
        self._shared: dict[int, Any] = {}  # what cannot be copied, such as a client
        # These are by the id of the pristine copy.
        self._pairs: dict[int, tuple[Any, Any]] = {}  # the caller's own, and the pristine copy
        self._objects: dict[int, Fingerprint] = {}
        self._inside_objects: set[int] = set()

    def take(self, value: Any) -> Any:
        """Returns the pristine copy, which no node ever gets."""
        objects = [part for part in parts_of(value) if _is_an_object(part)]
        self._shared |= {id(each): each for each in objects if not _can_be_copied(each)}
        memo = copy_memo(value, self._shared)
        pristine = exact_copy(value, memo)
        for own in memo.get(id(memo), ()):  # where `deepcopy` keeps what it has copied
            if (twin := memo[id(own)]) is not own:
                self._pairs[id(twin)] = own, twin
        for own in objects:
            if id(twin := memo.get(id(own))) in self._pairs:
                self._objects[id(twin)] = fingerprint(own)
                exact_copy(twin, inside := copy_memo(twin, self._shared))
                self._inside_objects.update(inside)
        return pristine

    def lend(self, pristine: Any) -> tuple[Any, dict[int, Any]]:
        """The value for one pass, and the memo that `settle` takes."""
        unchanged = {
            key: own
            for key, seen in self._objects.items()
            if fingerprint(own := self._pairs[key][0]) == seen
        }
        memo = copy_memo(pristine, self._shared | unchanged)
        return exact_copy(pristine, memo), memo

    def has_lent(self, memo: dict[int, Any]) -> bool:
        """Whether that pass may share an object of the caller's with an earlier pass."""
        return any(memo.get(key) is self._pairs[key][0] for key in self._objects)

    def settle(self, memo: dict[int, Any], plain_data_too: bool) -> None:
        lent = {key: memo[key] for key in self._pairs if key in memo}
        owners = {id(used): self._pairs[key][0] for key, used in lent.items()}
        for key, used in lent.items():
            own, pristine = self._pairs[key]
            is_due = used is not own and (plain_data_too or key in self._inside_objects)
            if is_due and _has_changed(used, pristine, memo):
                _overwrite(own, used, owners)


def _is_an_object(part: Any) -> bool:
    return not (type(part) in _DATA or BaseMessage in type(part).__mro__ or is_service(part))


def _can_be_copied(part: Any) -> bool:
    """Of a record, whatever its fields hold: each of those is tried in its own turn."""
    try:
        exact_copy(part, {id(each): each for each in (fields_of(part) or {}).values()})
    except Uncopyable:
        return False
    return True


def _has_changed(used: Any, pristine: Any, memo: dict[int, Any]) -> bool:
    """One level deep: each member is looked at in its own turn."""
    if isinstance(used, set):
        return bool(used != pristine)
    now, before = _members(used), _members(pristine)
    same = (now[key] is memo.get(id(item), item) for key, item in before.items())
    return list(now) != list(before) or not all(same)


def _members(value: Any) -> dict[Any, Any]:
    if isinstance(value, list | tuple):
        return dict(enumerate(value))
    if isinstance(value, dict):
        return value
    return fields_of(value) or getattr(value, "__dict__", {})


def _overwrite(own: Any, used: Any, owners: dict[int, Any]) -> None:
    if isinstance(own, list):
        own[:] = [owners.get(id(item), item) for item in used]
    elif isinstance(own, set):
        own.clear()
        own.update(used)
    elif isinstance(own, dict):
        own.clear()
        own.update({key: owners.get(id(item), item) for key, item in used.items()})
    elif not isinstance(own, tuple):
        for name, item in _members(used).items():
            object.__setattr__(own, name, owners.get(id(item), item))
