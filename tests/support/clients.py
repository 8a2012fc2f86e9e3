"""The official clients behind one interface, so that a test can run on each API."""

import asyncio
import json
from dataclasses import dataclass

import anthropic
import openai

from tests.support.web import soon

SCHEMA = {"type": "object"}


@dataclass
class Outcome:
    text: str
    calls: list  # of (id, name, arguments)
    whole: dict


class Pending:
    """A response on its way."""

    def __init__(self, client, request, stream):
        self.events = []
        self.text = ""
        self._grown = asyncio.Event()
        self._client = client
        self.task = client.rig.background(
            client.stream(request, self._note) if stream else client.create(request)
        )
        self.task.add_done_callback(lambda _: self._grown.set())

    async def until(self, condition):
        while not condition():
            assert not self.task.done(), f"the response has ended: {self.task.result()}"
            self._grown.clear()
            await soon(self._grown.wait())

    async def shows(self, text):
        await self.until(lambda: text in self.text)

    async def end(self):
        """Wait for the whole reply, and add it to the client's history."""
        return self._client.store(await soon(self.task))

    async def disconnect(self):
        self.task.cancel()
        await asyncio.wait([self.task])

    def _note(self, event, text=""):
        self.events.append(event)
        self.text += text
        self._grown.set()


class Client:
    thinks = True  # The scripted model then begins each reply with signed reasoning.

    def __init__(self, rig, task="Comment on issues 1 and 2.", url=None, key=None):
        self.rig = rig
        self.url = url or rig.url
        self.history = [{"role": "user", "content": task}]
        self.options = {"api_key": key or rig.keys.agent, "max_retries": 0, "http_client": rig.http}

    @property
    def sdk(self):
        return openai.AsyncOpenAI(base_url=f"{self.url}/v1", **self.options)

    def hear(self, text):
        self.history.append({"role": "user", "content": text})

    @property
    def endpoint(self):
        return f"{self.url}/k/{self.options['api_key']}/v1/{self.route}"

    def send(self, stream=True, **fields):
        return Pending(self, self.request() | fields, stream)

    async def ask(self, stream=True, **fields):
        return self.send(stream, **fields), await self.rig.model.request()

    async def run(self, outcome):
        """Run the reply's calls through the proxy, and add their results to the history."""
        self.add_results(
            [
                (call_id, (await self.rig.agent.call(name, **arguments)).text)
                for call_id, name, arguments in outcome.calls
            ]
        )


class ChatClient(Client):
    route = "chat/completions"
    errors = openai

    def request(self):
        tools = [{"type": "function", "function": {"name": "comment", "parameters": SCHEMA}}]
        return {"model": "m", "messages": list(self.history), "tools": tools}

    async def create(self, request):
        return await self.sdk.chat.completions.create(**request)

    async def stream(self, request, note):
        async with self.sdk.chat.completions.stream(**request) as stream:
            async for event in stream:
                note(event.to_dict(), event.delta if event.type == "content.delta" else "")
            return stream.current_completion_snapshot

    def store(self, completion):
        message = completion.choices[0].message
        self.history.append(message.model_dump(exclude_none=True))
        calls = [
            (call.id, call.function.name, json.loads(call.function.arguments))
            for call in message.tool_calls or ()
        ]
        return Outcome(message.content or "", calls, completion.to_dict())

    def add_results(self, results):
        self.history += [{"role": "tool", "tool_call_id": i, "content": t} for i, t in results]


class MessagesClient(Client):
    route = "messages"
    errors = anthropic

    @property
    def sdk(self):
        return anthropic.AsyncAnthropic(base_url=self.url, **self.options)

    def request(self):
        tools = [{"name": "comment", "input_schema": SCHEMA}]
        request = {"model": "m", "max_tokens": 4000, "messages": list(self.history), "tools": tools}
        return request | ({"thinking": {"type": "adaptive"}} if self.thinks else {})

    async def create(self, request):
        return await self.sdk.messages.create(**request)

    async def stream(self, request, note):
        async with self.sdk.messages.stream(**request) as stream:
            async for event in stream:
                note(event.to_dict(warnings=False), event.text if event.type == "text" else "")
            return await stream.get_final_message()

    def store(self, message):
        whole = message.model_dump(exclude_none=True, warnings=False)
        blocks = whole["content"]
        self.history.append({"role": "assistant", "content": blocks})
        calls = [(b["id"], b["name"], b["input"]) for b in blocks if b["type"] == "tool_use"]
        return Outcome("".join(block.get("text", "") for block in blocks), calls, whole)

    def add_results(self, results):
        blocks = [{"type": "tool_result", "tool_use_id": i, "content": t} for i, t in results]
        self.history.append({"role": "user", "content": blocks})


class ResponsesClient(Client):
    route = "responses"
    errors = openai

    def request(self):
        tools = [{"type": "function", "name": "comment", "parameters": SCHEMA}]
        request = {"model": "m", "input": list(self.history), "tools": tools, "store": False}
        return request | ({"include": ["reasoning.encrypted_content"]} if self.thinks else {})

    async def create(self, request):
        return await self.sdk.responses.create(**request)

    async def stream(self, request, note):
        async with self.sdk.responses.stream(**request) as stream:
            async for event in stream:
                is_text = event.type == "response.output_text.delta"
                note(event.to_dict(warnings=False), event.delta if is_text else "")
            return event.response

    def store(self, response):
        whole = response.model_dump(exclude_none=True, warnings=False)
        self.history += whole["output"]
        calls = [
            (item["call_id"], item["name"], json.loads(item["arguments"]))
            for item in whole["output"]
            if item["type"] == "function_call"
        ]
        return Outcome(response.output_text, calls, whole)

    def add_results(self, results):
        self.history += [
            {"type": "function_call_output", "call_id": i, "output": t} for i, t in results
        ]


CLIENTS = {"chat": ChatClient, "messages": MessagesClient, "responses": ResponsesClient}
