"""JSON-RPC as one message to a line, which is MCP's stdio framing."""

import json
from collections.abc import Iterator

from mcp.shared.message import SessionMessage
from mcp_types import jsonrpc_message_adapter
from pydantic_core import from_json, to_json

from revise_proxy.core.values import Json, JsonObject


class LineTooLong(Exception):
    pass


class LineSplitter:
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


def parse_line(line: bytes, errors: str = "replace") -> Json:
    """None if it is not JSON. `errors` is for bytes that are not UTF-8."""
    try:
        return from_json(line)
    except ValueError:
        return _parse_leniently(line, errors)


def _parse_leniently(line: bytes, errors: str) -> Json:
    try:
        value = json.loads(line.decode("utf-8-sig", errors))
        # JavaScript can cut a string inside an emoji, and the SDK cannot send half of one.
        halves = json.dumps(value, ensure_ascii=False).encode("utf-16", "surrogatepass")
        return json.loads(halves.decode("utf-16", "replace"))
    except (ValueError, RecursionError):
        return None


def as_message(value: Json) -> SessionMessage | None:
    try:
        return SessionMessage(jsonrpc_message_adapter.validate_python(value, by_name=False))
    except (ValueError, RecursionError):
        return None


def fields_of(message: SessionMessage) -> JsonObject:
    return message.message.model_dump(by_alias=True, exclude_unset=True)


def encode_line(message: JsonObject) -> bytes:
    """Python servers send NaN, which is not JSON, and so becomes null."""
    try:
        return to_json(message, ensure_ascii=True, inf_nan_mode="null") + b"\n"
    except ValueError:  # half of an emoji, or very deep nesting
        finite = json.loads(json.dumps(message), parse_constant=lambda _: None)
        return json.dumps(finite).encode() + b"\n"
