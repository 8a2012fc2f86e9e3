"""A scripted SGLang. Each request waits until the test says what it answers."""

import asyncio
import itertools
import json

from aiohttp import web

from tests.support.web import soon

_call_numbers = itertools.count(1)
USAGE = {"prompt_tokens": 30, "completion_tokens": 5, "total_tokens": 35}


class Exchange:
    def __init__(self, request, body):
        self.path = request.path_qs
        self.headers = request.headers
        self.body = body
        self.aborted = asyncio.Event()
        self.closed = asyncio.Event()
        self.output = asyncio.Queue()
        self._calls = 0
        self._begun = False

    @property
    def messages(self):
        return self.body["messages"]

    @property
    def prompt(self):
        return "\n".join(str(message.get("content")) for message in self.messages)

    def raw(self, data):
        self.output.put_nowait(data)

    def event(self, **fields):
        envelope = {"id": self.body.get("rid", "x"), "object": "chat.completion.chunk"}
        self.raw(
            f"data: {json.dumps(envelope | {'created': 1, 'model': 'm'} | fields)}\n\n".encode()
        )

    def delta(self, finish_reason=None, **delta):
        if not self._begun:
            self._begun = True
            self.delta(role="assistant", content="")
        self.event(choices=[{"index": 0, "delta": delta, "finish_reason": finish_reason}])
        return self

    def text(self, text):
        return self.delta(content=text)

    def call(self, name, **arguments):
        head = {"index": self._calls, "id": f"call_{next(_call_numbers)}", "type": "function"}
        self.delta(tool_calls=[head | {"function": {"name": name, "arguments": ""}}])
        rest = {"index": self._calls, "function": {"arguments": json.dumps(arguments)}}
        self._calls += 1
        return self.delta(tool_calls=[rest])

    def finish(self, reason=None):
        self.delta(reason or ("tool_calls" if self._calls else "stop"))
        if self.body.get("stream_options", {}).get("include_usage"):
            self.event(choices=[], usage=USAGE)
        self.raw(b"data: [DONE]\n\n")
        self.end()

    def verdict(self, keep=(), drop=()):
        self.text(json.dumps({"keep": keep, "drop": drop})).finish()

    def end(self):
        self.output.put_nowait(None)

    def reset(self):
        self.output.put_nowait(ConnectionResetError)

    def respond(self, status, body, **headers):
        self.output.put_nowait(web.json_response(body, status=status, headers=headers))


class Model:
    def __init__(self):
        self.url = None
        self.exchanges = []
        self.aborts = []
        self.others = []
        self.abort_status = 200
        self.aborts_to_lose = 0
        self.health_status = 200
        self._arrivals = {"request": asyncio.Queue(), "review": asyncio.Queue()}

    async def request(self):
        return await soon(self._arrivals["request"].get())

    async def review(self):
        return await soon(self._arrivals["review"].get())

    async def handle(self, request):
        if request.path == "/abort_request":
            return await self._abort(request)
        if not request.path.endswith("/chat/completions"):
            self.others.append((request.method, request.path_qs, request.headers))
            return web.json_response({"data": [{"id": "m"}]}, status=self.health_status)
        exchange = Exchange(request, await request.json())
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
                if exchange.body["rid"].startswith(rid) and not exchange.aborted.is_set():
                    exchange.aborted.set()
                    exchange.finish("abort")
        return web.Response(status=self.abort_status)
