"""Clients that do no more than send a call and check its answer."""

import asyncio
import itertools
import json

VERSIONS = {"old": "2025-11-25", "new": "2026-07-28"}

_INFO = {"name": "benchmark", "version": "1"}
_ENVELOPE = {
    "io.modelcontextprotocol/protocolVersion": VERSIONS["new"],
    "io.modelcontextprotocol/clientInfo": _INFO,
    "io.modelcontextprotocol/clientCapabilities": {},
}


class Client:
    def __init__(self, generation):
        self.generation = generation
        self._ids = itertools.count(1)

    async def greet(self):
        if self.generation == "old":
            hello = {"protocolVersion": VERSIONS["old"], "capabilities": {}, "clientInfo": _INFO}
            await self._request("initialize", hello)
            await self.send({"jsonrpc": "2.0", "method": "notifications/initialized"})
        await self._request("tools/list", {})
        return self

    async def echo(self):
        text = f"{next(self._ids):064}"  # never the same twice, so that no cache can answer
        result = await self._request("tools/call", {"name": "echo", "arguments": {"text": text}})
        assert result["content"][0]["text"] == text, result

    async def _request(self, method, params):
        params |= {"_meta": _ENVELOPE} if self.generation == "new" else {}
        message = {"jsonrpc": "2.0", "id": next(self._ids), "method": method, "params": params}
        answer = await self.send(message)
        assert "result" in answer, answer
        return answer["result"]


class HttpClient(Client):
    def __init__(self, generation, http, url, headers):
        super().__init__(generation)
        self._http, self._url = http, url
        self._headers = headers | {"accept": "application/json, text/event-stream"}

    async def send(self, message):
        headers = self._headers | {"mcp-protocol-version": VERSIONS[self.generation]}
        if self.generation == "new":
            headers["mcp-method"] = message["method"]
            headers |= {"mcp-name": name} if (name := message["params"].get("name")) else {}
        async with self._http.post(self._url, json=message, headers=headers) as response:
            text = await response.text()
        if session := response.headers.get("mcp-session-id"):
            self._headers["mcp-session-id"] = session
        if response.content_type == "text/event-stream":
            text = text.rpartition("data: ")[2]
        return json.loads(text) if text else None


class StdioClient(Client):
    def __init__(self, generation, process):
        super().__init__(generation)
        self._process, self._waiting = process, {}
        self._reader = asyncio.create_task(self._read())

    async def send(self, message):
        self._process.stdin.write(json.dumps(message).encode() + b"\n")
        if "id" not in message:
            return None
        self._waiting[message["id"]] = answer = asyncio.get_running_loop().create_future()
        return await answer

    async def _read(self):
        async for line in self._process.stdout:
            if "method" not in (message := json.loads(line)):
                self._waiting.pop(message["id"]).set_result(message)
