"""Which effects keep each staged call from being sent, at a cost that is linear in their number."""

from collections import defaultdict
from collections.abc import Iterator
from heapq import merge
from itertools import groupby, islice, takewhile

from revise_proxy.core.effects import Effect
from revise_proxy.core.gate import Gate
from revise_proxy.core.selectors import ANY_ARTIFACT, EVERYTHING, Selector

# If each of n held calls listed all those before it, a view would grow as n squared.
_LISTED = 10

_Path = tuple[str, ...]


class Blockers:
    """An index of the stuck effects, by the paths that they write. It is good for one view."""

    def __init__(self, gate: Gate) -> None:
        self._gate = gate
        self._at: dict[_Path, list[Effect]] = defaultdict(list)
        self._below: dict[_Path, list[Effect]] = defaultdict(list)
        for effect in filter(gate.stuck, gate.effects.open):
            # A staged command can stand in the way of a call that shares no path with it.
            paths = [EVERYTHING] if effect.write.is_staged_command else effect.write.writes
            for path in map(_path, paths):
                self._at[path].append(effect)
                for length in range(len(path)):
                    self._below[path[:length]].append(effect)

    def of(self, effect: Effect) -> list[Effect]:
        """The oldest few."""
        overlapping = merge(*self._overlapping(effect), key=lambda other: other.index)
        earlier = takewhile(lambda other: other.index < effect.index, overlapping)
        each_once = (next(same) for _, same in groupby(earlier, key=lambda other: other.index))
        return list(islice(self._gate.parents_among(effect, each_once), _LISTED))

    def _overlapping(self, effect: Effect) -> Iterator[list[Effect]]:
        yield self._at.get((), [])
        for path in map(_path, effect.write.reads + effect.write.writes):
            yield self._below.get(path, [])
            yield from (self._at.get(path[:length], []) for length in range(1, len(path) + 1))


def _path(selector: Selector) -> _Path:
    if selector.artifact == ANY_ARTIFACT:
        return ()
    return selector.artifact, *selector.path
