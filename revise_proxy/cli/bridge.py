"""Carry an agent's stdio to the proxy and back.

It is a plain relay, but it outlives the proxy. When the connection breaks, each request
that is waiting gets an error and is never sent again. The next message connects afresh.
"""

import json
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from http.client import HTTPConnection, HTTPException, HTTPResponse
from typing import BinaryIO
from urllib.parse import urlsplit

import click

from revise_proxy.core.values import Json, JsonObject

_INTERNAL_ERROR = -32603
_LAST_ANSWERS_SECONDS = 30
_LOST = (
    "the connection to the proxy broke, so this may or may not have run; `revise_status` will say"
)
# What a handshake client has told the server once, and will not tell it again.
_SET_UP = ("initialize", "notifications/initialized", "logging/setLevel", "resources/subscribe")
_REPLAY_ID = "revise-proxy-replay-"


class TunnelClient:
    """One HTTP request whose body and response both stay open."""

    def __init__(self, url: str, path: str, key: str) -> None:
        connection = HTTPConnection(urlsplit(url).netloc)
        headers = {"content-type": "application/x-ndjson", "transfer-encoding": "chunked"}
        try:
            connection.request("POST", path, headers=headers | {"x-revise-key": key}, body=None)
            self._socket: socket.socket = connection.sock
            self.lines: HTTPResponse = connection.getresponse()
            if self.lines.status != 200:
                raise click.ClickException(json.load(self.lines)["error"]["message"])
        except (OSError, HTTPException, ValueError) as error:
            raise click.ClickException(f"the proxy at {url} gave no answer ({error})") from None

    def send(self, line: bytes) -> None:
        with suppress(OSError):  # the reader will find it broken too
            self._socket.sendall(b"%x\r\n%b\n\r\n" % (len(line) + 1, line))

    def close(self) -> None:
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._socket.close()


class Bridge:
    """Relays lines between stdio and a tunnel, and replays the client's set-up on reconnecting."""

    def __init__(self, connect: Callable[[], TunnelClient], output: BinaryIO) -> None:
        self._connect = connect
        self._output = output
        self._changed = threading.Condition()  # guards the output too
        self._tunnel: TunnelClient | None = None
        self._waiting: dict[str, JsonObject] = {}  # requests, by the `repr` of their id
        self._set_up: dict[tuple[str, str], JsonObject] = {}

    def run(self, source: BinaryIO) -> None:
        self._open()
        for line in source:
            if line := line.strip():
                self._forward(line)
        with self._changed:
            self._changed.wait_for(self._has_answered, _LAST_ANSWERS_SECONDS)
            self._waiting.clear()
            if self._tunnel is not None:
                self._tunnel.close()

    def _forward(self, line: bytes) -> None:
        message = _parsed(line)
        is_request = "method" in message and "id" in message
        while True:
            with self._changed:
                if (tunnel := self._tunnel) is not None:
                    self._note(message, is_request)
                    break
            if not is_request:
                self._remember(message)
                return
            try:
                self._open()
            except click.ClickException as error:
                self._answer_with_error(message["id"], error.message)
                return
        tunnel.send(line)

    def _open(self) -> None:
        tunnel = self._connect()
        for number, message in enumerate(list(self._set_up.values())):
            replay_id = {"id": f"{_REPLAY_ID}{number}"} if "id" in message else {}
            tunnel.send(json.dumps(message | replay_id).encode())
        with self._changed:
            self._tunnel = tunnel
        threading.Thread(target=self._relay_answers, args=(tunnel,), daemon=True).start()

    def _relay_answers(self, tunnel: TunnelClient) -> None:
        with suppress(OSError, HTTPException, ValueError):
            while (line := tunnel.lines.readline()).endswith(b"\n"):
                message = _parsed(line)
                with self._changed:
                    if "method" not in message:
                        if str(message.get("id")).startswith(_REPLAY_ID):
                            continue
                        request = self._waiting.pop(repr(message.get("id")), {})
                        if "result" in message:
                            self._remember(request)
                    self._write(line)
        with self._changed:
            self._tunnel = None
            tunnel.close()
            while self._waiting:
                self._answer_with_error(self._waiting.popitem()[1]["id"], _LOST)

    def _note(self, message: JsonObject, is_request: bool) -> None:
        if is_request:
            self._waiting[repr(message["id"])] = message
        elif message.get("method") == "notifications/cancelled":
            self._waiting.pop(repr(_params(message).get("requestId")), None)
        else:
            self._remember(message)

    def _remember(self, message: JsonObject) -> None:
        method, uri = message.get("method"), str(_params(message).get("uri"))
        if method in _SET_UP:
            self._set_up[method, uri] = message
        elif method == "resources/unsubscribe":
            self._set_up.pop(("resources/subscribe", uri), None)

    def _has_answered(self) -> bool:
        return all(
            request["method"] == "subscriptions/listen" for request in self._waiting.values()
        )

    def _answer_with_error(self, request_id: Json, text: str) -> None:
        error = {"code": _INTERNAL_ERROR, "message": f"revise-proxy: {text}"}
        self._write(
            json.dumps({"jsonrpc": "2.0", "id": request_id, "error": error}).encode() + b"\n"
        )

    def _write(self, line: bytes) -> None:
        with self._changed, suppress(OSError):  # the agent has gone, and its input will end
            self._changed.notify_all()
            self._output.write(line)
            self._output.flush()


def _parsed(line: bytes) -> JsonObject:
    with suppress(ValueError, RecursionError):
        if isinstance(message := json.loads(line), dict):
            return message
    return {}


def _params(message: JsonObject) -> JsonObject:
    params = message.get("params")
    return params if isinstance(params, dict) else {}
