"""What a turn costs, and what a restart costs for each event, in a session ten times as long."""

import asyncio
import itertools
import sqlite3
import tempfile
from contextlib import AsyncExitStack, closing
from pathlib import Path

from tests.bench.overhead import processes
from tests.bench.records import recording, rotated
from tests.support.agent import Agent
from tests.support.rig import Rig, comment, read

TURNS = {"short": 129, "10 times as long": 1479}  # and 21 more by the middle of the measuring
ROUNDS = 7
TURNS_MEASURED = 6
READS_PER_TURN = 4

_issues = itertools.count(1)


async def corrected_turn(rig, session):
    """Each opens a new chat, so that only the session grows, and not the requests."""
    agent = Agent(rig, f"Comment on issue {(issue := next(_issues))}.", session)
    [_, staged] = await agent.step(read(issue), comment(issue))
    answer, stale = await agent.ask()
    stale.text("Closing")
    await answer.shows("Closing")
    await rig.control("POST", "/revisions", {"text": "Leave it open."}, session=session)
    (await rig.model.review()).verdict(keep=[staged.effect["id"]])
    (await rig.model.request()).text("Done.").finish()
    await answer.end()
    assert rig.tracker.calls[-1] == comment(issue)
    rig.model.exchanges.clear()


async def reads(rig, session):
    """With MCP alone, and no commit, all of these fall in one turn."""
    agent = Agent(rig, session=session)
    for _ in range(READS_PER_TURN):
        await agent.call("get_issue", id=next(_issues))


WORK = {"A corrected turn, ms": corrected_turn, f"{READS_PER_TURN} reads in one turn, ms": reads}


async def repeat(work, rig, times):
    for _ in range(times):
        await work(rig, work.__name__)


async def restart_seconds(rig):
    async with processes.revise_proxy(rig.file.parent, **rig.config) as proxy:
        (await rig.http.get(f"{proxy.url}/healthz")).raise_for_status()
        return processes.cpu_seconds(proxy.pid)


def events_of(rig):
    file = rig.file.parent / "project" / "state" / "journal.sqlite3"
    with closing(sqlite3.connect(file)) as journal:
        return journal.execute("SELECT count(*) FROM records").fetchone()[0]


async def main():
    with tempfile.TemporaryDirectory() as name, recording("long_session") as record:
        async with AsyncExitStack() as rigs_open, AsyncExitStack() as proxies_open:
            rigs, proxies = {}, {}
            for length, turns in (TURNS | {"empty": 0}).items():
                (folder := Path(name, length)).mkdir()
                rigs[length] = rig = await rigs_open.enter_async_context(Rig.running(folder))
                proxies[length] = await proxies_open.enter_async_context(
                    processes.in_a_process(rig)
                )
                for work in WORK.values():
                    await repeat(work, rig, turns)

            for number, (case, work) in itertools.product(range(ROUNDS), WORK.items()):
                for length in rotated(TURNS, number):
                    measured = repeat(work, rigs[length], TURNS_MEASURED)
                    seconds = await processes.cpu_of(measured, proxies[length].pid)
                    record(round=number, case=case, of=length, value=seconds / TURNS_MEASURED * 1e3)
            await proxies_open.aclose()

            for number in range(ROUNDS):
                bare = await restart_seconds(rigs["empty"])
                for length in rotated(TURNS, number):
                    each = (await restart_seconds(rigs[length]) - bare) / events_of(rigs[length])
                    record(round=number, case="A restart, us an event", of=length, value=each * 1e6)


if __name__ == "__main__":
    asyncio.run(main())
