"""From the patterns that a node can read, to the values that it would read in one state."""

from collections.abc import Iterable
from operator import is_
from typing import Any

from revise_adapters.langgraph.bytecode import Access, Pattern
from revise_adapters.langgraph.histories import History, MessageLog, are_equal, without_histories
from revise_proxy.workflow.fingerprints import fingerprint
from revise_proxy.workflow.observations import ABSENT, Aspect, Observation, member

Reading = dict[Observation, Any]


class Seen:
    """A reading and a context as they were at one moment. Nodes may change both in place."""

    def __init__(self, reading: Reading, context: Any, log: MessageLog) -> None:
        self._log = log
        self._histories: list[History] = []
        values = without_histories(list(reading.values()), self._histories)
        of_context = context is not None and fingerprint(context)
        self._rest = tuple(reading), fingerprint(values, peek=True), of_context
        for history in self._histories:
            log.note(history)

    @property
    def is_intact(self) -> bool:
        """A change inside a message of a long history is looked for only now."""
        return all(map(self._log.is_intact, self._histories))

    def is_still(self, later: "Seen") -> bool:
        """Whether the same state is unchanged, but for what `is_intact` would find."""
        return self._rest == later._rest and all(
            len(old) == len(new) and all(map(is_, old, new))
            for old, new in zip(self._histories, later._histories, strict=True)
        )

    def equals(self, new: "Seen") -> bool:
        """Whether another pass, just now, has seen equal values."""
        same = self._rest == new._rest and all(map(are_equal, self._histories, new._histories))
        return same and self.is_intact


def reading_of(patterns: Iterable[Pattern], state: Any) -> Reading:
    observations = list({_observation(pattern, state) for pattern in patterns})
    if len(observations) > 1:
        observations.sort(key=repr)
    return {observation: observation.of(state) for observation in observations}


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
