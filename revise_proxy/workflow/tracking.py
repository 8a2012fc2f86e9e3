"""Read-only views of the inputs, which record each read to its leaf.

They are not subclasses of `dict` and `list`, because C code would read those unseen.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any
from weakref import WeakValueDictionary

from revise_proxy.workflow.observations import Aspect, Observation, Path
from revise_proxy.workflow.values import snapshot


class Tracker:
    """Wraps values in views that report each read to `record`."""

    def __init__(self, record: Callable[[Observation], None]) -> None:
        self.record = record
        self._lent = WeakValueDictionary[int, _View]()

    def view(self, value: Any, depth: float, path: Path = ()) -> Any:
        if depth <= 0 or type(value) not in (dict, list):
            self.record(Observation(path))
            return snapshot(value)
        if path:
            self.record(Observation(path, Aspect.KIND))
        view = (MappingView if type(value) is dict else SequenceView)(value, path, self, depth)
        self._lent[id(view)] = view
        return view

    def close(self) -> None:
        """A view that outlives its node, as in a staged closure, may yet be read in any way."""
        for view in list(self._lent.values()):
            self.record(Observation(view._path))


class _View:
    def __init__(self, value: Any, path: Path, tracker: Tracker, depth: float) -> None:
        self._value = value
        self._path = path
        self._tracker = tracker
        self._record = tracker.record
        self._depth = depth  # how many more levels are tracked

    def _whole(self) -> Any:
        self._record(Observation(self._path))
        return snapshot(self._value)

    def _members(self) -> Any:
        self._record(Observation(self._path, Aspect.MEMBERS))
        return self._value

    def _child(self, key: Any) -> Any:
        path = (*self._path, key)
        try:
            value = self._value[key]
        except LookupError:
            self._record(Observation(path))
            raise
        return self._tracker.view(value, self._depth - 1, path)

    def __len__(self) -> int:
        return len(self._members())

    def __eq__(self, other: object) -> bool:
        return bool(self._whole() == plain(other))

    def __repr__(self) -> str:
        return repr(self._whole())

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return type(self._value), (self._whole(),)  # so a copy, or a pickle, is plain data

    def __setitem__(self, key: Any, value: Any) -> None:
        raise TypeError("the state is read-only: change a copy from `plain()`, or revise the run")


class MappingView(_View, Mapping[Any, Any]):
    def __getitem__(self, key: Any) -> Any:
        return self._child(key)

    def __iter__(self) -> Iterator[Any]:
        yield from self._members()

    def __contains__(self, key: object) -> bool:
        self._record(Observation((*self._path, key), Aspect.KIND))
        return key in self._value


class SequenceView(_View, Sequence[Any]):
    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self._child(at) for at in range(len(self))[index]]
        return self._child(range(len(self))[index] if index < 0 else int(index))

    def __iter__(self) -> Iterator[Any]:
        return map(self._child, range(len(self)))

    def __add__(self, other: Any) -> Any:
        return self._whole() + plain(other)

    def __radd__(self, other: Any) -> Any:
        return plain(other) + self._whole()


def plain(value: Any) -> Any:
    """`value` with each view of the state in it made ordinary data, as `json.dumps` needs.

    That counts as a read of all that the view holds.
    """
    if isinstance(value, _View):
        return value._whole()
    if type(value) is dict:
        return {key: plain(item) for key, item in value.items()}
    return type(value)(map(plain, value)) if type(value) in (list, tuple, set) else value
