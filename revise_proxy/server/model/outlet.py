"""The way out for a model's answer."""

from collections.abc import Mapping

import anyio
from starlette.types import Send

from revise_proxy.models.codec import Response

KEEP_ALIVE_SECONDS = 10.0

_OF_ONE_HOP = frozenset(
    {
        *("connection", "keep-alive", "te", "trailer", "transfer-encoding", "upgrade", "expect"),
        *("host", "date", "server", "proxy-authorization", "proxy-authenticate"),
        *("content-length", "content-encoding", "accept-encoding"),
        *("location", "alt-svc"),  # either would lead the client round the proxy
    }
)


def end_to_end(headers: Mapping[str, str]) -> dict[str, str]:
    return {
        name.lower(): value for name, value in headers.items() if name.lower() not in _OF_ONE_HOP
    }


class Outlet:
    """The client's response. It starts late, so that an early error can keep its own status."""

    def __init__(self, send: Send) -> None:
        self.status = 200
        self.response: Response | None = None
        self.started = False
        self.failed = False  # so the response must not be ended as if it were whole
        self._send = send
        self._headers: dict[str, str] = {}
        self._sent_at = anyio.current_time()

    def adopt(self, headers: Mapping[str, str]) -> None:
        self._headers = end_to_end(headers)

    async def start(self) -> None:
        headers = self._headers
        if self.response is not None:
            headers = headers | {"content-type": self.response.content_type}
            headers |= {"cache-control": "no-cache", "x-accel-buffering": "no"}
        raw = [(k.encode(), v.encode("utf-8", "surrogateescape")) for k, v in headers.items()]
        self.started = True
        await self._send({"type": "http.response.start", "status": self.status, "headers": raw})

    async def send(self, data: bytes) -> None:
        if data:
            if not self.started:
                await self.start()
            self._sent_at = anyio.current_time()
            await self._send({"type": "http.response.body", "body": data, "more_body": True})

    async def close(self) -> None:
        if self.started and not self.failed:
            await self._send({"type": "http.response.body", "body": b""})

    async def keep_alive(self) -> None:
        while self.response is not None and self.response.streams:
            await anyio.sleep_until(self._sent_at + KEEP_ALIVE_SECONDS)
            if anyio.current_time() >= self._sent_at + KEEP_ALIVE_SECONDS:
                await self.send(self.response.keep_alive())
