"""`plans MODEL URL...`, in LlamaIndex's environment: LLMCompiler plans, revised at the joiner."""

import asyncio
import sys

from llama_index.core.tools import FunctionTool
from llama_index.packs.agents_llm_compiler.output_parser import LLMCompilerPlanParser
from llama_index.packs.agents_llm_compiler.task_fetching_unit import TaskFetchingUnit

from revise_adapters.llmcompiler import revisable
from revise_proxy import Model
from tests.bench.paper.job import POLICIES, Job, answered_by, keep, on_reaching
from tests.bench.records import recording, rotated

TOKENS = 8
# Each has five tasks, and so six calls with the joiner's. A number is a task's own index.
SHAPES = [
    ["A", "B", "C", (1, 2), (3, 4)],
    ["A", "B", "C", "D", (1, 2, 3, 4)],
    ["A", "B", (1,), (2,), (3, 4)],
    ["A", "B", "C", (1, 2), (2, 3)],
]
SUBJECTS = [
    ("height", "depth", {"A": "Denali", "B": "Etna", "C": "Fuji", "D": "Olympus"}),
    ("area", "population", {"A": "Peru", "B": "Chile", "C": "Kenya", "D": "Nepal"}),
]
CASES = ("one search", "last sum", "global", "untracked")


def plan_text(shape, subject, case=None):
    measure, other_measure, names = subject
    names = names | ({"B": "Iceland"} if case == "one search" else {})
    steps = [
        f'search("{other_measure if case == "global" else measure} of {names[step]}")'
        if isinstance(step, str)
        else f'math("add up {" and ".join(f"${task}" for task in step)}")'
        for step in shape
    ]
    if case == "last sum":
        steps[-1] = steps[-1].replace("add up", "average")
    return "\n".join(f"{idx}. {step}" for idx, step in enumerate([*steps, "join()"], 1))


def tools_and_joiner(ask, world):
    """The tools read `world`, which no task shows."""

    def plain(text):  # the library parses arguments again after it has put results into them
        return " ".join("".join(c if c.isalnum() else " " for c in text).split())

    async def search(query):
        return plain(await ask("search", f"In {world['year']}, what was the {query}?"))

    async def math(problem):
        return plain(await ask("math", f"Please {problem}."))

    async def joiner(question, rounds):
        found = [str(task.observation) for task in rounds[-1] if not task.is_join]
        return await ask("joiner", f"Conclude from: {'; '.join(found)}")

    tools = [FunctionTool.from_defaults(async_fn=tool) for tool in (search, math)]
    return LLMCompilerPlanParser(tools).parse, joiner


async def unmodified(job, text, world):
    parse, joiner = tools_and_joiner(job.recall, world)
    unit = TaskFetchingUnit.from_tasks(tasks := parse(text))
    await unit.schedule()
    answer = await joiner(None, [list(tasks.values())])
    return {idx: answer if task.is_join else task.observation for idx, task in tasks.items()}


async def one_job(answer, plan, case, policy):
    job, world, revised = Job(answer, on_reaching("joiner")), {"year": 2020}, plan_text(*plan, case)
    parse, joiner = tools_and_joiner(job.ask, world)
    async with revisable(parse(plan_text(*plan)), joiner).start(recovery=policy) as run:
        await job.time_to_revise()
        world["year"] += case == "untracked"
        await run.revise(parse(revised), untracked=case == "untracked")
        result = await run.result()
    job.end()
    oracle = await unmodified(job, revised, world)
    return job.figures() | {"equals_oracle": result == oracle}


async def main(name, *replicas):
    plans = [(shape, subject) for shape in SHAPES for subject in SUBJECTS]
    async with Model(replicas, name, remember=False) as model:
        answer = answered_by(model, lambda node: TOKENS)
        with recording("plans") as record:
            for number, (case, plan) in enumerate((c, p) for c in CASES for p in plans):
                for policy in rotated(POLICIES, number):
                    figures = await one_job(answer, plan, case, policy)
                    keep(record, job=number, case=case, policy=policy, **figures)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
