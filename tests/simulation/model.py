"""A model that knows only what its prompt says, and the pool that serves it."""

import asyncio
import json
import re
from contextlib import asynccontextmanager

from revise_proxy.models.codec import ModelError
from revise_proxy.session.asking import IDS_HEADER, PURPOSE_HEADER
from revise_proxy.wire.sse import SseEvent
from tests.simulation.tools import Call
from tests.simulation.words import marks_in

_TOKEN = re.compile(r'token(?:="| is )([0-9a-f]{8})')
_EFFECT = re.compile(r"\be\d+\b")


class Mind:
    def __init__(self, world):
        self.steps_left = world.scenario.random.randint(3, 6)
        self._scenario = world.scenario
        self._chosen = []

    def choose(self, prompt):
        """The next calls, as names and arguments. An empty list is a final answer."""
        scenario, random = self._scenario, self._scenario.random
        if self.steps_left <= 0 or (self._chosen and random.random() < 0.2):
            return []
        self.steps_left -= 1
        calls = [self._call() for _ in range(random.choice([1, 2, 2, 3]))]
        chosen = [(call.tool, call.arguments) for call in dict.fromkeys(calls)]
        alone, tokens = scenario.link == "mcp", _TOKEN.findall(prompt)
        if tokens and (alone or scenario.tends_to("revise_resolve", 0.7)):
            keep, drop = self._split(dict.fromkeys(_EFFECT.findall(prompt)[-3:]))
            chosen.insert(0, ("revise_resolve", {"token": tokens[-1], "keep": keep, "drop": drop}))
        elif scenario.tends_to("revise_resolve", 0.4):
            chosen.append(("revise_status", {}))
        if scenario.tends_to("revise_commit", 0.4):
            chosen.append(("revise_commit", {}))
        return chosen

    def review(self, asked):
        changes_nothing = "reply" in asked and self._scenario.random.random() < 0.5
        return [list(asked), []] if changes_nothing else self._split(asked)

    def _split(self, effects):
        verdicts = {effect: self._scenario.random.choice("kkkkddd-") for effect in effects}
        return [[effect for effect in verdicts if verdicts[effect] == kind] for kind in "kd"]

    def _call(self):
        scenario, random = self._scenario, self._scenario.random
        if self._chosen and scenario.tends_to("repeat", 0.5):
            return random.choice(self._chosen)
        issue = random.randint(1, scenario.issues)
        self._chosen.append(Call(random.choice(scenario.tools), issue, len(self._chosen) + 1))
        return self._chosen[-1]


class Pool:
    def __init__(self, process, config):
        self.config = config
        self.is_sglang = False
        self._process = process
        self._world = process.world

    @asynccontextmanager
    async def generate(self, request, affinity, on_abort=None):
        self._process.require_alive()
        messages = request.body["messages"]
        prompt = "\n".join(message["content"] or "" for message in messages)
        knows = marks_in(prompt)
        if PURPOSE_HEADER in request.headers:
            asked = request.headers[IDS_HEADER].split(",")
            exchange, pieces = self._review(asked, messages[-1]["content"], knows)
        else:
            exchange, pieces = self._reply(prompt, knows, request.headers["asked-as"])
        generation = _Generation(self._world, exchange, pieces)
        try:
            yield generation
        finally:
            self._world.history.end(exchange, "answered" if generation.ended else "lost")

    def _reply(self, prompt, knows, asked_as):
        world = self._world
        chosen = world.mind.choose(prompt)
        exchange = world.history.begin("reply", knows=knows, chosen=chosen, asked_as=int(asked_as))
        calls = [
            {
                "index": index,
                "id": f"call-{exchange.began}-{index}",
                "function": {"name": name, "arguments": json.dumps(arguments)},
            }
            for index, (name, arguments) in enumerate(chosen)
        ]
        text = {"role": "assistant", "content": "Working." if calls else "Done."}
        last = _chunk({"tool_calls": calls}, "tool_calls") if calls else _chunk({}, "stop")
        return exchange, [[_chunk(text)], [last, SseEvent(b"[DONE]")]]

    def _review(self, asked, question, knows):
        world, flaw = self._world, None
        keep, drop = world.mind.review(asked)
        if world.scenario.strikes("bad verdict"):
            flaw = world.scenario.random.choice(["not JSON", "cut short", "unknown id", "id twice"])
        extra = {"unknown id": ["e99"], "id twice": asked[:1] * 2}.get(flaw, [])
        text = json.dumps({"keep": keep + extra, "drop": drop})
        text = text[:-1] if flaw == "not JSON" else text
        ending = "length" if flaw == "cut short" else "stop"
        exchange = world.history.begin(
            "review",
            knows=knows,
            judges_by=marks_in(question),
            asked=asked,
            flaw=flaw,
            keep=[] if flaw else keep,
            drop=[] if flaw else drop,
        )
        return exchange, [[_chunk({"content": text}, ending), SseEvent(b"[DONE]")]]


class _Generation:
    headers = {}

    def __init__(self, world, exchange, pieces):
        self.ended = False
        self._world = world
        self._exchange = exchange
        self._pieces = pieces

    async def read(self):
        scenario = self._world.scenario
        if self._exchange.what == "review":
            longest = 5 if scenario.strikes("bad verdict") else scenario.review_seconds
        else:
            longest = 8 if scenario.tends_to("slow replies", 0.5) else 0.3
        await asyncio.sleep(scenario.delay(longest))
        if scenario.strikes("model error"):
            self._world.history.end(self._exchange, "refused")
            raise ModelError(502, "the stream broke off")
        return self._pieces.pop(0)


def _chunk(delta, finish_reason=None):
    choice = {"index": 0, "delta": delta, "finish_reason": finish_reason}
    return SseEvent.of({"id": "reply", "choices": [choice]})
