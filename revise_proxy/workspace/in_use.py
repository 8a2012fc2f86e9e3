"""Files that a running program depends on, and that must not be replaced under it."""

from collections.abc import Collection

import psutil

from revise_proxy.workspace.entries import status_of

_DATABASE_SUFFIXES = ("-wal", "-shm", "-journal")


def open_for_writing(root: str, paths: Collection[str]) -> dict[str, str]:
    """Those that a process could still write to, and which. It would lose all that it wrote."""
    wanted, found = {f"{root}/{path}": path for path in paths}, {}
    for process in psutil.process_iter() if paths else ():
        try:
            for file in process.open_files():
                # macOS does not say how a file was opened, so there a reader counts too.
                if file.path in wanted and getattr(file, "mode", "w") != "r":
                    writer = f"{process.name()}, process {process.pid},"
                    found[wanted[file.path]] = f"{writer} has it open for writing"
        except psutil.Error:
            continue  # it has ended, or is another user's
    return found


def is_a_live_database(root: str, path: str) -> bool:
    base = next((path.removesuffix(s) for s in _DATABASE_SUFFIXES if path.endswith(s)), None)
    if base is not None:
        return status_of(root, base) is not None
    return any(status_of(root, path + suffix) for suffix in _DATABASE_SUFFIXES)
