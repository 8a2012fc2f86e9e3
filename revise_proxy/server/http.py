"""Small things that every route needs."""

import gzip
import io
import json
import re
import zlib
from collections.abc import Mapping

import anyio
import zstandard
from starlette.datastructures import Headers
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from revise_proxy.core.errors import Cause, Refused
from revise_proxy.core.values import Json, JsonObject
from revise_proxy.models.apis import api_of_caller
from revise_proxy.models.codec import ModelError

MAX_BODY_BYTES = 64 * 2**20

_MODEL_ROUTE = re.compile(r"(?:/\w/[^/]+)*/v1/(?P<rest>.*)")
_STATUS = {Cause.INVALID: 400, Cause.NOT_FOUND: 404, Cause.JOURNAL: 503}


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
        """On a model route it has that API's shape, so that the agent can show the message."""
        body: JsonObject = {"error": {"message": str(self)}}
        if route := _MODEL_ROUTE.match(scope["path"]):
            api = api_of_caller(route["rest"], Headers(scope=scope))
            body = api.error_body(ModelError(self.status, str(self)))
        return body | {"error": body["error"] | {"cause": self.cause}}


def json_response(
    content: Json, status: int = 200, headers: Mapping[str, str] | None = None
) -> Response:
    # Not Starlette's, which cannot encode a lone surrogate.
    return Response(json.dumps(content), status, headers, "application/json")


async def read_body(request: Request) -> bytes:
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_BODY_BYTES:
            raise HttpError(413, f"the request is larger than {MAX_BODY_BYTES // 2**20} MiB")
    return bytes(body)


async def read_json(request: Request, if_empty: Json = ...) -> Json:
    body = await read_body(request)
    encodings = ",".join(request.headers.getlist("content-encoding")).lower().split(",")
    if applied := [name for name in map(str.strip, encodings) if name not in ("", "identity")]:
        body = await anyio.to_thread.run_sync(_decoded, body, ", ".join(applied))
    if not body.strip() and if_empty is not ...:
        return if_empty
    try:
        return json.loads(body)
    except (ValueError, RecursionError) as error:
        raise HttpError(400, f"the body is not valid JSON: {error}") from None


def _decoded(body: bytes, encoding: str) -> bytes:
    if encoding not in _DECODERS:
        raise HttpError(415, f"a body encoded as {encoding!r} cannot be read; use gzip or zstd")
    try:
        decoded = _DECODERS[encoding](body, MAX_BODY_BYTES + 1)
    except (OSError, EOFError, zlib.error, zstandard.ZstdError) as error:
        raise HttpError(400, f"the body is not valid {encoding}: {error}") from None
    if len(decoded) > MAX_BODY_BYTES:
        raise HttpError(413, f"the request decodes to more than {MAX_BODY_BYTES // 2**20} MiB")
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
