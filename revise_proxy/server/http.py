"""Small things that every route needs."""

import json
from collections.abc import Mapping

from starlette.requests import Request
from starlette.responses import Response
from starlette.types import Receive

from revise_proxy.core.errors import Cause, Refused
from revise_proxy.core.values import Json

MAX_BODY_BYTES = 64 * 2**20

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

    def response(self) -> Response:
        return json_response({"error": {"message": str(self), "cause": self.cause}}, self.status)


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
    encoding = request.headers.get("content-encoding", "identity")
    if encoding != "identity":
        raise HttpError(415, f"a body encoded as {encoding!r} cannot be read; send it uncompressed")
    body = await read_body(request)
    if not body.strip() and if_empty is not ...:
        return if_empty
    try:
        return json.loads(body)
    except (ValueError, RecursionError) as error:
        raise HttpError(400, f"the body is not valid JSON: {error}") from None


async def disconnected(receive: Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass
