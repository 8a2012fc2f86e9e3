"""An agent that a test steps by hand. Its model client is the official one."""

import asyncio
import itertools
import json

from openai import AsyncOpenAI
from openai.lib.streaming.chat import ChatCompletionStreamState

from tests.support.web import soon

TOOLS = [{"type": "function", "function": {"name": "comment", "parameters": {"type": "object"}}}]
_ids = itertools.count(1)


class Answer:
    """A response on its way."""

    def __init__(self, agent, stream, headers, fields):
        self.chunks = []
        self.text = ""
        self.finish_reason = None
        self._grown = asyncio.Event()
        self._agent = agent
        request = {"model": "m", "messages": list(agent.messages), "extra_headers": headers}
        request |= ({"tools": TOOLS} if agent.has_tools else {}) | fields
        self.task = agent.rig.background(self._stream(request) if stream else self._whole(request))

    async def shows(self, text):
        while text not in self.text:
            self._grown.clear()
            await soon(self._grown.wait())

    async def end(self):
        """Wait for the whole message, and add it to the agent's history."""
        message = await soon(self.task)
        stored = {"role": message.role, "content": message.content}
        if message.tool_calls:
            fields = {"id": True, "type": True, "function": {"name", "arguments"}}
            stored["tool_calls"] = [call.model_dump(include=fields) for call in message.tool_calls]
        self._agent.messages.append(stored)
        return stored

    async def disconnect(self):
        self.task.cancel()
        await asyncio.wait([self.task])

    async def _stream(self, request):
        state = ChatCompletionStreamState()
        async with await self._agent.openai.chat.completions.create(
            stream=True, **request
        ) as stream:
            async for chunk in stream:
                self.chunks.append(chunk)
                state.handle_chunk(chunk)
                self.text += "".join(choice.delta.content or "" for choice in chunk.choices)
                self._grown.set()
        choice = state.current_completion_snapshot.choices[0]
        self.finish_reason = choice.finish_reason
        return choice.message

    async def _whole(self, request):
        choice = (await self._agent.openai.chat.completions.create(**request)).choices[0]
        self.text, self.finish_reason = choice.message.content, choice.finish_reason
        return choice.message


class Result(dict):
    @property
    def text(self):
        return "\n".join(block["text"] for block in self["content"])

    @property
    def own(self):
        """The server's own text, without what the proxy adds."""
        return self["content"][0]["text"]

    @property
    def effect(self):
        return self.get("_meta", {}).get("revise-proxy/effect", {})

    @property
    def refused(self):
        return self.effect.get("refused") if self.get("isError") else None


class Agent:
    def __init__(
        self, rig, task="Comment on issues 1 and 2.", session="default", tools=True, **headers
    ):
        self.rig = rig
        self.session = session
        self.has_tools = tools
        self.headers = {name.replace("_", "-"): value for name, value in headers.items()}
        self.messages = [
            {"role": "system", "content": "Be brief."},
            {"role": "user", "content": task},
        ]

    @property
    def openai(self):
        base_url = f"{self.rig.url}/s/{self.session}/v1"
        return AsyncOpenAI(
            base_url=base_url, api_key=self.rig.keys.agent, max_retries=0, http_client=self.rig.http
        )

    def hear(self, text):
        self.messages.append({"role": "user", "content": text})

    def send(self, stream=True, **fields):
        return Answer(self, stream, self.headers, fields)

    async def ask(self, stream=True, **fields):
        """Start a request. Returns the response, and the request as the model got it."""
        return self.send(stream, **fields), await self.rig.model.request()

    async def choose(self, *calls):
        """Have the model answer with these calls, and do not run them yet."""
        answer, exchange = await self.ask()
        for name, arguments in calls:
            exchange.call(name, **arguments)
        exchange.finish()
        return (await answer.end())["tool_calls"]

    async def run(self, calls):
        results = []
        for call in calls:
            function = call["function"]
            results.append(await self.call(function["name"], **json.loads(function["arguments"])))
            self.messages.append(
                {"role": "tool", "tool_call_id": call["id"], "content": results[-1].text}
            )
        return results

    async def step(self, *calls):
        return await self.run(await self.choose(*calls))

    async def conclude(self, text="Done.", reason="stop"):
        answer, exchange = await self.ask()
        exchange.text(text).finish(reason)
        return (await answer.end())["content"]

    async def call(self, tool, /, **arguments):
        answer = await self.rpc("tools/call", {"name": tool, "arguments": arguments})
        assert "result" in answer, answer
        return Result(answer["result"])

    async def rpc(self, method, params=None, endpoint="mcp", capabilities=None, route=None):
        params = dict(params or {})
        params["_meta"] = params.get("_meta", {}) | {
            "io.modelcontextprotocol/protocolVersion": "2026-07-28",
            "io.modelcontextprotocol/clientCapabilities": capabilities or {},
        }
        headers = {
            "x-revise-key": self.rig.keys.agent,
            "accept": "application/json, text/event-stream",
            "mcp-protocol-version": "2026-07-28",
            "mcp-method": method,
        }
        if name := params.get("name") or params.get("uri"):
            headers["mcp-name"] = name
        message = {"jsonrpc": "2.0", "id": next(_ids), "method": method, "params": params}
        url = self.rig.url + (route or f"/s/{self.session}/{endpoint}")
        response = await soon(self.rig.http.post(url, json=message, headers=headers))
        return json.loads(response.text.rpartition("data: ")[2])
