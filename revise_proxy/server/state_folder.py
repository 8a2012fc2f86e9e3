"""The proxy's hold on its state folder, which it makes again if someone deletes it."""

import logging
import os
from contextlib import suppress

import anyio
from filelock import FileLock, Timeout

from revise_proxy.config.errors import ConfigError
from revise_proxy.config.keys import KEYS_FILE
from revise_proxy.config.paths import ADDRESS_FILE, Home
from revise_proxy.core.values import JsonObject
from revise_proxy.hosting.registry import Registry
from revise_proxy.journal.store import JournalError
from revise_proxy.server.listening import StartError

logger = logging.getLogger(__name__)

_POLL_SECONDS = 1


class StateFolder:
    """Only one proxy has it. Without its files no command finds the proxy, not even `stop`."""

    def __init__(self, home: Home) -> None:
        self._home = home
        self._files: dict[str, JsonObject] = {}  # what to write again, by name
        with suppress(ConfigError):  # Damaged keys go unused if the config has its own.
            if keys := home.read(KEYS_FILE):
                self._files[KEYS_FILE] = keys
        self._is_taken = False  # by another proxy, after it was deleted
        self._lock = self._locked()

    def close(self) -> None:
        self._lock.release()

    def announce(self, address: JsonObject) -> None:
        self._home.write(ADDRESS_FILE, address)
        self._files[ADDRESS_FILE] = address

    async def watch(self, registry: Registry) -> None:
        while not self._is_taken:
            was_whole = self._is_whole(registry)
            await anyio.sleep(_POLL_SECONDS)  # By now an `rm -r` that was under way has ended.
            # If the project has gone too, its folders must not come back.
            if not was_whole and self._home.folder.is_dir():
                await self.mend(registry)

    async def mend(self, registry: Registry) -> None:
        """Put back what is missing, and let the user know."""
        home = self._home
        problem = (
            f"{home.state_dir} was deleted while in use, and has been made again. The sessions "
            "are kept, but steps whose snapshots were deleted cannot be undone"
        )
        try:
            if not self._has_lock():
                home.prepare()
                self._lock.release()
                self._lock = self._locked()
            for name, content in self._files.items():
                home.write(name, content)
            await registry.journal.rescue()
            home.leave_signpost()
        except (OSError, ConfigError, JournalError, StartError) as error:
            self._is_taken = isinstance(error, StartError)
            problem = f"{home.state_dir} was deleted, so sessions end with this proxy: {error}"
        if problem != registry.services.state_problem:
            logger.error("%s", problem)
            registry.services.state_problem = problem

    def _is_whole(self, registry: Registry) -> bool:
        has_files = all(os.path.lexists(self._home.state_dir / name) for name in self._files)
        return has_files and self._has_lock() and not registry.journal.is_deleted()

    def _has_lock(self) -> bool:
        try:
            return self._home.lock.stat().st_ino == self._lock_inode
        except OSError:
            return False

    def _locked(self) -> FileLock:
        home = self._home
        lock = FileLock(home.lock, mode=0o600, thread_local=False)
        try:
            # A moment's patience, for a command that is only looking whether the lock is held.
            lock.acquire(timeout=0.5)
        except Timeout:
            other = home.address()
            raise StartError(
                f"a proxy already uses {home.state_dir} (process {other.get('pid')}, at "
                f"{other.get('url')}); use that one, or give this one another `state_dir:`"
            ) from None
        self._lock_inode = home.lock.stat().st_ino
        return lock
