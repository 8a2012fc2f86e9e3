"""Small LangGraph graphs, and the check that a revised run equals a fresh one."""

import asyncio
import operator
from collections import Counter
from copy import deepcopy
from typing import Annotated, Any, TypedDict
from uuid import uuid4

from langchain_core.language_models import BaseChatModel
from langchain_core.messages import AIMessage, AIMessageChunk
from langchain_core.outputs import ChatGeneration, ChatGenerationChunk, ChatResult
from langgraph.graph import START, StateGraph, add_messages

from revise_adapters.langgraph import revisable
from tests.support.gates import Gates

TRIP = {"plan": {"city": "Oslo", "budget": 100}, "guests": ["Ann"]}
BUDGET, CITY = {"plan": {"budget": 80}}, {"plan": {"city": "Rome"}}


class State(TypedDict, total=False):
    plan: dict
    guests: list
    out: Any
    log: Annotated[list, operator.add]
    messages: Annotated[list, add_messages]


class Provider:
    """What stands behind `Chat`: a log of the prompts, and a gate for each, named by the prompt."""

    def __init__(self, gated=False, reply=None):
        self.asked, self.gates, self._loop = [], Gates(), asyncio.get_running_loop()
        self.reply = reply or (lambda prompt: f"re {prompt}")
        if not gated:
            self.gates.open()

    @property
    def repeats(self):
        return {prompt: count for prompt, count in Counter(self.asked).items() if count > 1}

    def hear(self, messages):
        self.asked.append(prompt := " | ".join(each.text for each in messages))
        return prompt

    async def wait(self, name):
        if asyncio.get_running_loop() is self._loop:
            await self.gates.wait(name)
        else:
            await asyncio.to_thread(self.wait_in_a_thread, name)

    def wait_in_a_thread(self, name):
        asyncio.run_coroutine_threadsafe(self.gates.wait(name), self._loop).result()


class Chat(BaseChatModel):
    """A scripted model. A stream gives its first word before the gate, and the rest after it."""

    provider: Any
    temperature: float = 0
    _llm_type = "scripted"

    def bind_tools(self, tools, **options):
        return self.bind(tools=tools)

    def _generate(self, messages, stop=None, run_manager=None, **options):
        self.provider.wait_in_a_thread(prompt := self.provider.hear(messages))
        return self._result(prompt)

    async def _agenerate(self, messages, stop=None, run_manager=None, **options):
        await self.provider.wait(prompt := self.provider.hear(messages))
        return self._result(prompt)

    def _stream(self, messages, stop=None, run_manager=None, **options):
        first, rest = self._chunks(prompt := self.provider.hear(messages))
        yield first
        self.provider.wait_in_a_thread(prompt)
        yield rest

    async def _astream(self, messages, stop=None, run_manager=None, **options):
        first, rest = self._chunks(prompt := self.provider.hear(messages))
        yield first
        await self.provider.wait(prompt)
        yield rest

    def _result(self, prompt):
        """A reply that is a list holds tool calls, each a name and its arguments."""
        if isinstance(reply := self.provider.reply(prompt), list):
            calls = [{"name": name, "args": args, "id": uuid4().hex} for name, args in reply]
            message = AIMessage("", tool_calls=calls)
        else:
            usage = {"input_tokens": 10, "output_tokens": 2, "total_tokens": 12}
            message = AIMessage(reply, usage_metadata=usage)
        return ChatResult(generations=[ChatGeneration(message=message)])

    def _chunks(self, prompt):
        first, space, rest = self.provider.reply(prompt).partition(" ")
        return [ChatGenerationChunk(message=AIMessageChunk(text)) for text in (first, space + rest)]


def chain(*nodes, schema=State):
    """Each is a function, or a name and a node."""
    first = nodes[0][0] if isinstance(nodes[0], tuple) else nodes[0].__name__
    return StateGraph(schema).add_sequence(nodes).add_edge(START, first)


def patched(inputs, patch):
    if not (isinstance(inputs, dict) and isinstance(patch, dict)):
        return deepcopy(patch)
    merged = deepcopy(inputs) | {key: patched(inputs.get(key), patch[key]) for key in patch}
    return {key: value for key, value in merged.items() if patch.get(key, 0) is not None}


async def settled(run):
    return [event async for event in run.stream()]


async def revised(graph, *patches, inputs=TRIP, config=None, start=None, **revision):
    """The result, when each patch comes after the last node."""
    async with revisable(graph).start(inputs, config, **start or {}) as run:
        for patch in patches:
            await settled(run)
            await run.revise(patch, **revision)
        return await run.result()


async def ran_again(graph, *patches, inputs=TRIP, comparable=lambda state: state, **options):
    """Revise it each time that it has ended. Gives the nodes that ran after the first pass."""
    async with revisable(graph).start(inputs, **options) as run:
        await settled(run)
        before = run.report()["calls"]
        for patch in patches:
            await run.revise(patch)
            await settled(run)
            inputs = patched(inputs, patch)
        state = await run.result()
    options.pop("recovery", None)
    assert comparable(state) == comparable(await graph.ainvoke(inputs, **options))
    more = {node: calls - before.get(node, 0) for node, calls in run.report()["calls"].items()}
    return {node: calls for node, calls in more.items() if calls}
