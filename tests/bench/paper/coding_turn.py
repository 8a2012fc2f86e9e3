"""One turn, in which the user speaks. The agent, MCP and the proxy are real; the model is not."""

import asyncio
import json
import re
import tempfile
import time
from contextlib import AsyncExitStack
from os.path import commonprefix
from pathlib import Path
from typing import NamedTuple

import aiohttp
from mcp import Client

from revise_proxy.demo.agent import Agent
from tests.bench.paper.job import keep
from tests.bench.records import recording, rotated
from tests.support import web
from tests.support.rig import Rig, close, comment, read

TASK = "Read issues 1 to 3. Comment on each, and close it."
CORRECTION = "No, leave issue 2 alone."
REMARKS = {"nothing": None, "an acknowledgement": "Looks good.", "a question": "How is it going?"}
WAYS = ("proxy", "queue", "Esc")
STEPS = [step(issue) for issue in (1, 2, 3) for step in (read, comment, close)]
SPOKEN_AT = range(3, 9)  # from the first step on issue 2
TICKS_PER_REPLY = 40
TICK_SECONDS = 0.02
CHARACTERS_PER_TOKEN = 4


class Size(NamedTuple):
    """In tokens. A review writes one token at each tick, whatever the size."""

    reply: int
    issue: int  # as a read returns it, if more than a few words


SIZES = {"tiny": Size(reply=40, issue=0), "ordinary": Size(reply=200, issue=500)}


class Model:
    """It takes the next step that is still wanted, obeys at once, and counts a prefix cache in."""

    def __init__(self, size, spoken_at):
        self.tokens = self.cached_tokens = self.tool_tokens = self.calls = 0
        self.halfway = asyncio.Event()  # through the reply during which the user speaks
        self.heard_at = None
        self._words = size.reply // TICKS_PER_REPLY
        self._spoken_at = spoken_at
        self._prompts = [""]

    async def serve(self, arrivals, reply):
        async with asyncio.TaskGroup() as replies:
            while exchange := await arrivals():
                replies.create_task(reply(exchange))

    async def step(self, exchange):
        corrected = CORRECTION in self._read(exchange)
        self.heard_at = self.heard_at or (time.monotonic() if corrected else None)
        made = [c["function"] for m in exchange.messages for c in m.get("tool_calls", ())]
        done = [(call["name"], json.loads(call["arguments"])) for call in made]
        for number in range(TICKS_PER_REPLY):
            if not await self._write(exchange, "word" * self._words):
                return
            if (len(done), number) == (self._spoken_at, TICKS_PER_REPLY // 2):
                self.halfway.set()
        left = (s for s in STEPS if s not in done and not (corrected and s[1]["id"] == 2))
        if step := next(left, None):
            exchange.call(step[0], **step[1])
        exchange.finish()

    async def review(self, exchange):
        self._read(exchange)
        held = re.findall(r'- (e\d+) \S+ \{"id": (\d)', exchange.messages[-1]["content"])
        dropped = [e for e, issue in held if issue == "2" and CORRECTION in exchange.prompt]
        kept = [each for each in exchange.ids if each not in dropped]
        verdict = json.dumps({"keep": kept, "drop": dropped})
        for at in range(0, len(verdict), CHARACTERS_PER_TOKEN):
            await self._write(exchange, verdict[at : at + CHARACTERS_PER_TOKEN])
        exchange.finish()

    def _read(self, exchange):
        prompt = json.dumps([exchange.body["tools"], exchange.messages])
        cached = max(len(commonprefix([prompt, p])) for p in self._prompts)  # noqa: RUF071 - text
        self._prompts.append(prompt)
        self.calls += 1
        self.tool_tokens = len(json.dumps(exchange.body["tools"])) // CHARACTERS_PER_TOKEN
        self.cached_tokens += cached // CHARACTERS_PER_TOKEN
        self.tokens += (len(prompt) - cached) // CHARACTERS_PER_TOKEN
        return prompt

    async def _write(self, exchange, text):
        await asyncio.sleep(TICK_SECONDS)
        if wanted := not (exchange.aborted.is_set() or exchange.closed.is_set()):
            exchange.text(text)
            self.tokens += max(len(text) // CHARACTERS_PER_TOKEN, 1)
        return wanted


async def turn(agent, task):
    async for _ in agent.turn(task):
        pass


async def one_job(way, size, message, spoken_at):
    """With no `message`, nobody speaks."""
    async with AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        rig, model = await stack.enter_async_context(Rig.running(folder)), Model(size, spoken_at)
        rig.background(model.serve(rig.model.request, model.step))
        rig.background(model.serve(rig.model.review, model.review))
        for _ in range(len(STEPS) if size.issue else 0):
            text = "word" * size.issue
            rig.tracker.hold("get_issue").succeed(content=[{"type": "text", "text": text}])
        entrance = f"{rig.url}/k/{rig.keys.agent}"
        urls = (entrance, f"{entrance}/mcp") if way == "proxy" else (rig.model.url, rig.tracker.url)
        http = await stack.enter_async_context(aiohttp.ClientSession())
        tools = await stack.enter_async_context(Client(urls[1]))
        agent, began = Agent(http, f"{urls[0]}/v1", None, "m", tools), time.monotonic()

        running = rig.background(turn(agent, TASK))
        await model.halfway.wait()
        said_at, sent_by_then = time.monotonic(), [*rig.tracker.writes]
        calls_before, tokens_before = model.calls, model.tokens
        if message and way == "proxy":
            await rig.revise(op="message", text=message)
        elif message and way == "queue":
            agent.queued.append(message)
        elif message:  # and the user takes no time to type
            running.cancel()
            await asyncio.wait([running])
            running = turn(agent, message)
        await running

        steps = [step for step in STEPS if step[1]["id"] != 2 or message != CORRECTION]
        wanted = [step for step in steps if step[0] != "get_issue"]
        stale = [write for write in rig.tracker.writes if write not in wanted]
        all_wanted = [write for write in rig.tracker.writes if write in wanted] == wanted
        return {
            "stale_before": sum(write in sent_by_then for write in stale),
            "stale_after": sum(write not in sent_by_then for write in stale),
            "to_request": (model.heard_at or said_at) - said_at,
            "calls": model.calls - calls_before,
            "floor": sum(step in steps for step in STEPS[spoken_at:]) + 1,  # and an answer
            "tokens": model.tokens,
            # The tool list is cached in every turn but a conversation's first.
            "later_turn_tokens": model.tokens - model.tool_tokens,
            "tokens_after": model.tokens - tokens_before,
            "all_tokens": model.tokens + model.cached_tokens,
            "seconds": time.monotonic() - began,
            "equals_oracle": all_wanted and not (stale and way == "proxy"),
        }


async def main(record):
    web.PATIENCE = None
    for number, spoken_at in enumerate(SPOKEN_AT):
        for name, size in SIZES.items():
            for way in rotated(WAYS, number):
                figures = await one_job(way, size, CORRECTION, spoken_at)
                keep(record, job=number, case=name, policy=way, **figures)
        for name in rotated(REMARKS, number):
            figures = await one_job("proxy", SIZES["tiny"], REMARKS[name], spoken_at)
            keep(record, job=number, case="remark", policy=name, **figures)


if __name__ == "__main__":
    with recording("coding_turn") as record:
        asyncio.run(main(record))
