"""A stdio connection carried in one HTTP request: a message to a line, in both directions.

This is how `revise-proxy mcp` reaches the proxy, with no need to load the SDK itself.
"""

from contextlib import suppress
from typing import Any

import anyio
from anyio.streams.memory import MemoryObjectReceiveStream, MemoryObjectSendStream
from mcp.server.lowlevel import Server
from mcp.shared.message import ServerMessageMetadata, SessionMessage
from mcp_types import INVALID_REQUEST, ErrorData, JSONRPCError, JSONRPCMessage
from starlette.requests import ClientDisconnect, Request
from starlette.types import Send

from revise_proxy.config.limits import LimitsConfig
from revise_proxy.models.codec import parse_object
from revise_proxy.server.http import HttpError, check_nesting, limits_of
from revise_proxy.tools.lines import LineTooLong, decode_line, encode_line, split_lines

MEDIA_TYPE = "application/x-ndjson"


async def serve(server: Server[Any], request: Request, send: Send) -> None:
    to_server, from_client = anyio.create_memory_object_stream[SessionMessage | Exception]()
    to_client, from_server = anyio.create_memory_object_stream[SessionMessage](16)
    headers = [(b"content-type", MEDIA_TYPE.encode())]
    await send({"type": "http.response.start", "status": 200, "headers": headers})
    async with anyio.create_task_group() as pumps:
        pumps.start_soon(_receive, request, to_server, to_client.clone())
        pumps.start_soon(_send, from_server, send)
        await server.run(from_client, to_client, server.create_initialization_options())
    await send({"type": "http.response.body", "body": b""})


async def _receive(
    request: Request,
    to_server: MemoryObjectSendStream[SessionMessage | Exception],
    to_client: MemoryObjectSendStream[SessionMessage],
) -> None:
    metadata, limits = ServerMessageMetadata(request_context=request), limits_of(request)
    with to_server, to_client, suppress(ClientDisconnect, anyio.BrokenResourceError):
        try:
            async for line in split_lines(request.stream(), limits.body):
                try:
                    await to_server.send(SessionMessage(_message(line, limits), metadata))
                except HttpError as refusal:
                    await to_client.send(_error((parse_object(line) or {}).get("id"), str(refusal)))
        except LineTooLong:
            await to_client.send(_error(None, f"a message is more than {limits.named('body')}"))


def _message(line: bytes, limits: LimitsConfig) -> JSONRPCMessage:
    check_nesting(line, limits)
    if (decoded := decode_line(line)) is None:
        raise HttpError(400, "that line is not a JSON-RPC message")
    return decoded.message


async def _send(from_server: MemoryObjectReceiveStream[SessionMessage], send: Send) -> None:
    with from_server:
        async for message in from_server:
            await send(
                {"type": "http.response.body", "body": encode_line(message), "more_body": True}
            )


def _error(sent_id: object, text: str) -> SessionMessage:
    request_id = sent_id if type(sent_id) is int or type(sent_id) is str else None
    error = ErrorData(code=INVALID_REQUEST, message=text)
    return SessionMessage(JSONRPCError(jsonrpc="2.0", id=request_id, error=error))
