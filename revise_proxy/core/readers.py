"""The reader index: from changed paths to the attempts that may have read them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from revise_proxy.core.certificate import Mode
from revise_proxy.core.selectors import ANY_ARTIFACT, Selector


@dataclass(slots=True)
class _Node:
    """One segment in a trie of paths, with the attempts that read exactly that path."""

    readers: set[str] = field(default_factory=set)
    children: dict[str, "_Node"] = field(default_factory=dict)

    def subtree(self) -> Iterator[str]:
        yield from self.readers
        for child in self.children.values():
            yield from child.subtree()


class ReaderIndex:
    """A trie of paths, so that a lookup costs nothing for readers of other paths."""

    def __init__(self) -> None:
        self._root = _Node()  # its own readers are those whose reads are unknown

    def add(self, attempt: str, reads: Iterable[Selector], mode: Mode) -> None:
        if mode is Mode.UNKNOWN:
            self._root.readers.add(attempt)
        for read in reads:
            node = self._root
            for key in _keys(read):
                node = node.children.setdefault(key, _Node())
            node.readers.add(attempt)

    def readers_of(self, delta: Iterable[Selector]) -> set[str]:
        found: set[str] = set()
        for changed in delta:
            node = self._root
            for key in _keys(changed):
                found |= node.readers
                if key not in node.children:
                    break
                node = node.children[key]
            else:
                found.update(node.subtree())
        return found


def _keys(selector: Selector) -> tuple[str, ...]:
    return () if selector.artifact == ANY_ARTIFACT else (selector.artifact, *selector.path)
