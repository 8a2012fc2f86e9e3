"""The report writer's shape as a `Workflow`, revised at a random moment."""

import asyncio
from dataclasses import dataclass

from revise_proxy import Workflow
from tests.bench.paper.job import Job
from tests.bench.paper.report_writer import BRIEF, REVISIONS, SHAPE

PLAIN = "plain asyncio"  # which cannot be revised


@dataclass(frozen=True)
class Draw:
    """All that is random about a job, so that each policy gets the same."""

    client: str  # in each prompt, so that no job finds another's in a real server's cache
    case: str | None
    at_call: int
    unknown: frozenset  # the nodes whose reads are not recorded

    @classmethod
    def of(cls, random, revised_share, unknown_share=0.0):
        case, at_call = random.choice(list(REVISIONS)), random.randint(1, len(SHAPE))
        unknown = random.sample(list(SHAPE), round(unknown_share * len(SHAPE)))
        case = case if random.random() < revised_share else None
        return cls(random.randbytes(4).hex(), case, at_call, frozenset(unknown))


def prompt(name, brief, results):
    parents, leaf = SHAPE[name]
    task = f"For {brief['client']}, write the {name}."
    return " ".join([task, brief[leaf] if leaf else "", *map(results.get, parents)])


def workflow(ask, publish, unknown):
    flow = Workflow()
    for name, (parents, _) in SHAPE.items():

        @flow.node(name, after=parents, provenance="unknown" if name in unknown else "complete")
        async def write(ctx, name=name):
            section = await ask(name, prompt(name, ctx.state["brief"], ctx.results))
            ctx.stage(publish, section)
            return section

    return flow


async def on_plain_asyncio(job, brief, publish):
    async def write(name):
        results = {parent: await tasks[parent] for parent in SHAPE[name][0]}
        return await job.ask(name, prompt(name, brief, results))

    tasks = {name: asyncio.create_task(write(name)) for name in SHAPE}
    result = {name: await task for name, task in tasks.items()}
    for section in result.values():
        await publish(section)
    job.end()
    return result


async def one_job(answer, draw, policy):
    async def publish(section):
        published.append(section)

    job, published = Job(answer, lambda calls: len(calls) == draw.at_call), []
    brief, patch = BRIEF | {"client": draw.client}, REVISIONS.get(draw.case, {})
    if policy == PLAIN:
        result = await on_plain_asyncio(job, brief, publish)
    else:
        starting = workflow(job.ask, publish, draw.unknown).start({"brief": brief}, policy)
        result = await (job.result(starting, {"brief": patch}) if patch else job.result(starting))
    oracle = {}
    for name in SHAPE:
        oracle[name] = await job.recall(name, prompt(name, brief | patch, oracle))
    right = (result, published) == (oracle, list(oracle.values()))
    return job.figures() | {"case": draw.case or "unrevised", "equals_oracle": right}
