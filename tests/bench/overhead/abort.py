"""From a correction's leaving the client to its abort's reaching the model, beside 63 streams."""

import asyncio
import multiprocessing
import os
import random
import tempfile
import time
from pathlib import Path

import aiohttp

from tests.bench.overhead import model_hop, processes
from tests.bench.records import recording

STREAMS = 64
CORRECTIONS = 640
PACE_SECONDS = 0.02
FOR_EVER = 10**9


def hold_streams(url):
    """In a process of its own, so that reading them does not slow the one that measures."""

    async def read_all():
        async with aiohttp.ClientSession() as http:
            await asyncio.gather(
                *(model_hop.ask(http, url, n, FOR_EVER, True) for n in range(STREAMS))
            )

    asyncio.run(read_all())


def fsync_seconds(file):
    began = time.monotonic()
    os.pwrite(file.fileno(), os.urandom(4096), 0)
    os.fsync(file.fileno())
    return time.monotonic() - began


async def get(http, url):
    async with http.get(url) as response:
        return await response.json()


async def one_round(http, proxy, model, number, file):
    await asyncio.sleep(random.uniform(0.01, 0.03))
    while await get(http, f"{model.url}/streams") < STREAMS:  # noqa: ASYNC110 - another process
        await asyncio.sleep(0.01)
    await asyncio.sleep(random.uniform(0, PACE_SECONDS))
    began = time.monotonic()
    await get(http, f"{proxy.url}/healthz")
    healthz, fsync = time.monotonic() - began, fsync_seconds(file)

    await asyncio.sleep(random.uniform(0, PACE_SECONDS))
    url, began = f"{proxy.url}/api/sessions/s{number % STREAMS}/revisions", time.monotonic()
    async with http.post(url, json={"text": "No."}, headers=processes.AS_USER):
        pass
    abort = await get(http, f"{model.url}/next_abort") - began
    assert abort > 0, "that was an earlier correction's abort"
    return {"ours": abort, "/healthz and an fsync": healthz + fsync}


async def main():
    with tempfile.TemporaryDirectory() as name, recording("abort") as record:
        async with (
            processes.module(folder := Path(name), "paced_model", PACE_SECONDS) as model,
            processes.revise_proxy(folder, model=model_hop.as_sglang(model.url)) as proxy,
            aiohttp.ClientSession(raise_for_status=True) as http,
        ):
            spawning = multiprocessing.get_context("spawn")
            readers = spawning.Process(target=hold_streams, args=[proxy.url], daemon=True)
            readers.start()
            with (folder / "synced").open("wb") as file:
                for number in range(CORRECTIONS):
                    async with asyncio.timeout(60):  # if the streams have failed
                        times = await one_round(http, proxy, model, number, file)
                    for of, seconds in times.items():
                        record(round=number, case="To the abort, ms", of=of, value=seconds * 1e3)
            readers.kill()


if __name__ == "__main__":
    asyncio.run(main())
