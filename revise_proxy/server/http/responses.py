"""Error and JSON responses, and the helpers that every route needs."""

import asyncio
import logging
import re
from collections.abc import Iterable, Mapping

from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from revise_proxy.conversation.advice import explain
from revise_proxy.core.errors import Cause, Refused
from revise_proxy.core.values import Json, JsonObject
from revise_proxy.models.apis import api_of_caller
from revise_proxy.models.codec import ModelError
from revise_proxy.wire import json_bytes

logger = logging.getLogger(__name__)

_MODEL_ROUTE = re.compile(r"(?:/\w/[^/]+)*/v1/(?P<rest>.*)")
_MCP_ROUTE = re.compile(r"(?:/\w/[^/]+)*/mcp(?:/.*)?")
_INVALID_REQUEST = -32600
_STATUS = {Cause.INVALID: 400, Cause.NOT_FOUND: 404, Cause.LIMIT: 429, Cause.JOURNAL: 503}


class HttpError(Exception):
    """Refuses a request. The response takes the error shape of the API that was called."""

    def __init__(self, status: int, message: str, cause: str = Cause.INVALID) -> None:
        super().__init__(message)
        self.status = status
        self.cause = cause

    @classmethod
    def of(cls, error: "HttpError | Refused") -> "HttpError":
        if isinstance(error, HttpError):
            return error
        return cls(_STATUS.get(error.cause, 409), explain(error), error.cause)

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
    return Response(json_bytes.dumps_strict(content), status, headers, "application/json")


def whole_number(text: str | None, name: str) -> int | None:
    if text is not None and not (text.isdecimal() and len(text) < 18):
        raise HttpError(400, f"`{name}` must be a whole number, not {text!r}")
    return None if text is None else int(text)


async def disconnected(receive: Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass


def cancel_side_tasks(tasks: Iterable[asyncio.Task[None]]) -> None:
    """End the tasks that ran beside a request, and log any that failed.

    They are plain tasks, because a task group would add a tenth to a small request's cost.
    """
    for task in tasks:
        if not (task.cancel() or task.cancelled()) and (error := task.exception()):
            logger.error("a task beside a request raised", exc_info=error)
