"""The HTTP client under the SDK's transports. It keeps what they discard: why a request failed."""

import re
from collections.abc import AsyncIterator
from contextlib import aclosing
from functools import partial
from http import HTTPStatus
from typing import Any

import httpx2
from mcp.client.streamable_http import MCP_SESSION_ID
from mcp.shared._per_request_error import PerRequestError
from mcp.shared.exceptions import SessionNotFoundError
from mcp_types import INTERNAL_ERROR, INVALID_PARAMS

from revise_proxy.config.network import Network
from revise_proxy.config.redaction import bare_urls, redacted, secrets_of
from revise_proxy.config.server import ServerConfig
from revise_proxy.core.values import JsonObject
from revise_proxy.tools.errors import (
    EndpointGone,
    Lost,
    Rejected,
    SessionExpired,
    TurnedAway,
    UpstreamError,
)
from revise_proxy.tools.lines import parse_line
from revise_proxy.tools.oauth import Login
from revise_proxy.tools.routing import NetworkTransport

# The same request can succeed later, with what the user should do meanwhile.
_TURNED_AWAY = {
    401: "check its credentials",
    403: "check what its credentials allow",
    407: "check the forward proxy's credentials",
    429: "try again later",
}
_TIMED_OUT = (408, 499)  # A gateway may say so of a request that the server is still running.
# The specification says 404 for a forgotten session, but many servers answer 400.
_FORGOTTEN = re.compile(
    r"(?:\b|mcp_)session.?id|(?:invalid|unknown|expired|missing|no valid) session"
    r"|session (?:not found|(?:has )?expired)|server not initialized",
    re.I,
)
_FROM_THE_TOOL = (INVALID_PARAMS, INTERNAL_ERROR)  # It may have run, and mean a session of its own.
_DETAIL_LIMIT = 200
TOKEN_NAMES = _TOKEN, _EARLIER_TOKEN = "access token", "earlier access token"


class RequestFailed(PerRequestError):
    """Carries our account of a failure through the SDK, which then fails just that request."""

    def __init__(self, error: UpstreamError) -> None:
        super().__init__(str(error))
        self.error = error


class ServerClient(httpx2.AsyncClient):
    """Sends one server's requests, with its headers or its login."""

    def __init__(
        self, name: str, config: ServerConfig, network: Network, login: Login | None
    ) -> None:
        given = {key: value.get_secret_value().strip() for key, value in config.headers.items()}
        super().__init__(
            auth=login.auth if login else None,
            headers={key: value for key, value in given.items() if value},
            timeout=httpx2.Timeout(None, connect=10),  # each call has its own time limit
            transport=NetworkTransport(network),
            event_hooks={
                "request": [self._note_token],
                "response": [partial(_limit_whole_body, config.max_message)],
            },
        )
        self.secrets = secrets_of(config)
        self._name = name
        self._login = login
        self._is_sse = config.type == "sse"

    async def send(self, request: httpx2.Request, **options: Any) -> httpx2.Response:
        try:
            response = await super().send(request, **options)
        except SessionNotFoundError:  # The SDK's login takes any 404 of the old transport for that.
            if not self._is_sse or request.method != "POST":
                raise
            response = httpx2.Response(404, request=request)
        if response.is_success and self._login and "authorization" in request.headers:
            self._login.accepted()
        if request.method == "POST" and response.is_error:
            await request.aread()  # A redirected request has its body only as a stream.
            async with aclosing(response):
                if failure := self._failure(request, response, await _body_of(response)):
                    raise RequestFailed(failure)
        return response

    async def _note_token(self, request: httpx2.Request) -> None:
        """A server may quote a token in an error, also one that has since been replaced."""
        token = request.headers.get("authorization")
        if self._login and token and token != (latest := self.secrets.get(_TOKEN, "")):
            self.secrets.update({_TOKEN: token, _EARLIER_TOKEN: latest})

    def _failure(
        self, request: httpx2.Request, response: httpx2.Response, body: bytes
    ) -> UpstreamError | None:
        """None if the SDK can read the response: as the server's error."""
        status, rpc_error = response.status_code, _rpc_error(body)
        detail = str(rpc_error.get("message") or body.decode(errors="replace"))
        answered = f"the server `{self._name}` answered {self._described(status, detail)}"
        if status in _TURNED_AWAY:
            wait = response.headers.get("retry-after", "")
            advice = f"try again in {wait} s" if wait.isdigit() else _TURNED_AWAY[status]
            return TurnedAway(f"{answered}; {advice}")
        if status == 404:
            return self._not_found(request, body, answered)
        is_forgotten = _FORGOTTEN.search(detail) and rpc_error.get("code") not in _FROM_THE_TOOL
        if status == 400 and MCP_SESSION_ID in request.headers and is_forgotten:
            return SessionExpired(answered)
        if rpc_error:
            return None
        if response.is_client_error and status not in _TIMED_OUT:
            return Rejected(answered)
        return Lost(answered)

    def _not_found(self, request: httpx2.Request, body: bytes, said: str) -> UpstreamError | None:
        """Only a 404 to a request with a session id shows that the request was not looked at."""
        if self._is_sse:
            return EndpointGone(said)
        if _answers(request, body):  # A server may pass on its tool's "not found" as the status.
            if not (error := _rpc_error(body)):
                return Lost(said)
            if "session" not in error["message"].lower():
                return None
        return SessionExpired(said) if MCP_SESSION_ID in request.headers else None

    def _described(self, status: int, detail: str) -> str:
        phrase = next((known.phrase for known in HTTPStatus if known == status), "")
        described = f"HTTP {status} {phrase}".rstrip()
        detail = " ".join(bare_urls(redacted(detail, self.secrets)).split())
        if detail and not detail.startswith("<"):  # A page of HTML says nothing useful.
            described += f" ({detail[:_DETAIL_LIMIT]})"
        return described


async def _body_of(response: httpx2.Response) -> bytes:
    try:
        return await response.aread()
    except (httpx2.StreamError, httpx2.RequestError):
        return b""  # The status says enough.


def _rpc_error(body: bytes) -> JsonObject:
    match parse_line(body):
        case {"jsonrpc": "2.0", "id": _, "error": {"code": int(), "message": str()} as error}:
            return dict(error)
    return {}


def _answers(request: httpx2.Request, body: bytes) -> bool:
    """Whether the body is a JSON-RPC response to this very request."""
    match parse_line(request.content), parse_line(body):
        case {"id": asked}, {"jsonrpc": "2.0", "id": answered}:
            return bool(asked == answered)
    return False


async def _limit_whole_body(limit: int, response: httpx2.Response) -> None:
    """The SDK limits each event of a stream, but reads any other answer to its end."""
    decoded = response.aiter_bytes

    async def counted(chunk_size: int | None = None) -> AsyncIterator[bytes]:
        size = 0
        async for chunk in decoded(chunk_size):
            if (size := size + len(chunk)) > limit:
                raise httpx2.StreamError(f"it exceeded the {limit} byte limit")  # as for an event
            yield chunk

    is_stream = response.headers.get("content-type", "").lower().startswith("text/event-stream")
    if response.is_error or not is_stream:
        response.aiter_bytes = counted  # type: ignore[method-assign,assignment]
