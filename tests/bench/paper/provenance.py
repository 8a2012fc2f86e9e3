"""How much is done again as provenance weakens, and as more jobs are revised. All is simulated."""

import time
from itertools import product
from random import Random

from tests.bench.paper.dag import PLAIN, Draw, one_job
from tests.bench.paper.job import POLICIES, keep
from tests.bench.paper.replica import in_simulated_time, simulated_replica
from tests.bench.records import recording, rotated

JOBS = 200
UNKNOWN_SHARES = {"complete": 0.0, "half": 0.5, "unknown": 1.0}
REVISED_SHARES = (0.0, 0.1, 0.25, 0.5)


async def main(record):
    for seed, (provenance, revised) in enumerate(product(UNKNOWN_SHARES, REVISED_SHARES)):
        random = Random(seed)
        for number in range(seed * JOBS, (seed + 1) * JOBS):
            draw = Draw.of(random, revised, UNKNOWN_SHARES[provenance])
            for policy in rotated(POLICIES if revised else (*POLICIES, PLAIN), number):
                began = time.process_time()
                figures = await one_job(simulated_replica(), draw, policy)
                figures |= {"cpu_seconds": time.process_time() - began, "revised_share": revised}
                keep(record, job=number, provenance=provenance, policy=policy, **figures)


if __name__ == "__main__":
    with recording("provenance") as record:
        in_simulated_time(main(record))
