"""From the patterns that a node can read, to the values that it would read in one state."""

from collections.abc import Iterable, Iterator
from typing import Any

from revise_adapters.langgraph.bytecode import Access, Pattern
from revise_proxy.workflow.observations import ABSENT, Aspect, Observation, member

Reading = dict[Observation, Any]


def reading_of(patterns: Iterable[Pattern], state: Any) -> Reading:
    observations = sorted({_observation(pattern, state) for pattern in patterns}, key=repr)
    return {observation: observation.of(state) for observation in observations}


def counterparts(saved: Any, live: Any) -> Iterator[tuple[int, Any]]:
    """For two equal values, each container of the first by its id, with that of the second."""
    if isinstance(saved, dict | list | set) or hasattr(saved, "__dict__"):
        yield id(saved), live
    if saved is not live:
        for pair in zip(_members(saved), _members(live), strict=False):
            yield from counterparts(*pair)


def _members(value: Any) -> Iterable[Any]:
    if isinstance(value, list | tuple):
        return value
    return (value if isinstance(value, dict) else getattr(value, "__dict__", {})).values()


def _observation(pattern: Pattern, state: Any) -> Observation:
    """It stops short at any access that may run code, and so reads all of what it has reached."""
    path: tuple[Any, ...] = ()
    for access in pattern.accesses:
        if state is ABSENT or not _is_plain(state, access):
            return Observation(path)
        path, state = (*path, access.key), member(state, access.key)
    return Observation(path, Aspect.KIND if pattern.only_reached else Aspect.VALUE)


def _is_plain(value: Any, access: Access) -> bool:
    kind = type(value)
    if access.how != "attribute":
        return kind is dict or (access.how == "item" and kind in (list, tuple))
    is_a_field = access.key in getattr(value, "__dict__", ())
    has_a_descriptor = hasattr(getattr(kind, str(access.key), None), "__set__")
    intercepts = any("__getattribute__" in vars(base) for base in kind.__mro__[:-1])
    return is_a_field and not (has_a_descriptor or intercepts)
