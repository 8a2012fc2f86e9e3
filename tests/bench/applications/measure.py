"""Model calls after a revision of each application, on a scripted model. Nothing is timed."""

import asyncio
import threading
from collections import Counter
from copy import deepcopy
from hashlib import sha256
from itertools import product
from typing import Any
from uuid import uuid4

from langchain_core.caches import InMemoryCache as LlmCache
from langchain_core.language_models import BaseChatModel
from langchain_core.messages import AIMessage
from langchain_core.outputs import ChatGeneration, ChatResult
from langgraph.cache.memory import InMemoryCache
from langgraph.types import CachePolicy

from revise_adapters.langgraph import revisable
from tests.bench.applications.apps import APPLICATIONS
from tests.bench.paper.job import keep
from tests.bench.records import recording
from tests.support.graphs import patched

POLICIES = ("selective", "suffix", "restart", "CachePolicy", "LLM cache")
MOMENTS = ("halfway", "at the end")


class Script:
    """Logs each prompt. From call number `hold_from` on, replies wait until they are released."""

    def __init__(self, hold_from=None):
        self.prompts, self.released = [], threading.Event()
        self._hold_from, self._lock = hold_from, threading.Lock()
        self._loop, self.is_holding = asyncio.get_running_loop(), asyncio.Event()

    def ask(self, prompt):
        with self._lock:
            self.prompts.append(prompt)
            is_held = self._hold_from is not None and len(self.prompts) >= self._hold_from
        if is_held and not self.released.is_set():
            self._loop.call_soon_threadsafe(self.is_holding.set)
            self.released.wait()


class ScriptedChat(BaseChatModel):
    """Answers with a digest of the prompt. With tools, it looks up each place that was named."""

    script: Any
    _llm_type = "scripted"

    def bind_tools(self, tools, **options):
        return self.bind(tools=[each.name for each in tools])

    def _generate(self, messages, stop=None, run_manager=None, tools=(), **options):
        self.script.ask(prompt := repr([each.content for each in messages]))
        answered = sum(each.type == "tool" for each in messages)
        places = messages[1].content.split()[1 + answered :][:1] if tools else []
        calls = [{"name": "weather", "args": {"place": p}, "id": uuid4().hex} for p in places]
        reply = AIMessage(sha256(prompt.encode()).hexdigest()[:8], tool_calls=calls)
        return ChatResult(generations=[ChatGeneration(message=reply)])


def comparable(state):
    return state | {"messages": [each.content for each in state.get("messages", ())]}


async def fresh_run(app, inputs, configurable):
    script = Script()
    graph = app.build(ScriptedChat(script=script), None).compile()
    return await graph.ainvoke(deepcopy(inputs), {"configurable": configurable}), script.prompts


async def until_the_moment(script, moment, ending):
    if moment == "at the end":
        await ending
        return
    await script.is_holding.wait()
    count = None
    while count != len(script.prompts):  # until the calls beside the held one have begun too
        count = len(script.prompts)
        await asyncio.sleep(0.2)


async def drained(run):
    async for _ in run.stream():
        pass


async def one_job(app, case, moment, policy):
    patch, settings = (app.revisions[case].get(name, {}) for name in ("patch", "configurable"))
    inputs, configurable = patched(app.inputs, patch), app.configurable | settings
    _, unrevised = await fresh_run(app, app.inputs, app.configurable)
    script = Script(len(unrevised) // 2 + 1 if moment == "halfway" else None)
    model = ScriptedChat(script=script, cache=LlmCache() if policy == "LLM cache" else None)
    builder = app.build(model, CachePolicy() if policy == "CachePolicy" else None)
    graph, config = builder.compile(cache=InMemoryCache()), {"configurable": app.configurable}

    if policy in ("CachePolicy", "LLM cache"):  # the run is cancelled, and begun again
        first = asyncio.create_task(graph.ainvoke(deepcopy(app.inputs), config))
        await until_the_moment(script, moment, first)
        before = len(script.prompts)
        first.cancel()
        await asyncio.wait([first])
        script.released.set()
        result = await graph.ainvoke(deepcopy(inputs), {"configurable": configurable})
    else:
        async with revisable(graph).start(deepcopy(app.inputs), config, policy) as run:
            await until_the_moment(script, moment, asyncio.ensure_future(drained(run)))
            before = len(script.prompts)
            await run.revise(patch, config={"configurable": settings})
            script.released.set()
            result = await run.result()

    oracle, needed = await fresh_run(app, inputs, configurable)
    return {
        "calls": len(script.prompts) - before,
        "floor": (Counter(needed) - Counter(script.prompts[:before])).total(),
        "equals_oracle": comparable(result) == comparable(oracle),
    }


async def main():
    with recording("applications") as record:
        for name, app in APPLICATIONS.items():
            for case, moment, policy in product(app.revisions, MOMENTS, POLICIES):
                figures = await one_job(app, case, moment, policy)
                job = {"application": name, "case": case, "moment": moment, "policy": policy}
                if (
                    policy == "CachePolicy"
                ):  # it does not repeat a change in place, so it may be wrong
                    record(**job, **figures)
                else:
                    keep(record, **job, **figures)


if __name__ == "__main__":
    asyncio.run(main())
