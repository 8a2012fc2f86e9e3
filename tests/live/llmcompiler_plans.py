"""Run in LlamaIndex's environment: random plans, revised, against its unmodified scheduler."""

import asyncio
import json
import random
from collections import Counter

from llama_index.core.tools import FunctionTool
from llama_index.packs.agents_llm_compiler.output_parser import LLMCompilerPlanParser
from llama_index.packs.agents_llm_compiler.task_fetching_unit import TaskFetchingUnit
from llama_index.packs.agents_llm_compiler.utils import generate_context_for_replanner

from revise_adapters.llmcompiler import revisable
from tests.support.gates import Gates, quiet


def random_step(rng, idx):
    def operand():
        if idx > 1 and rng.random() < 0.6:
            return rng.choice(["$%d", "${%d}"]) % rng.randrange(1, idx)
        return str(rng.randint(1, 9))

    return f"{rng.choice(['add', 'multiply'])}({operand()}, {operand()})"


def revised(rng, steps):
    if rng.random() < 0.3:
        return [*steps, random_step(rng, len(steps) + 1)]
    at = rng.randrange(len(steps))
    return [*steps[:at], random_step(rng, at + 1), *steps[at + 1 :]]


def parsed(steps, gates, calls):
    async def add(left, right):
        calls.append(("add", left, right))
        await gates.wait(len(calls))
        return left + right

    async def multiply(left, right):
        calls.append(("multiply", left, right))
        await gates.wait(len(calls))
        return left * right

    tools = [FunctionTool.from_defaults(async_fn=function) for function in (add, multiply)]
    text = "\n".join(f"{idx}. {step}" for idx, step in enumerate([*steps, "join()"], 1))
    return LLMCompilerPlanParser(tools).parse(text)


async def by_the_library(steps):
    gates, calls = Gates(), []
    gates.open()
    await TaskFetchingUnit.from_tasks(tasks := parsed(steps, gates, calls)).schedule()
    return tasks, Counter(calls)


async def joiner(question, rounds):
    return generate_context_for_replanner({task.idx: task for task in rounds[-1]}, question)


async def compare(seed):
    rng, gates, calls = random.Random(seed), Gates(), []
    plans = [[random_step(rng, idx) for idx in range(1, rng.randint(3, 8))]]
    is_revised_at_rest = seed % 2
    if is_revised_at_rest:
        gates.open()
    async with revisable(parsed(plans[0], gates, calls), joiner).start("Sum?") as run:
        for _ in range(1 if is_revised_at_rest else rng.randint(1, 3)):
            for _ in range(rng.randint(1, 5)):
                await quiet(100)
                if gates.waiting:
                    gates.let_through(rng.choice(gates.waiting))
            plans.append(revised(rng, plans[-1]))
            await run.revise(parsed(plans[-1], gates, calls))
        gates.open()
        *observations, answer = (await run.result()).values()

    tasks, needed = await by_the_library(plans[-1])
    expected = [str(task.observation) for task in tasks.values() if not task.is_join]
    assert [*map(str, observations)] == expected, (seed, plans)
    assert answer == generate_context_for_replanner(tasks, "Sum?"), (seed, plans)
    if is_revised_at_rest:  # exactly the calls that the first plan had not made
        assert Counter(calls) == (await by_the_library(plans[0]))[1] | needed, (seed, plans)
    return Counter(each["action"] for each in run.report()["actions"])


async def main():
    print(json.dumps(sum([await compare(seed) for seed in range(100)], Counter())))


asyncio.run(main())
