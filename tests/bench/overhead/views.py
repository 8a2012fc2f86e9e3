"""What the user's views of a session cost, with 100 staged calls and with 1,000."""

import asyncio
import tempfile
import time
from pathlib import Path

from tests.bench.records import recording, rotated
from tests.support.agent import Agent
from tests.support.rig import Rig

SIZES = {"100 calls": 100, "1,000 calls": 1000}
ROUNDS = 15
ISSUES = 10  # so that each held call waits for many others
STAGED = {
    "A session of staged calls, ms": ("GET", "", None),
    "A preview of their undo, ms": ("POST", "/undo", {"dry_run": True}),
}
HELD = {
    "A session of held calls, ms": ("GET", "", None),
    "The receipt that holds them, ms": ("GET", "/revisions/@1", None),
}


async def cpu_ms(rig, size, method, route, body):
    """The client is in this process too, but does not parse the answer."""
    url, began = f"{rig.url}/api/sessions/{size}{route}", time.process_time()
    answer = await rig.http.request(method, url, json=body, headers=rig.as_user)
    spent = time.process_time() - began
    assert len(answer.json()["effects"]) == size
    return spent * 1e3


async def measure(rig, cases, record):
    for number in range(ROUNDS):
        for case, request in cases.items():
            for name, size in rotated(SIZES.items(), number):
                record(round=number, case=case, of=name, value=await cpu_ms(rig, size, *request))


async def main():
    with tempfile.TemporaryDirectory() as folder, recording("views") as record:
        async with Rig.running(Path(folder), review="none") as rig:
            for size in SIZES.values():
                agent = Agent(rig, session=str(size))
                for number in range(size):
                    await agent.call("comment", id=number % ISSUES, body=str(number))
            await measure(rig, STAGED, record)
            for size in SIZES.values():
                await rig.control("POST", "/revisions", {"text": "wait"}, session=size)
            await measure(rig, HELD, record)


if __name__ == "__main__":
    asyncio.run(main())
