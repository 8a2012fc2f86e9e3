"""`python -m tests.bench.soak [SECONDS]`: 64 tenants correct their agents, again and again.

PostgreSQL, HAProxy and two proxies are real; the model and the MCP servers are scripted. It fails
unless every turn had exactly its wanted effects, and memory, descriptors and children stayed flat.
"""

import asyncio
import itertools
import os
import random
import statistics
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from aiohttp import web

from tests.live.gateway.cluster import running_cluster
from tests.live.postgres import running_postgres
from tests.support.agent import Agent
from tests.support.mcp import SCRIPT, children
from tests.support.model import Model
from tests.support.rig import Rig, comment, label, read, tenants, unlabel
from tests.support.web import serving

TENANTS = [f"t{number}" for number in range(64)]
TURNS_PER_SESSION = 3
MEAN_PAUSE_SECONDS = 12
SAMPLE_SECONDS = 2
SESSION_IDLE_SECONDS = 20
ALLOWED_GROWTH = {"MiB": 1.03, "descriptors": 1.25, "children": 1.25}  # the last two go with load


class Models:
    """One scripted replica, with a queue of requests for each tenant."""

    def __init__(self):
        self.of = {name: Model() for name in TENANTS}

    async def handle(self, request):
        if request.path != "/abort_request":
            return await self.of[request.headers["x-tenant"]].handle(request)
        rid = (await request.json())["rid"]
        for model in self.of.values():
            if any(exchange.rid == rid for exchange in model.exchanges):
                return await model.handle(request)
        return web.Response()


async def corrected_turn(rig, agent, turn, issues, expected):
    wanted, unwanted = next(issues), next(issues)
    await agent.step(read(wanted), comment(wanted), comment(unwanted), label(unwanted))
    answer, stale = await agent.ask()
    stale.text("Closing both").call("close", id=unwanted)
    await answer.shows("Closing both")
    await rig.control("POST", "/revisions", {"text": f"not {unwanted}"}, session=agent.session)
    keep, *drop = (f"e{3 * turn + number}" for number in (1, 2, 3))
    (await rig.model.review()).verdict(keep=[keep], drop=drop)
    (await rig.model.request()).text("Done.").finish()
    assert "tool_calls" not in await answer.end()
    expected += [comment(wanted), label(unwanted), unlabel(unwanted)]
    agent.hear("Now the next two.")


async def work(rig, name, until, issues, expected):
    chance = random.Random(name)
    for number in itertools.count():
        agent = Agent(rig, session=f"{name}-{number}", x_tenant=name)
        for turn in range(TURNS_PER_SESSION):
            await asyncio.sleep(chance.uniform(0, 2 * MEAN_PAUSE_SECONDS))
            if time.monotonic() > until:
                return
            if turn == 0 and TENANTS.index(name) % 4 == 0:  # these have a child for each session
                assert "result" in await agent.rpc("tools/list", endpoint="mcp/local")
            await corrected_turn(rig, agent, turn, issues, expected)
        rig.model.exchanges.clear()


def footprint(nodes):
    folders = [Path(f"/proc/{node.process.pid}") for node in nodes]
    pages = sum(int((folder / "statm").read_text().split()[1]) for folder in folders)
    return {
        "MiB": pages * os.sysconf("SC_PAGE_SIZE") / 2**20,
        "descriptors": sum(len(list((folder / "fd").iterdir())) for folder in folders),
        "children": sum(len(children(node.process.pid)) for node in nodes),
    }


async def soak(folder, database, seconds):
    models, issues, expected, samples = Models(), itertools.count(1), [], []
    limits = {"session_idle": SESSION_IDLE_SECONDS}
    async with (
        serving(models.handle) as url,
        Rig.running(
            folder,
            0,
            {"replicas": [url]},
            tenants=tenants(*TENANTS),
            limits=limits,
            **database.config,
        ) as rig,
    ):
        local = {"command": sys.executable, "args": ["-IS", SCRIPT, "new"]}
        for name in TENANTS[::4]:
            rig.config["tenants"][name]["servers"] = {"local": local}
        async with running_cluster(rig) as cluster:
            before, until = footprint(cluster.nodes), time.monotonic() + seconds
            async with asyncio.TaskGroup() as tasks:
                for name in TENANTS:
                    (own := rig.of_tenant(name)).models = [models.of[name]]
                    tasks.create_task(work(own, name, until, issues, expected))
                while time.monotonic() < until:
                    await asyncio.sleep(SAMPLE_SECONDS)
                    samples.append(footprint(cluster.nodes))
            await asyncio.sleep(2 * SESSION_IDLE_SECONDS)
            after = footprint(cluster.nodes)
            sessions = sum([await node.metric("revise_sessions") for node in cluster.nodes])
    assert Counter(map(repr, rig.tracker.writes)) == Counter(map(repr, expected))
    assert (sessions, after["children"]) == (0, 0)
    return len(expected) // 3, before, samples, after


def report(turns, before, samples, after):
    fifth = len(samples) // 5
    print(f"{turns} corrected turns, each with exactly its wanted effects. Both proxies together:")
    print(f"{'':<12}{'before':>8}{'median of each fifth of the run':^40}{'at rest':>8}")
    grown = []
    for name, allowed in ALLOWED_GROWTH.items():
        values = [sample[name] for sample in samples]
        medians = [statistics.median(values[n * fifth : (n + 1) * fifth]) for n in range(5)]
        print(f"{name:<12}" + "".join(f"{v:8.0f}" for v in (before[name], *medians, after[name])))
        grown += [name] * (medians[-1] > medians[1] * allowed)
    assert not grown, f"these have grown: {grown}"


def main():
    seconds = float(sys.argv[1]) if sys.argv[1:] else 600
    with tempfile.TemporaryDirectory() as name, running_postgres(folder := Path(name)) as server:
        report(*asyncio.run(soak(folder, server.new_database(), seconds)))


if __name__ == "__main__":
    main()
