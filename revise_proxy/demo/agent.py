"""A minimal agent: ask the model, run its calls over MCP, repeat. `demo` and `chat` use it."""

from collections.abc import AsyncGenerator, AsyncIterator
from dataclasses import dataclass, field

import aiohttp
from mcp import Client
from mcp.shared.exceptions import MCPError
from mcp_types import TextContent

from revise_proxy.core.values import JsonObject
from revise_proxy.models.chat import chunks
from revise_proxy.models.codec import ModelError, parse_arguments, parse_object
from revise_proxy.tools.protocol import EFFECT_META
from revise_proxy.wire.sse import SseParser

_MAX_STEPS = 50
_CUT = "The turn was cut off before this call had a result."


@dataclass(frozen=True, slots=True)
class Streamed:
    text: str


@dataclass(frozen=True, slots=True)
class Called:
    tool: str
    arguments: str
    result: str
    effect: JsonObject  # what a proxy, if there is one, says became of it


@dataclass(slots=True)
class Agent:
    http: aiohttp.ClientSession
    base_url: str
    api_key: str | None
    model: str | None  # or the first that the server lists
    tools: Client
    messages: list[JsonObject] = field(default_factory=list)
    # What the user types during a step waits here for the next, as it does in today's agents.
    queued: list[str] = field(default_factory=list)

    async def turn(self, task: str) -> AsyncGenerator[Streamed | Called, None]:
        self.queued.append(task)
        self.model = self.model or await self._first_model()
        listed = (await self.tools.list_tools()).tools
        functions = (
            {"name": tool.name, "description": tool.description, "parameters": tool.input_schema}
            for tool in listed
        )
        tools = [{"type": "function", "function": function} for function in functions]
        for _ in range(_MAX_STEPS):
            self.messages += [{"role": "user", "content": text} for text in self.queued]
            self.queued.clear()
            received = []
            async for chunk in self._ask(tools):
                received.append(chunk)
                for choice in chunk.get("choices") or ():
                    yield Streamed(choice["delta"].get("content") or "")
            self.messages.append(message := chunks.to_completion(received)["choices"][0]["message"])
            # Each call has its answer from the start, so a turn that is cut leaves a valid history.
            calls = message.get("tool_calls", ())
            answers = [{"role": "tool", "tool_call_id": c["id"], "content": _CUT} for c in calls]
            self.messages += answers
            for call, answer in zip(calls, answers, strict=True):
                name, arguments = call["function"]["name"], call["function"]["arguments"]
                result, effect = await self._call(name, arguments)
                answer["content"] = result
                yield Called(name, arguments, result, effect)
            if "tool_calls" not in message and not self.queued:
                return
        yield Streamed(f"\nPaused after {_MAX_STEPS} steps. Send a message to go on.")

    @property
    def _headers(self) -> dict[str, str]:
        return {"authorization": f"Bearer {self.api_key}"} if self.api_key else {}

    async def _first_model(self) -> str:
        async with self.http.get(f"{self.base_url}/models", headers=self._headers) as response:
            text = await response.text()
        if not response.ok or not (listed := (parse_object(text.encode()) or {}).get("data")):
            raise ModelError(502, f"no model is listed ({text:.300}); name one with --model")
        return str(listed[0]["id"])

    async def _ask(self, tools: list[JsonObject]) -> AsyncIterator[JsonObject]:
        body: JsonObject = {"model": self.model, "messages": self.messages, "stream": True}
        body |= {"tools": tools} if tools else {}
        url, parser = f"{self.base_url}/chat/completions", SseParser()
        async with self.http.post(url, json=body, headers=self._headers) as response:
            if response.status != 200:
                said = await response.read()
                error = chunks.error_in(parse_object(said) or {}, said)
                why = error or said.decode(errors="replace")[:500]
                raise ModelError(response.status, f"the model answered {response.status}: {why}")
            async for data in response.content.iter_any():
                for event in parser.feed(data):
                    if chunk := parse_object(event.data):
                        if error := chunks.error_in(chunk, event.data):
                            raise error
                        yield chunk

    async def _call(self, name: str, arguments: str) -> tuple[str, JsonObject]:
        parsed = parse_arguments(arguments)
        if not isinstance(parsed, dict):
            return "The arguments must be a JSON object.", {}
        try:
            result = await self.tools.call_tool(name, parsed)
        except MCPError as error:
            return str(error), {}
        texts = (block.text for block in result.content if isinstance(block, TextContent))
        return "\n".join(texts), (result.meta or {}).get(EFFECT_META, {})
