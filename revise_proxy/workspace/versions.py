"""The workspace, for use from the event loop: one thread at a time, and off if it cannot work."""

import logging
import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeVar

import anyio
from anyio.abc import TaskGroup

from revise_proxy.config.load import Settings
from revise_proxy.core.selectors import Selector
from revise_proxy.policy.claims import Claims, claims_within, targets_of
from revise_proxy.policy.footprint import FILE
from revise_proxy.policy.shell.parser import parse
from revise_proxy.policy.shell.targets import Target
from revise_proxy.policy.shell.words import unescaped
from revise_proxy.workspace.entries import as_stored
from revise_proxy.workspace.errors import TooLarge, VersionMissing, WorkspaceError
from revise_proxy.workspace.repositories import worktree_of
from revise_proxy.workspace.workspace import Workspace, objection_to

logger = logging.getLogger(__name__)

Result = TypeVar("Result")

_FIRST_REST_SECONDS, _LONGEST_REST_SECONDS = 5, 600  # A failing snapshot may take long to fail.


class Place(NamedTuple):
    """Where a step writes."""

    tree: str  # another worktree, as `Scanners` names it. Empty for the workspace itself
    paths: list[str] | None  # from the tree's root. None is anywhere in it
    claims: Claims  # what its command line says that it writes there


class Versions:
    """One workspace, shared by all sessions."""

    def __init__(self, settings: Settings, tasks: TaskGroup, root: Path | None = None) -> None:
        self.root = root or settings.home.root
        self.problem = objection_to(self.root) if settings.config.workspace else None
        self.enabled = settings.config.workspace is not None and self.problem is None
        self._settings = settings
        self._tasks = tasks
        self._workspace: Workspace | None = None
        self._one_thread = anyio.CapacityLimiter(1)
        self._prepared: anyio.Event | None = None
        self._retry_at = float("inf")
        self._rest_seconds = _FIRST_REST_SECONDS
        self._signposted: set[Path] = set()
        if self.problem:
            logger.warning("files are not versioned: %s", self.problem)

    def warm_up(self) -> None:
        """Begin the first snapshot, so that the first write need not wait for all of it."""
        if self.enabled and (self._prepared is None or anyio.current_time() > self._retry_at):
            self._prepared, self._retry_at = anyio.Event(), float("inf")
            self._tasks.start_soon(self._prepare, self._prepared)

    async def ready(self) -> bool:
        self.warm_up()
        if self._prepared is not None:
            await self._prepared.wait()
        return self.enabled and self.problem is None

    async def do(self, action: Callable[[Workspace], Result]) -> Result:
        """Raises `WorkspaceError`. No cancellation cuts it short."""

        def in_thread() -> Result:
            try:
                return action(self._opened())
            except VersionMissing:
                self._opened().forget_trees()
                raise

        if not self.enabled:
            raise WorkspaceError(self.problem or "the config has `workspace: none`")
        try:
            with anyio.CancelScope(shield=True):
                result = await anyio.to_thread.run_sync(in_thread, limiter=self._one_thread)
        except OSError as error:
            raise WorkspaceError(str(error)) from None
        except TooLarge as error:
            self._rest(error)
            raise
        return result

    async def close(self) -> None:
        if self._workspace is not None:
            for scanner in self._workspace.scanners:
                scanner.abandoned = True
            with suppress(WorkspaceError):
                await self.do(Workspace.close)

    def tree_of(self, path: Path) -> Path | None:
        """The workspace or the worktree that holds this path. None if neither does."""
        return worktree_of(Path(os.path.realpath(path)), self.root)

    def place_of(self, writes: Iterable[Selector], command: str, cwd: str) -> Place | None:
        """None unless all of the writes are in one tree."""
        files = [self._real_path(selector) for selector in writes]
        targets = list(targets_of(command, str(self.root), cwd))

        def place(tree: Path, paths: list[str] | None) -> Place:
            return Place(self._name_of(tree), paths, claims_within(str(tree), targets))

        if files == [self.root]:
            return place(self._tree_of_shell(command, cwd, targets), None)
        trees = {file and worktree_of(file, self.root) for file in files}
        if len(trees) != 1 or (tree := trees.pop()) is None:
            return None
        paths = [file.relative_to(tree) for file in files if file]
        if any(".git" in path.parts for path in paths):
            return None
        return place(tree, None if tree in files else [str(p) for p in paths])

    def _tree_of_shell(self, command: str, cwd: str, targets: list[Target]) -> Path:
        """The one tree that a command line names or goes to, or else the one that it starts in."""
        named = [Path(unescaped(each.glob)) for each in targets]
        visited = [self.root / cwd / (each.folder or "") for each in parse(command).commands]
        for paths in (named, visited[-1:], [self.root / cwd]):
            with suppress(ValueError):  # a path that no file can have
                trees = {tree for path in paths if (tree := self.tree_of(path))}
                if len(trees) == 1:
                    return trees.pop()
        return self.root

    def _name_of(self, tree: Path) -> str:
        if tree == self.root:
            return ""
        if tree not in self._signposted:
            self._signposted.add(tree)
            self._settings.home.leave_signpost(tree)
        return str(tree.relative_to(self.root) if tree.is_relative_to(self.root) else tree)

    def _real_path(self, selector: Selector) -> Path | None:
        """Through any links, and as the disk spells it. None if it is no file of the user's."""
        if selector.artifact != FILE:
            return None
        if not selector.path:
            return self.root
        try:
            real = Path(os.path.realpath(self.root / "/".join(selector.path)))
        except ValueError:
            return None
        return None if real.is_relative_to(self._settings.home.state_dir) else as_stored(real)

    def _opened(self) -> Workspace:
        if self._workspace is not None and not self._workspace.store.exists():
            logger.warning("the snapshots were deleted, so earlier steps cannot be undone")
            self._workspace.forget_trees()
            self._workspace = None
        if self._workspace is None:
            state_dir = self._settings.home.state_of(self.root)
            self._workspace = Workspace(self.root, state_dir, self._settings.config.snapshots)
        return self._workspace

    async def _prepare(self, prepared: anyio.Event) -> None:
        try:
            await self.do(Workspace.prepare)
            self.problem, self._rest_seconds = None, _FIRST_REST_SECONDS
        except WorkspaceError as error:
            self._rest(error)
        finally:
            prepared.set()

    def _rest(self, error: WorkspaceError) -> None:
        if self.problem != str(error):
            logger.warning("files are not versioned: %s", error)
        self.problem, self._retry_at = str(error), anyio.current_time() + self._rest_seconds
        self._rest_seconds = min(4 * self._rest_seconds, _LONGEST_REST_SECONDS)
