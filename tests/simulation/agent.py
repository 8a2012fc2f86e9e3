"""The agent: it asks its model, runs the calls, and sends what the user has typed."""

import asyncio
import json
from functools import partial

from revise_proxy.conversation.hooks import AgentIdle, CallEnded, CallStarting, Hook
from revise_proxy.conversation.transcript import MAIN
from tests.simulation import routes
from tests.simulation.tools import TOOLS, Call
from tests.simulation.words import marks_in

_TRIES = 3


class Thread:
    def __init__(self, world, name, *task):
        self.world = world
        self.name = name
        self.queue = list(task)  # the messages that it has yet to send
        self.messages = []
        self._scenario = world.scenario
        self._hooked = world.scenario.link == "hooks"
        self._working = None
        self._sub_agents = 0

    def wake(self):
        if self._working is None or self._working.done():
            self._working = self.world.spawn(self._work())

    async def _work(self):
        while await self._step() or self.queue:
            pass

    async def _step(self):
        """One request and its calls. False if the thread has nothing more to do."""
        if not (message := await self._ask_model()):
            return False
        self.messages.append(message)
        if not (calls := message["tool_calls"]):
            if self._hooked and self.name == MAIN:
                await self._hook("idle", AgentIdle())
            return False
        if self.name == MAIN and self._sub_agents < 2 and self._scenario.tends_to("sub-agent", 0.6):
            self._delegate()
        if self._scenario.tends_to("parallel", 0.6):
            results = await asyncio.gather(*map(self._run, calls))
        else:
            results = [await self._run(call) for call in calls]
        for call, result in zip(calls, results, strict=True):
            self.messages.append({"role": "tool", "tool_call_id": call["id"], "content": result})
        return True

    def _delegate(self):
        """A sub-agent is given a task of its own, and none of the user's words."""
        self._sub_agents += 1
        name = f"sub{self._sub_agents}"
        self.world.history.note("delegate", thread=name)
        Thread(self.world, name, f"The task of {name}.").wake()

    async def _ask_model(self):
        for _ in range(_TRIES):
            sent, self.queue = self.queue, []
            self.messages += [{"role": "user", "content": text} for text in sent]
            handler = partial(self._request, list(self.messages))
            exchange = await self.world.ask("request", handler, True, thread=self.name, sent=sent)
            if exchange.answered:
                return exchange.answer
            await self.world.pause(0.3)
        return None

    async def _request(self, messages, session, exchange):
        message = await routes.model_request(messages, self._hooked, session, exchange)
        if not self._hooked:
            for call in message["tool_calls"]:
                self._started(exchange, *_parsed(call))
        return message

    async def _run(self, call):
        name, arguments = _parsed(call)
        await self.world.pause(0.3)
        if name in TOOLS and TOOLS[name].builtin:
            return await self._run_builtin(call["id"], name, arguments) if self._hooked else "ok"
        ids = (call["id"],) if "call ids" in self._scenario.habits else ()
        handler = partial(routes.tool_call, ids)
        for _ in range(self._scenario.random.choice([1, 2])):  # a transport may retry
            exchange = await self.world.ask("call", handler, True, tool=name, arguments=arguments)
            if exchange.answered:
                return exchange.answer["text"]
        return "no answer"

    async def _run_builtin(self, call_id, name, arguments):
        event = Hook(CallStarting(call_id, name, arguments), thread=self.name)

        async def begin(session, exchange):
            if (refusal := await routes.hook(event, session, exchange)) is None:
                self._started(exchange, name, arguments)
            return refusal

        exchange = await self.world.ask("hook", begin, True, tool=name, arguments=arguments)
        if not exchange.answered or exchange.answer:
            return exchange.answer or "the hook failed"
        await self.world.pause(0.4)
        await self._hook("hook", CallEnded(call_id))
        return "ok"

    def _started(self, exchange, name, arguments):
        """A built-in call starts when its hook says yes, or else when it leaves the proxy."""
        received = exchange.outcome is None and "left" not in exchange.detail
        if received and name in TOOLS and TOOLS[name].builtin:
            call = Call.of(name, arguments)
            self.world.history.note("write", call=call, acts=True, sent_as=exchange.began)

    async def _hook(self, what, event):
        await self.world.ask(what, partial(routes.hook, Hook(event, thread=self.name)), True)


class McpOnlyThread(Thread):
    """Its model is one that the proxy never sees."""

    async def _ask_model(self):
        prompt = "\n".join(message["content"] for message in self.messages)
        chosen = self.world.mind.choose(prompt)
        self.world.history.note("reply", knows=marks_in(prompt), chosen=chosen, asked_as=None)
        await self.world.pause(0.5)
        calls = [
            {"id": "", "function": {"name": name, "arguments": json.dumps(arguments)}}
            for name, arguments in chosen
        ]
        return {"role": "assistant", "content": "", "tool_calls": calls}

    def _delegate(self):
        """With MCP alone, the proxy cannot tell one thread from another."""


def _parsed(call):
    return call["function"]["name"], json.loads(call["function"]["arguments"])
