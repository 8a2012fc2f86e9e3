"""A scanner for the workspace, and one for each other worktree that an agent has worked in."""

from collections.abc import Iterator
from pathlib import Path

from revise_proxy.workspace.scanner import Scanner
from revise_proxy.workspace.store import Store

_IDLE_WORKTREES = 4  # Each has a manifest in memory, and watches on its folders.


class Scanners:
    """A *tree* is named by its path from the workspace, or its absolute one if it is outside."""

    def __init__(self, root: Path, store: Store) -> None:
        self.main = Scanner(root, store, store.state_dir / "snapshots" / "hashes.json")
        self._store = store
        self._others: dict[str, Scanner] = {}  # the least recently used first

    def __iter__(self) -> Iterator[Scanner]:
        return iter([self.main, *self._others.values()])

    def of(self, tree: str) -> Scanner:
        if not tree:
            return self.main
        scanner = self._others.pop(tree, None) or Scanner(self.main.root / tree, self._store)
        idle = [name for name, other in self._others.items() if not other.open_steps]
        for name in idle[:-_IDLE_WORKTREES]:
            self._others.pop(name).forget()
        self._others[tree] = scanner
        return scanner
