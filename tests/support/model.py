"""A scripted SGLang. Each request waits until the test says what it answers."""

import asyncio

from aiohttp import web

from tests.support.chat import ChatExchange
from tests.support.messages import MessagesExchange
from tests.support.responses import ResponsesExchange
from tests.support.web import soon

_EXCHANGES = {
    "/v1/chat/completions": ChatExchange,
    "/v1/messages": MessagesExchange,
    "/v1/responses": ResponsesExchange,
}


class Model:
    def __init__(self):
        self.url = None
        self.exchanges = []
        self.aborts = []
        self.others = []
        self.owner = "sglang"  # as its list of models says
        self.detections = []
        self.abort_status = 200
        self.aborts_to_lose = 0
        self.health_status = 200
        self._arrivals = {"request": asyncio.Queue(), "review": asyncio.Queue()}

    @property
    def reviews(self):
        return [exchange for exchange in self.exchanges if "x-revise-purpose" in exchange.headers]

    async def request(self):
        return await soon(self._arrivals["request"].get())

    async def review(self):
        return await soon(self._arrivals["review"].get())

    async def handle(self, request):
        if request.path == "/abort_request":
            return await self._abort(request)
        if request.path not in _EXCHANGES:
            detects = request.headers.get("x-revise-purpose") == "detect"
            seen = self.detections if detects else self.others
            seen.append((request.method, request.path_qs, request.headers))
            models = [{"id": "m", "owned_by": self.owner}] * (self.health_status == 200)
            return web.json_response({"data": models}, status=self.health_status)
        exchange = _EXCHANGES[request.path](request, await request.json())
        exchange.connection = request.transport
        self.exchanges.append(exchange)
        self._arrivals[request.headers.get("x-revise-purpose", "request")].put_nowait(exchange)
        try:
            return await self._answer(request, exchange)
        finally:
            exchange.closed.set()

    async def _answer(self, request, exchange):
        # Like SGLang, it sends no headers until there is something to say.
        response = web.StreamResponse(headers={"content-type": "text/event-stream"})
        while (item := await exchange.output.get()) is not None:
            if isinstance(item, web.Response):
                return item
            if item is ConnectionResetError:
                request.transport.close()
                break
            if not response.prepared:
                await response.prepare(request)
            await response.write(item)
        return response

    async def _abort(self, request):
        rid = (await request.json())["rid"]
        self.aborts.append((rid, request.headers.get("authorization")))
        if self.aborts_to_lose:
            self.aborts_to_lose -= 1
        elif self.abort_status == 200:
            for exchange in self.exchanges:
                if exchange.rid.startswith(rid) and not exchange.aborted.is_set():
                    exchange.aborted.set()
                    exchange.finish("abort")
        return web.Response(status=self.abort_status)
