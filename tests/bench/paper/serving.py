"""`serving [MODEL URL...]`: 64 tenants under load, on those replicas or on four simulated ones."""

import asyncio
import sys
from contextlib import AsyncExitStack
from functools import partial
from itertools import accumulate
from random import Random

from revise_proxy import Model
from tests.bench.paper.dag import Draw, one_job
from tests.bench.paper.job import POLICIES, answered_by, keep
from tests.bench.paper.replica import REPLY_TOKENS, in_simulated_time, simulated_replica
from tests.bench.records import recording, rotated

TENANTS = 64
REVISED_SHARE = 0.5
LOADS = (0.7, 0.9, 1.0, 1.1, 1.3)
REPEATS = 3
JOBS = 500
STEADY = range(180, 460)
SLO_SECONDS = 25


async def capacity(replicas):
    """Jobs a second under `suffix`, when each tenant begins its next as soon as one has ended."""

    async def work(tenant):
        random = Random(tenant)
        while len(ends) < JOBS:
            draw = Draw.of(random, REVISED_SHARE)
            await one_job(replicas[tenant % len(replicas)], draw, "suffix")
            ends.append(asyncio.get_running_loop().time())

    ends = []
    await asyncio.gather(*map(work, range(TENANTS)))
    return len(STEADY) / (ends[STEADY.stop] - ends[STEADY.start])


async def under_load(replicas, rate, seed, policy, unknown_share=0.0):
    """Jobs arrive at random, however far behind the replicas are."""

    async def arrive(at, tenant, draw):
        await asyncio.sleep(at)
        figures = await one_job(replicas[tenant % len(replicas)], draw, policy)
        latency = clock() - began - at
        return figures | {"tenant": tenant, "latency": latency, "in_time": latency <= SLO_SECONDS}

    random, clock = Random(seed), asyncio.get_running_loop().time
    times, began = list(accumulate(random.expovariate(rate) for _ in range(JOBS))), clock()
    draw = partial(Draw.of, random, REVISED_SHARE, unknown_share)
    jobs = [(at, random.randrange(TENANTS), draw()) for at in times]
    return await asyncio.gather(*(arrive(*job) for job in jobs))


async def main(record, name=None, *urls):
    async with AsyncExitStack() as stack:
        models = [await stack.enter_async_context(Model(url, name, remember=False)) for url in urls]
        replicas = [answered_by(model, REPLY_TOKENS.get) for model in models]
        replicas = replicas or [simulated_replica() for _ in range(4)]
        most = await capacity(replicas)
        runs = [(load, True) for load in LOADS for _ in range(REPEATS)] + [(LOADS[0], False)]
        for seed, (load, tracked) in enumerate(runs):
            setting = {"run": seed, "load": load, "rate": load * most, "simulated": not urls}
            for policy in rotated(POLICIES, seed):
                jobs = await under_load(replicas, load * most, seed, policy, float(not tracked))
                for number, figures in enumerate(jobs):
                    figures |= setting | {"steady": tracked and number in STEADY}
                    if not tracked and figures["case"] != "unrevised":
                        figures["case"] = "untracked"
                    keep(record, job=seed * JOBS + number, policy=policy, **figures)


if __name__ == "__main__":
    with recording("serving") as record:
        (asyncio.run if sys.argv[1:] else in_simulated_time)(main(record, *sys.argv[1:]))
