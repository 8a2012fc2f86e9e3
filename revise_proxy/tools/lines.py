"""JSON-RPC as one message to a line, which is MCP's stdio framing."""

from collections.abc import Iterator

from mcp.shared.message import SessionMessage
from mcp_types import jsonrpc_message_adapter

from revise_proxy.core.values import Json, JsonObject
from revise_proxy.wire import json_bytes


class LineTooLong(Exception):
    """A line has passed the splitter's limit."""


class LineSplitter:
    """Splits a byte stream into lines of at most `limit` bytes."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._partial = bytearray()

    def feed(self, chunk: bytes) -> Iterator[bytes]:
        """Yield the lines that are not blank. The limit holds however the input is fragmented."""
        *ends, rest = chunk.split(b"\n")
        for end in ends:
            line = bytes(self._partial) + end
            self._partial.clear()
            if len(line) > self._limit:
                raise LineTooLong
            if line.strip():
                yield line
        self._partial += rest
        if len(self._partial) > self._limit:
            raise LineTooLong


def parse_line(line: bytes, *, replace_bad_bytes: bool = True) -> Json:
    """Returns None if the line is not JSON."""
    try:
        return json_bytes.loads(line, replace_bad_bytes=replace_bad_bytes)
    except (ValueError, RecursionError):
        return None


def as_message(value: Json) -> SessionMessage | None:
    """The value in the SDK's form, or None if it is not a JSON-RPC message."""
    try:
        value = json_bytes.replace_lone_surrogates(value)
        return SessionMessage(jsonrpc_message_adapter.validate_python(value, by_name=False))
    except (ValueError, RecursionError):
        return None


def fields_of(message: SessionMessage) -> JsonObject:
    return message.message.model_dump(by_alias=True, exclude_unset=True)


def encode_line(message: JsonObject) -> bytes:
    return json_bytes.dumps_strict(message) + b"\n"
