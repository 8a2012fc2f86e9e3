"""A scripted model server. Each request waits until the test says what it answers.

It has SGLang's abort, and is as strict as the vendors: a request that one of them would refuse
gets a 400, and fails the test.
"""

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

_HOLD_A_HISTORY = {
    "/v1/messages/count_tokens": MessagesExchange,
    "/v1/responses/input_tokens": ResponsesExchange,
    "/v1/responses/compact": ResponsesExchange,
}

refusals = []  # by any model in this test; a fixture checks at its end that there are none


class Model:
    def __init__(self, owner="sglang"):
        self.url = None
        self.exchanges = []
        self.aborts = []
        self.others = []
        self.histories = []  # the bodies of requests that hold one, but are not answered by script
        self.issued = []
        self.is_strict = True  # off only where a test's own client breaks the rules
        self.owner = owner  # as its list of models says; only SGLang takes unknown fields
        self.detections = []
        self.abort_status = 200
        self.aborts_to_lose = 0
        self.health_status = 200
        self._arrivals = {"request": asyncio.Queue(), "review": asyncio.Queue()}

    @property
    def reviews(self):
        return [exchange for exchange in self.exchanges if "x-revise-purpose" in exchange.headers]

    async def request(self):
        return await self._next("request")

    async def review(self):
        return await self._next("review")

    async def handle(self, request):
        if request.path == "/abort_request":
            return await self._abort(request)
        if kind := (_EXCHANGES | _HOLD_A_HISTORY).get(request.path):
            body = await request.json()
            if self.is_strict and (refusal := self._refusal(kind.vendor, body)) is not None:
                return refusal
            if request.path in _HOLD_A_HISTORY:
                self.histories.append(body)
        if request.path not in _EXCHANGES:
            detects = request.headers.get("x-revise-purpose") == "detect"
            seen = self.detections if detects else self.others
            seen.append((request.method, request.path_qs, request.headers))
            models = [{"id": "m", "owned_by": self.owner}] * (self.health_status == 200)
            return web.json_response({"data": models}, status=self.health_status)
        exchange = _EXCHANGES[request.path](request, body, self.issued if self.is_strict else None)
        exchange.connection = request.transport
        self.exchanges.append(exchange)
        self._arrivals[request.headers.get("x-revise-purpose", "request")].put_nowait(exchange)
        try:
            return await self._answer(request, exchange)
        finally:
            exchange.closed.set()

    async def _next(self, purpose):
        exchange = await soon(self._arrivals[purpose].get())
        assert exchange is not None, refusals
        return exchange

    def _refusal(self, vendor, body):
        faults = [*vendor.faults(body, self.issued)]
        if self.owner != "sglang":
            faults += vendor.unknown_fields(body)
        if not faults:
            return None
        refusals.append(message := f"a vendor would refuse this request: {'; '.join(faults)}")
        for waiting in self._arrivals.values():
            waiting.put_nowait(None)
        error = {"type": "invalid_request_error", "message": message}
        return web.json_response({"type": "error", "error": error}, status=400)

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
