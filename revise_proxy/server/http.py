"""Small things that every route needs."""

import gzip
import io
import json
import re
import zlib
from collections.abc import Mapping
from contextlib import suppress

import anyio
import zstandard
from starlette.datastructures import Headers
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from revise_proxy.config.limits import LimitsConfig
from revise_proxy.core.errors import Cause, Refused
from revise_proxy.core.values import Json, JsonObject, too_deep
from revise_proxy.models.apis import api_of_caller
from revise_proxy.models.codec import ModelError

LIMITS = "revise_proxy.limits"  # in a request's scope

_MODEL_ROUTE = re.compile(r"(?:/\w/[^/]+)*/v1/(?P<rest>.*)")
_MCP_ROUTE = re.compile(r"(?:/\w/[^/]+)*/mcp(?:/.*)?")
_INVALID_REQUEST = -32600
_STATUS = {Cause.INVALID: 400, Cause.NOT_FOUND: 404, Cause.LIMIT: 429, Cause.JOURNAL: 503}


class HttpError(Exception):
    def __init__(self, status: int, message: str, cause: str = Cause.INVALID) -> None:
        super().__init__(message)
        self.status = status
        self.cause = cause

    @classmethod
    def of(cls, error: "HttpError | Refused") -> "HttpError":
        if isinstance(error, HttpError):
            return error
        return cls(_STATUS.get(error.cause, 409), str(error), error.cause)

    def response(self) -> ASGIApp:
        async def respond(scope: Scope, receive: Receive, send: Send) -> None:
            await json_response(self._body_for(scope), self.status)(scope, receive, send)

        return respond

    def _body_for(self, scope: Scope) -> JsonObject:
        """On an agent's route it has that API's shape, so that the agent can show the message."""
        body: JsonObject = {"error": {"message": str(self)}}
        if route := _MODEL_ROUTE.match(scope["path"]):
            api = api_of_caller(route["rest"], Headers(scope=scope))
            body = api.error_body(ModelError(self.status, str(self)))
        elif _MCP_ROUTE.fullmatch(scope["path"]):
            error = {"code": _INVALID_REQUEST, "message": str(self)}
            body = {"jsonrpc": "2.0", "id": None, "error": error}
        return body | {"error": body["error"] | {"cause": self.cause}}


def json_response(
    content: Json, status: int = 200, headers: Mapping[str, str] | None = None
) -> Response:
    # Not Starlette's, which cannot encode a lone surrogate.
    return Response(json.dumps(content), status, headers, "application/json")


def limits_of(request: Request) -> LimitsConfig:
    limits: LimitsConfig = request.scope.get(LIMITS) or LimitsConfig()
    return limits


async def read_body(request: Request) -> bytes:
    limits, declared = limits_of(request), request.headers.get("content-length", "")
    if declared.isdecimal() and int(declared) > limits.body:
        raise _too_large("is", limits)
    body = bytearray()
    with anyio.move_on_after(limits.slow_sender):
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
        if not too_deep(value := json.loads(text), limits.nesting):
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


async def disconnected(receive: Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass
