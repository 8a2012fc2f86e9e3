"""Random graphs, revised at random moments, against LangGraph's own run on the last inputs."""

import asyncio
import operator
import os
import random
from collections import Counter, defaultdict
from itertools import count
from typing import Annotated, Any, TypedDict
from zlib import crc32

import pytest
from langchain_core.messages import HumanMessage, SystemMessage
from langgraph.graph import END, START, StateGraph
from langgraph.types import Command, Send

from revise_adapters.langgraph import revisable
from revise_proxy import stage
from tests.support.gates import Gates, quiet
from tests.support.graphs import Chat, Provider, patched

SEEDS = int(os.environ.get("GRAPH_SEEDS", "60"))
NAMES = [f"n{number}" for number in range(8)]
INPUTS = {"plan": {"a": 0, "b": 0, "c": 0}, "items": [1, 2], "shared": {}}
State = TypedDict(
    "State",
    {"plan": dict, "items": list, "shared": dict, "log": Annotated[list, operator.add]}
    | dict.fromkeys(NAMES, Any),
    total=False,
)


def digest(*values):
    return crc32(repr(values).encode()) % 1000


class RandomGraph:
    def __init__(self, rng):
        self.gates, self.sent, self.effects_of_a_fresh_run = Gates(), [], None
        self._random = rng
        names = NAMES[: rng.randint(3, 8)]
        builder = StateGraph(State).add_node("worker", self._worker)
        for at, name in enumerate(names):
            later = names[at + 1 :]
            jumps = later if rng.random() < 0.15 else []
            builder.add_node(name, self._node(name, rng.choice(names), jumps))
            parents = rng.sample(names[:at], rng.randint(0, min(2, at))) or [START]
            for source in [parents] if len(parents) > 1 and rng.random() < 0.5 else parents:
                builder.add_edge(source, name)
            if rng.random() < 0.3:
                builder.add_conditional_edges(name, self._router(name, later))
        self.compiled = builder.compile()

    def _node(self, name, other, jumps):
        early, late = self._random.choices("abc", k=2)

        async def finish(*seen):
            value = digest(name, seen)
            self._effect(name, value)
            # Of two writes in a step LangGraph keeps neither, so each has a channel of its own.
            update = {name: value % 3, "log": [(name, value)]}
            return Command(update=update, goto=jumps[value % len(jumps)]) if jumps else update

        async def narrow(state):
            first = state["plan"][early]
            await self.gates.wait(name)
            return await finish(first, state["plan"].get(late), state.get(other))

        async def one_leaf(state):
            await self.gates.wait(name)
            return await finish(state["plan"][late])

        async def wide(state):
            await self.gates.wait(name)
            return await finish(sorted(state.items()))

        return self._random.choice([narrow, narrow, one_leaf, one_leaf, wide])

    def _router(self, name, later):
        key = self._random.choice("abc")

        async def branch(state):
            return [*later, END][digest(state["plan"][key], state[name]) % (len(later) + 1)]

        async def fan_out(state):
            return [Send("worker", {"item": item}) for item in state["items"]]

        async def cycle(state):
            laps = sum(entry[0] == name for entry in state["log"])
            return name if laps <= state["plan"][key] else END

        return self._random.choice([branch, fan_out, cycle])

    async def _worker(self, given):
        await self.gates.wait("worker")
        self._effect("worker", given["item"])
        return {"log": [("worker", given["item"])]}

    def _effect(self, *effect):
        if self.effects_of_a_fresh_run is None:
            stage(self._send, effect)
        else:
            self.effects_of_a_fresh_run.append(effect)

    async def _send(self, effect):
        self.sent.append(effect)


class OrdinaryGraph(RandomGraph):
    """Its nodes and routers ask a model, in ways that prove nothing about what they read."""

    def __init__(self, rng, samples):
        self._samples = count() if samples else None
        self.provider = Provider(gated=True, reply=self._reply)
        self._model = Chat(provider=self.provider)
        super().__init__(rng)
        self.gates = self.provider.gates

    def _reply(self, prompt):
        is_sampled = self._samples is not None and not prompt.startswith("route")
        return f"{digest(prompt) % 3} {next(self._samples) if is_sampled else ''}"

    def answer_as_in(self, state):
        """For a fresh run: each prompt gets the answers that it has in this state, in order."""
        answers = defaultdict(list)
        for _, exchanges in state["log"]:
            for prompt, answer in exchanges:
                answers[prompt].append(answer)

        def reply(prompt):
            return self._reply(prompt) if prompt.startswith("route") else answers[prompt].pop(0)

        self.provider.reply = reply

    def _node(self, name, other, jumps):
        model, key = self._model, self._random.choice("abc")

        def prompt_of(state):
            return f"{name} {state['plan'][key]} {state.get(other)}"

        def finish(prompts, answers):
            value = digest(answers)
            self._effect(name, value)
            update = {name: value % 3, "log": [(name, list(zip(prompts, answers, strict=True)))]}
            return Command(update=update, goto=jumps[value % len(jumps)]) if jumps else update

        async def narrow(state):
            prompt = f"{name} {state['plan'][key]}"
            return finish([prompt], [(await model.ainvoke(prompt)).text])

        async def with_fresh_messages(state):
            messages = [SystemMessage(name), HumanMessage(prompt_of(state))]
            return finish([f"{name} | {prompt_of(state)}"], [(await model.ainvoke(messages)).text])

        def in_place(state):
            state[name] = prompt = prompt_of(state)
            state["shared"][name] = answer = model.invoke(prompt).text
            return finish([prompt], [answer])

        def looping(state):
            prompts = [f"{name} {item}" for item in state["items"]] + [prompt_of(state)]
            return finish(prompts, [model.invoke(prompt).text for prompt in prompts])

        async def gathering(state):
            prompts = [f"{name} {item}" for item in state["items"]]
            return finish(prompts, [each.text for each in await model.abatch(prompts)])

        async def streaming(state):
            chunks = [chunk.text async for chunk in model.astream(prompt_of(state))]
            return finish([prompt_of(state)], ["".join(chunks)])

        def streaming_in_a_thread(state):
            chunks = [chunk.text for chunk in model.stream(prompt_of(state))]
            return finish([prompt_of(state)], ["".join(chunks)])

        styles = [narrow, with_fresh_messages, in_place, looping, gathering, streaming]
        return self._random.choice([*styles, streaming_in_a_thread])

    def _router(self, name, later):
        key = self._random.choice("abc")

        def asking(state):
            answer = self._model.invoke(f"route {name} {state['plan'][key]}").text
            return [*later, END][digest(answer) % (len(later) + 1)]

        return self._random.choice([asking, super()._router(name, later)])

    async def _worker(self, given):
        answer = await self._model.ainvoke(prompt := f"work on {given['item']}")
        return {"log": [("worker", [(prompt, answer.text)])]}


def random_patch(rng):
    if rng.random() < 0.25:
        return {"items": rng.choices([1, 2, 3], k=rng.randint(0, 3))}
    return {"plan": {rng.choice("abc"): rng.randint(0, 2)}}


async def go_on_a_little(graph, rng):
    for _ in range(rng.randint(0, 6)):
        await quiet(rng.choice([3, 60]))
        if waiting := graph.gates.waiting:
            graph.gates.let_through(rng.choice(waiting))
    await quiet(rng.choice([0, 3, 60]))


async def check(seed, recovery):
    rng = random.Random(seed)
    graph, inputs = RandomGraph(rng), INPUTS
    async with revisable(graph.compiled).start(inputs, recovery=recovery) as run:
        for _ in range(rng.randint(1, 3)):
            await go_on_a_little(graph, rng)
            await run.revise(patch := random_patch(rng))
            inputs = patched(inputs, patch)
        graph.gates.open()
        state = await run.result()
    graph.effects_of_a_fresh_run = []
    assert state == await graph.compiled.ainvoke(inputs), seed
    assert sorted(graph.sent) == sorted(graph.effects_of_a_fresh_run), seed
    return run.report()


async def test_a_revised_run_equals_a_fresh_one_and_leaves_no_task_behind():
    before = asyncio.all_tasks()
    reports = [await check(seed, "selective") for seed in range(SEEDS)]
    taken = {each["action"] for report in reports for each in report["actions"]}
    assert taken == {"reuse", "continue", "recompute", "run"}
    assert any(report["cancelled"] for report in reports)
    await quiet()
    assert asyncio.all_tasks() <= before


@pytest.mark.parametrize("recovery", ["suffix", "restart", "wait"])
async def test_so_does_each_baseline(recovery):
    for seed in range(SEEDS // 8):
        await check(seed, recovery)


async def check_calls(seed, samples):
    def have_all_arrived():
        """A call is counted as it begins, a moment before the model hears it."""
        heard = graph.provider.asked[:]
        return [heard] if len(heard) == run.report()["model_calls"] else []

    rng = random.Random(seed)
    graph, inputs = OrdinaryGraph(rng, samples), INPUTS
    async with revisable(graph.compiled).start(inputs) as run:
        for _ in range(rng.randint(1, 3)):
            await go_on_a_little(graph, rng)
            while not have_all_arrived():
                await quiet(1)
            await run.revise(patch := random_patch(rng))
            inputs = patched(inputs, patch)
        while not (arrived := have_all_arrived()):
            pass  # only threads can be late, and the next pass must not begin meanwhile
        graph.gates.open()
        state = await run.result()
    before, all_told = Counter(*arrived), Counter(graph.provider.asked)

    graph.provider.asked.clear()
    graph.effects_of_a_fresh_run = []
    if samples:
        graph.answer_as_in(state)
        answers = [answer for _, exchanges in state["log"] for _, answer in exchanges]
        assert len(set(answers)) == len(answers), seed  # so equal calls have stayed apart
    assert state == await graph.compiled.ainvoke(inputs), seed
    assert sorted(graph.sent) == sorted(graph.effects_of_a_fresh_run), seed
    assert all_told - before == Counter(graph.provider.asked) - before, seed
    return run.report()["model"]["remembered"]["calls"]


@pytest.mark.parametrize("samples", [False, True])
async def test_ordinary_nodes_equal_a_fresh_run_and_make_exactly_the_floors_calls(samples):
    seeds = range(samples * SEEDS, samples * SEEDS + SEEDS // 3)
    assert sum([await check_calls(seed, samples) for seed in seeds]) > len(seeds) / 2
