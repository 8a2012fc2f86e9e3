"""Server-sent events. The parser works on bytes, so a stream may be cut at any point."""

import re
from typing import NamedTuple

from revise_proxy.core.values import Json
from revise_proxy.wire import json_bytes

# Only these end a line. `str.splitlines` also breaks at characters that JSON may hold raw.
_LINE_END = re.compile(rb"\r\n|\r|\n")
_BOM = b"\xef\xbb\xbf"
MAX_EVENT_BYTES = 32 * 2**20
KEEP_ALIVE = b": keep-alive\n\n"  # a comment, which every reader skips


class EventTooLarge(ValueError):
    def __init__(self) -> None:
        super().__init__(f"an event is larger than {MAX_EVENT_BYTES // 2**20} MiB")


class SseEvent(NamedTuple):
    data: bytes
    name: bytes = b""
    id: bytes = b""  # a browser sends the last one back when it reconnects

    @classmethod
    def of(cls, payload: Json, name: str = "") -> "SseEvent":
        """An event of a model's stream."""
        return cls(json_bytes.dumps_ascii(payload), name.encode())

    @classmethod
    def strict(cls, payload: Json, name: str = "", id: str = "") -> "SseEvent":
        """An event for an MCP client or a browser, which cannot read NaN or Infinity."""
        return cls(json_bytes.dumps_strict(payload), name.encode(), id.encode())

    def encode(self) -> bytes:
        head = b"event: " + self.name + b"\n" if self.name else b""
        if self.id:
            head += b"id: " + self.id + b"\n"
        return head + b"data: " + self.data.replace(b"\n", b"\ndata: ") + b"\n\n"


class SseParser:
    """Turns chunks into events. It skips comments and ids, which no model stream needs."""

    def __init__(self) -> None:
        self._partial = bytearray()
        self._data: list[bytes] = []
        self._name = b""
        self._size = 0
        self._after_cr = False

    def feed(self, chunk: bytes) -> list[SseEvent]:
        if not chunk:
            return []
        if self._after_cr:
            chunk = chunk.removeprefix(b"\n")
        self._after_cr = chunk.endswith(b"\r")
        *lines, rest = _LINE_END.split(chunk) if b"\r" in chunk else chunk.split(b"\n")
        if lines and self._partial:
            lines[0] = bytes(self._partial) + lines[0]
            self._partial.clear()
        self._partial += rest
        events = [event for line in lines if (event := self._take(line))]
        if self._size + len(self._partial) > MAX_EVENT_BYTES:
            raise EventTooLarge
        return events

    def _take(self, line: bytes) -> SseEvent | None:
        if not line:
            event = SseEvent(b"\n".join(self._data), self._name) if any(self._data) else None
            self._data, self._name, self._size = [], b"", 0
            return event
        field, _, value = line.removeprefix(_BOM).partition(b":")
        if field == b"data":
            self._data.append(value.removeprefix(b" "))
            self._size += len(line)
        elif field == b"event":
            self._name = value.removeprefix(b" ")
        return None
