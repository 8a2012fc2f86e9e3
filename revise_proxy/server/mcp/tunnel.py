"""A stdio connection carried in one HTTP request: a message to a line, in both directions.

This is how `revise-proxy mcp` reaches the proxy, with no need to load the SDK itself.
"""

from contextlib import closing, suppress
from typing import Any

import anyio
from anyio.abc import TaskGroup
from anyio.streams.memory import MemoryObjectReceiveStream, MemoryObjectSendStream
from mcp.server.lowlevel import Server
from mcp.shared.message import ServerMessageMetadata, SessionMessage
from mcp_types import INVALID_REQUEST, JSONRPCNotification, JSONRPCRequest
from starlette.requests import ClientDisconnect, Request
from starlette.types import Send

from revise_proxy.core.values import Json, JsonObject
from revise_proxy.models.codec import parse_object
from revise_proxy.server.http.bodies import check_nesting, limits_of
from revise_proxy.server.http.responses import HttpError
from revise_proxy.server.mcp.active_calls import ActiveCalls, as_call
from revise_proxy.server.mcp.dispatcher import InitializedClient, McpRequest, Target
from revise_proxy.tools import lines
from revise_proxy.tools.protocol import error_response

MEDIA_TYPE = "application/x-ndjson"

_ToSdk = MemoryObjectSendStream[SessionMessage | Exception]


class Tunnel:
    """One stdio client's connection. Tool calls run directly, and the SDK gets the rest."""

    def __init__(self, target: Target, calls: ActiveCalls, request: Request, send: Send) -> None:
        self._target = target
        self._calls = calls
        self._request = request
        self._send = send
        self._limits = limits_of(request)
        self._greetings: dict[int | str, anyio.Event] = {}  # that the SDK has yet to answer, by id

    async def serve(self, sdk: Server[Any]) -> None:
        to_sdk, from_client = anyio.create_memory_object_stream[SessionMessage | Exception]()
        to_client, from_sdk = anyio.create_memory_object_stream[SessionMessage](16)
        headers = [(b"content-type", MEDIA_TYPE.encode())]
        await self._send({"type": "http.response.start", "status": 200, "headers": headers})
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self._receive, to_sdk, tasks)
            tasks.start_soon(self._pass_on, from_sdk)
            await sdk.run(from_client, to_client, sdk.create_initialization_options())
        await self._send({"type": "http.response.body", "body": b""})

    async def _receive(self, to_sdk: _ToSdk, tasks: TaskGroup) -> None:
        splitter = lines.LineSplitter(self._limits.body)
        gone = suppress(ClientDisconnect, anyio.BrokenResourceError)
        with to_sdk, closing(self._calls), gone:
            try:
                async for chunk in self._request.stream():
                    for line in splitter.feed(chunk):
                        await self._take(line, to_sdk, tasks)
            except lines.LineTooLong:
                await self._refuse(None, f"a message is more than {self._limits.named('body')}")

    async def _take(self, line: bytes, to_sdk: _ToSdk, tasks: TaskGroup) -> None:
        try:
            check_nesting(line, self._limits)
            value = lines.parse_line(line)
            if rpc := as_call(value, self._target, self._target.initialized):
                tasks.start_soon(self._answer, rpc, self._calls.begin(rpc))
            elif not self._calls.take(value):
                await self._hand_over(value, to_sdk)
        except HttpError as refusal:
            await self._refuse((parse_object(line) or {}).get("id"), str(refusal))

    async def _hand_over(self, value: Json, to_sdk: _ToSdk) -> None:
        """Calls are quicker than the SDK, and must not overtake what they depend on."""
        if (message := lines.as_message(value)) is None:
            raise HttpError(400, "that line is not a JSON-RPC message")
        message.metadata = ServerMessageMetadata(request_context=self._request)
        match message.message, self._target.initialized:
            case JSONRPCNotification(method="notifications/roots/list_changed"), InitializedClient(
                client
            ):
                await self._target.roots_changed(client)
            case JSONRPCRequest(method="initialize", id=its_id), _:
                self._greetings[its_id] = answered = anyio.Event()
                await to_sdk.send(message)
                await answered.wait()
            case _:
                await to_sdk.send(message)

    async def _answer(self, rpc: McpRequest, scope: anyio.CancelScope) -> None:
        if response := await self._calls.run(rpc, scope, self._write):
            await self._write(response)

    async def _pass_on(self, from_sdk: MemoryObjectReceiveStream[SessionMessage]) -> None:
        with from_sdk:
            async for message in from_sdk:
                await self._write(fields := lines.fields_of(message))
                if fields.get("id") in self._greetings:
                    self._greetings.pop(fields["id"]).set()

    async def _refuse(self, sent_id: object, text: str) -> None:
        request_id = sent_id if type(sent_id) is int or type(sent_id) is str else None
        await self._write(error_response(request_id, INVALID_REQUEST, text))

    async def _write(self, message: JsonObject) -> None:
        body = lines.encode_line(message)
        await self._send({"type": "http.response.body", "body": body, "more_body": True})
