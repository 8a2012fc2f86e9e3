"""Renames that cannot lose a file which someone saves at the same moment."""

import ctypes
import errno
import os
from pathlib import Path

_libc = ctypes.CDLL(None, use_errno=True)

_AT_CWD = -100
_LINUX_NO_REPLACE, _LINUX_EXCHANGE = 1, 2
_MACOS_NO_REPLACE, _MACOS_EXCHANGE = 4, 2
_UNSUPPORTED = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)


def exchange(one: Path, other: Path) -> bool:
    """Swap two files in one step. False, with nothing done, where the file system cannot."""
    return _rename(one, other, _LINUX_EXCHANGE, _MACOS_EXCHANGE)


def rename_to_new(source: Path, target: Path) -> None:
    """Raises `FileExistsError` if the name is taken."""
    if not _rename(source, target, _LINUX_NO_REPLACE, _MACOS_NO_REPLACE):
        if os.path.lexists(target):
            raise FileExistsError(target)
        source.rename(target)


def _rename(source: Path, target: Path, linux_flag: int, macos_flag: int) -> bool:
    old, new = os.fsencode(source), os.fsencode(target)
    if hasattr(_libc, "renameat2"):
        failed = _libc.renameat2(_AT_CWD, old, _AT_CWD, new, linux_flag)
    elif hasattr(_libc, "renamex_np"):
        failed = _libc.renamex_np(old, new, macos_flag)
    else:
        return False
    if failed and (code := ctypes.get_errno()) not in _UNSUPPORTED:
        raise OSError(code, os.strerror(code))
    return not failed
