"""The workspace, for use from the event loop: one thread at a time, and off if it cannot work."""

import logging
import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import anyio
from anyio.abc import TaskGroup

from revise_proxy.config.load import Settings
from revise_proxy.core.selectors import Selector
from revise_proxy.policy.footprint import FILE
from revise_proxy.workspace.errors import TooLarge, WorkspaceError
from revise_proxy.workspace.workspace import Workspace, objection_to

logger = logging.getLogger(__name__)

Result = TypeVar("Result")

_RETRY_SECONDS = 600  # after a first snapshot has failed, which may have taken long


class Versions:
    def __init__(self, settings: Settings, tasks: TaskGroup) -> None:
        self.root = settings.home.root
        self.problem = objection_to(self.root) if settings.config.workspace else None
        self.enabled = settings.config.workspace is not None and self.problem is None
        self._settings = settings
        self._tasks = tasks
        self._workspace: Workspace | None = None
        self._one_thread = anyio.CapacityLimiter(1)
        self._prepared: anyio.Event | None = None
        self._retry_at = float("inf")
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
            if self._workspace is None:
                state_dir, limits = self._settings.home.state_dir, self._settings.config.snapshots
                self._workspace = Workspace(self.root, state_dir, limits)
            return action(self._workspace)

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
            self._workspace.scanner.abandoned = True
            with suppress(WorkspaceError):
                await self.do(lambda workspace: workspace.scanner.save_hashes())

    def file_of(self, selector: Selector) -> str | None:
        """Where a path really is in the tree, through any links. None if that is outside it."""
        if selector.artifact != FILE:
            return None
        try:
            real = Path(os.path.realpath(self.root / "/".join(selector.path)))
        except ValueError:
            return None
        hidden = ".git" in real.parts[len(self.root.parts) :]
        if hidden or real.is_relative_to(self._settings.home.state_dir):
            return None
        return (
            "/".join(real.relative_to(self.root).parts) if real.is_relative_to(self.root) else None
        )

    def files_of(self, selectors: Iterable[Selector]) -> list[str] | None:
        """None unless every one of them is in the tree."""
        files = [self.file_of(selector) for selector in selectors]
        return [file for file in files if file is not None] if files and None not in files else None

    async def _prepare(self, prepared: anyio.Event) -> None:
        try:
            await self.do(Workspace.prepare)
            self.problem = None
        except WorkspaceError as error:
            self._rest(error)
        finally:
            prepared.set()

    def _rest(self, error: WorkspaceError) -> None:
        if self.problem != str(error):
            logger.warning("files are not versioned: %s", error)
        self.problem, self._retry_at = str(error), anyio.current_time() + _RETRY_SECONDS
