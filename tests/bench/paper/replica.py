"""A simulated replica: a few requests at once, a queue for the rest, and a fixed time a token."""

import asyncio

from tests.bench.paper.report_writer import SHAPE
from tests.simulation.loop import VirtualLoop

SLOTS = 8
PROMPT_TOKENS = 400
PREFILL_SECONDS = 0.0001
DECODE_SECONDS = 0.025
REPLY_TOKENS = dict(zip(SHAPE, (48, 64, 80, 32, 48, 96, 64, 64, 48, 96), strict=True))


def simulated_replica():
    slots = asyncio.Semaphore(SLOTS)

    async def answer(call):
        clock, call.began = asyncio.get_running_loop().time, None
        tokens = REPLY_TOKENS[call.node]
        seconds = PROMPT_TOKENS * PREFILL_SECONDS + tokens * DECODE_SECONDS
        async with slots:  # so an abort frees the slot at once
            call.began = clock()
            try:
                await asyncio.sleep(seconds)
            finally:
                call.tokens = (PROMPT_TOKENS + tokens) * min((clock() - call.began) / seconds, 1)
        return call.node

    return answer


def in_simulated_time(main):
    with asyncio.Runner(loop_factory=lambda: VirtualLoop(most_rounds=None)) as runner:
        return runner.run(main)
