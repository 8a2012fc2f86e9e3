"""Stream the records of log files and databases, without changing them."""

import io
import os
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from fnmatch import fnmatchcase
from pathlib import Path
from typing import IO, TypeAlias

import zstandard

from revise_proxy.core.values import JsonObject
from revise_proxy.wire import json_bytes

# Returns whether it knows that kind of record. It may raise on a record of the wrong shape.
RecordHandler: TypeAlias = Callable[[JsonObject], bool]

MAX_LINE_BYTES = 24 * 2**20  # A line is parsed whole, so this bounds the memory that one can take.
_BUFFER_BYTES = 2**20
WRONG_SHAPE = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError)


class LogScanner:
    """Gives a reader its records one at a time, and counts those that it cannot use."""

    def __init__(self) -> None:
        self.records = 0
        self.broken = 0
        self.unknown = 0
        self.unreadable: dict[Path, str] = {}  # the cause, by file or folder
        self.on_progress: Callable[[int], None] = lambda size: None  # told of bytes as read
        self._unreported_bytes = 0

    def find(self, folder: Path, *patterns: str) -> list[Path]:
        """The files at any depth whose names match a glob, sorted by name."""
        found = [
            Path(parent, name)
            for parent, _, names in os.walk(folder, onerror=self._folder_failed)
            for name in names
            if any(fnmatchcase(name, pattern) for pattern in patterns)
        ]
        return sorted(found, key=lambda file: (file.name, file))

    def read_lines(self, file: Path, handler: RecordHandler) -> None:
        """Read a file of JSON lines. If it fails part way, the earlier lines still count."""
        with self.reporting_failure(file), _open(file) as stream:
            while line := stream.readline(MAX_LINE_BYTES):
                if len(line) == MAX_LINE_BYTES and not line.endswith(b"\n"):
                    _skip_rest_of_line(stream)
                if not line.isspace():
                    self.read_record(line, handler)

    def read_record(self, data: bytes, handler: RecordHandler) -> None:
        """Parse one JSON object, and pass it to the handler."""
        self.records += 1
        try:
            self._unreported_bytes += len(data)
            if self._unreported_bytes >= _BUFFER_BYTES:
                self.on_progress(self._unreported_bytes)
                self._unreported_bytes = 0
            if not handler(json_bytes.loads(data)):
                self.unknown += 1
        except WRONG_SHAPE:
            self.broken += 1

    @contextmanager
    def database(self, file: Path) -> Iterator[sqlite3.Connection]:
        """Open an SQLite file that its owner may be writing. Text columns come as bytes."""
        # Even a read-only connection would create a missing `-wal` file, unless it is immutable.
        in_use = any(Path(f"{file}-{suffix}").exists() for suffix in ("wal", "journal"))
        mode = "mode=ro" if in_use else "immutable=1&mode=ro"
        with closing(sqlite3.connect(f"{file.absolute().as_uri()}?{mode}", uri=True)) as connection:
            connection.text_factory = bytes
            yield connection

    @contextmanager
    def reporting_failure(self, path: Path) -> Iterator[None]:
        """Note the path as unreadable if the block raises. No one file may end the study."""
        try:
            yield
        except Exception as error:
            self._failed(path, error)

    def _folder_failed(self, error: OSError) -> None:
        if not isinstance(error, FileNotFoundError):
            self._failed(Path(error.filename), error)

    def _failed(self, path: Path, error: Exception) -> None:
        self.unreadable[path] = getattr(error, "strerror", None) or str(error) or repr(error)


def _open(file: Path) -> IO[bytes]:
    if file.suffix != ".zst":
        return file.open("rb", _BUFFER_BYTES)
    stream = io.BufferedReader(zstandard.open(file), _BUFFER_BYTES)
    if not stream.peek(1):  # `zstandard` does not raise for a file that was cut short.
        stream.close()
        raise EOFError("it is empty or cut short")
    return stream


def _skip_rest_of_line(stream: IO[bytes]) -> None:
    while (rest := stream.readline(_BUFFER_BYTES)) and not rest.endswith(b"\n"):
        pass
