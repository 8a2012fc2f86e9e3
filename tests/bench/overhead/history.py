"""CPU for a request with 1 MB of history, beside one `json.loads` and `json.dumps` of it."""

import asyncio
import json
import tempfile
import time
from pathlib import Path

import revise_proxy
from tests.bench.overhead import processes
from tests.bench.records import recording
from tests.support.clients import CLIENTS
from tests.support.rig import Rig

ROUNDS = 21
REQUESTS = 10
BYTES = 10**6
RESULT_CHARACTERS = 4000
CORRECTIONS = [f"Correction {number}." for number in range(3)]


async def step(rig, client, correction=None):
    pending, exchange = await client.ask()
    if correction:
        exchange.text("Stale words")
        await pending.shows("Stale words")
        await rig.say(correction)
        exchange = await rig.model.request()
    exchange.text("Let me read on.").call("get_issue", id=1).finish()
    [(call_id, _, _)] = (await pending.end()).calls
    return call_id


async def long_request(rig, client):
    """Three corrected steps, and then copies of a plain one, whose results are Python source."""
    for correction in CORRECTIONS:
        client.add_results([(await step(rig, client, correction), "It is open.")])
    before = len(client.history)
    call_id = await step(rig, client)
    reply, client.history[before:] = json.dumps(client.history[before:]), []
    files = sorted(Path(revise_proxy.__file__).parent.rglob("*.py"))
    source = "".join(file.read_text() for file in files) * 3
    for at in range(0, len(source), RESULT_CHARACTERS):
        if len(body := json.dumps(client.request() | {"stream": True}).encode()) >= BYTES:
            break
        client.history += json.loads(reply.replace(call_id, f"copy_{at}"))
        client.add_results([(f"copy_{at}", source[at : at + RESULT_CHARACTERS])])
    return body


async def send(rig, client, body):
    for _ in range(REQUESTS):
        answer = rig.background(rig.http.post(client.endpoint, content=body))
        exchange = await rig.model.request()
        assert all(correction in exchange.prompt for correction in CORRECTIONS)
        exchange.call("get_issue", id=1).finish()
        (await answer).raise_for_status()
    rig.model.exchanges.clear()


def json_seconds(body):
    began = time.process_time()
    for _ in range(REQUESTS):
        json.dumps(json.loads(body))
    return time.process_time() - began


async def measure(api, folder, record):
    async with Rig.running(folder) as rig, processes.in_a_process(rig) as proxy:
        body = await long_request(rig, client := CLIENTS[api](rig))
        rig.model.is_strict = False  # A vendor would refuse the copies of a signed thought.
        await send(rig, client, body)  # to warm up
        for number in range(ROUNDS):
            ours = await processes.cpu_of(send(rig, client, body), proxy.pid)
            for of, seconds in {"ours": ours, "loads and dumps": json_seconds(body)}.items():
                record(round=number, case=f"1 MB, {api}, ms", of=of, value=seconds / REQUESTS * 1e3)


if __name__ == "__main__":
    with recording("history") as record:
        for api in CLIENTS:
            with tempfile.TemporaryDirectory() as folder:
                asyncio.run(measure(api, Path(folder), record))
