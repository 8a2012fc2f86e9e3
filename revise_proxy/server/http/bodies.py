"""A request's body: read, decompressed and parsed, each within its limit."""

import gzip
import io
import zlib
from contextlib import nullcontext, suppress

import anyio
import zstandard
from starlette.requests import Request
from starlette.types import Message, Receive

from revise_proxy.config.limits import LimitsConfig
from revise_proxy.core.errors import Cause
from revise_proxy.core.values import Json, too_deep
from revise_proxy.server.http.responses import HttpError
from revise_proxy.wire import json_bytes

# In a request's scope.
LIMITS = "revise_proxy.limits"
ARRIVED = "revise_proxy.arrived"  # set once the whole body is here, so no time limit is needed


def limits_of(request: Request) -> LimitsConfig:
    limits: LimitsConfig = request.scope.get(LIMITS) or LimitsConfig()
    return limits


async def read_body(request: Request) -> bytes:
    limits, declared = limits_of(request), request.headers.get("content-length", "")
    if declared.isdecimal() and int(declared) > limits.body:
        raise _too_large("is", limits)
    body = bytearray()
    with nullcontext() if ARRIVED in request.scope else anyio.move_on_after(limits.slow_sender):
        async for chunk in request.stream():
            body += chunk
            if len(body) > limits.body:
                raise _too_large("is", limits)
        return bytes(body)
    message = f"the request did not arrive within {limits.named('slow_sender')}"
    raise HttpError(408, message, Cause.LIMIT)


async def read_json(request: Request, if_empty: Json = ...) -> Json:
    body, limits = await _read_decoded(request), limits_of(request)
    if not body.strip() and if_empty is not ...:
        return if_empty
    try:
        return _parsed(body, limits)
    except ValueError as error:
        raise HttpError(400, f"the body is not valid JSON: {error}") from None


async def read_within_limits(request: Request) -> bytes:
    body = await _read_decoded(request)
    check_nesting(body, limits_of(request))
    return body


def replaying(body: bytes, request: Request) -> Receive:
    """For a handler that reads the body itself."""
    unread: list[Message] = [{"type": "http.request", "body": body}]

    async def receive() -> Message:
        return unread.pop() if unread else await request.receive()

    return receive


def check_nesting(text: bytes, limits: LimitsConfig) -> None:
    if text.count(b"[") + text.count(b"{") > limits.nesting:  # so most need no second parse
        with suppress(ValueError):
            _parsed(text, limits)


def _parsed(text: bytes, limits: LimitsConfig) -> Json:
    with suppress(RecursionError):
        if not too_deep(value := json_bytes.loads(text), limits.nesting):
            return value
    message = f"the request's JSON is nested deeper than {limits.named('nesting')}"
    raise HttpError(400, message, Cause.LIMIT)


def _too_large(verb: str, limits: LimitsConfig) -> HttpError:
    return HttpError(413, f"the request {verb} more than {limits.named('body')}", Cause.LIMIT)


async def _read_decoded(request: Request) -> bytes:
    body = await read_body(request)
    encodings = ",".join(request.headers.getlist("content-encoding")).lower().split(",")
    if applied := [name for name in map(str.strip, encodings) if name not in ("", "identity")]:
        limits = limits_of(request)
        return await anyio.to_thread.run_sync(_decoded, body, ", ".join(applied), limits)
    return body


def _decoded(body: bytes, encoding: str, limits: LimitsConfig) -> bytes:
    if encoding not in _DECODERS:
        raise HttpError(415, f"a body encoded as {encoding!r} cannot be read; use gzip or zstd")
    try:
        decoded = _DECODERS[encoding](body, limits.body + 1)
    except (OSError, EOFError, zlib.error, zstandard.ZstdError) as error:
        raise HttpError(400, f"the body is not valid {encoding}: {error}") from None
    if len(decoded) > limits.body:
        raise _too_large("decodes to", limits)
    return decoded


def _gunzip(body: bytes, limit: int) -> bytes:
    return gzip.GzipFile(fileobj=io.BytesIO(body)).read(limit)


def _inflate(body: bytes, limit: int) -> bytes:
    try:
        return zlib.decompressobj().decompress(body, limit)
    except zlib.error:  # some clients leave out zlib's header
        return zlib.decompressobj(-zlib.MAX_WBITS).decompress(body, limit)


def _unzstd(body: bytes, limit: int) -> bytes:
    return zstandard.ZstdDecompressor().stream_reader(body, read_across_frames=True).read(limit)


_DECODERS = {"gzip": _gunzip, "x-gzip": _gunzip, "deflate": _inflate, "zstd": _unzstd}
