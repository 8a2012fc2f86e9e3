"""`graph MODEL URL...`: the LangGraph application, revised while its last node generates."""

import asyncio
import sys

from langgraph.cache.memory import InMemoryCache
from langgraph.types import CachePolicy

from revise_adapters.langgraph import revisable
from revise_proxy import Model
from tests.bench.paper.job import POLICIES, Job, answered_by, keep, on_reaching
from tests.bench.paper.report_writer import BRIEF, REVISIONS, SHAPE, build
from tests.bench.records import recording, rotated

TOKENS = 8
CASES = REVISIONS | {"untracked": REVISIONS["budget"]}


def opaque(node):
    """Behind a wrapper, no narrow read can be proved."""

    async def wrapped(state):
        return await node(state)

    return wrapped


def keyed_by_its_reads(name):
    parents, leaf = SHAPE.get(name, SHAPE["check"])
    if name == "plan":  # its router's choice is cached with it, and would otherwise go stale
        leaf = "check"
    return CachePolicy(key_func=lambda s: repr([s["brief"].get(leaf), *map(s.get, parents)]))


CACHES = {"CachePolicy": lambda name: CachePolicy(), "CachePolicy, own keys": keyed_by_its_reads}


async def run_again_with_a_cache(job, graph, revised):
    first = asyncio.create_task(graph.ainvoke({"brief": BRIEF}))
    await job.time_to_revise()
    first.cancel()
    await asyncio.wait([first])
    result = await graph.ainvoke(revised)
    job.end()
    return result


async def one_job(answer, case, policy):
    job, revised = Job(answer, on_reaching("report")), {"brief": BRIEF | CASES[case]}
    if policy in CACHES:
        graph = build(job.ask, cache_policy=CACHES[policy]).compile(cache=InMemoryCache())
        result = await run_again_with_a_cache(job, graph, revised)
    else:
        graph = (build(job.ask, opaque) if case == "untracked" else build(job.ask)).compile()
        starting = revisable(graph).start({"brief": BRIEF}, recovery=policy)
        result = await job.result(starting, {"brief": CASES[case]})
    oracle = await build(job.recall).compile().ainvoke(revised)
    return job.figures() | {"equals_oracle": result == oracle}


async def main(name, *replicas):
    async with Model(replicas, name, remember=False) as model:
        answer = answered_by(model, lambda node: TOKENS)
        for case in CASES:  # so that each policy finds the prefix cache equally warm
            await one_job(answer, case, "selective")
        with recording("graph") as record:
            for number, case in enumerate(CASES):
                for policy in rotated([*POLICIES, *CACHES], number):
                    figures = await one_job(answer, case, policy)
                    keep(record, job=number, case=case, policy=policy, **figures)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
