"""Sessions leave memory, and in the end the journal. These also run on PostgreSQL."""

import asyncio
import weakref

from revise_proxy.cli.importing import without_collection
from revise_proxy.hosting import upkeep
from tests.support.agent import Agent
from tests.support.mcp import url
from tests.support.rig import AT_ONCE, comment, read
from tests.support.tracker import RULES
from tests.support.web import soon


def in_memory(rig):
    return [session.name for session in rig.proxy.registry]


async def test_a_quiet_proxy_frees_a_session_that_has_left(rig):
    registry, freed = rig.proxy.registry, asyncio.Event()
    weakref.finalize((await registry.open("unused")).runtime, freed.set)
    rig.config["limits"] = {"session_idle": "10ms"}
    await rig.reload()

    async def others_come_and_go():
        """A lease's renewal may have hold of the session at any one collection."""
        while not freed.is_set():
            await registry.open("other")
            await asyncio.sleep(0.05)

    with without_collection():  # as when too little happens to set one off
        sweeping = rig.background(upkeep.keep_sweeping([registry]))
        await soon(others_come_and_go())
    sweeping.cancel()
    assert "unused" not in in_memory(rig)


async def test_an_idle_session_leaves_memory_and_comes_back_with_its_fence(start):
    rig = await start(review="none")
    await rig.agent.step(comment(1))
    released = await rig.agent.choose(comment(2))
    await rig.say("not those")

    await rig.sweep()
    assert (in_memory(rig), rig.proxy.registry.services.servers.all()) == ([], [])
    assert await rig.unsent() == {"default": 1}
    assert in_memory(rig) == []

    assert (await rig.agent.run(released))[0].refused == "stale"
    assert await rig.effects() == {"e1": "held"}


async def test_a_session_that_is_at_work_stays(rig):
    answer, exchange = await rig.agent.ask()
    await rig.sweep()
    exchange.text("Done.").finish()
    assert (await answer.end())["content"] == "Done."
    assert in_memory(rig) == ["default"]


async def test_past_the_limit_the_idlest_session_makes_room(start):
    rig = await start(limits={"sessions": 2})
    for name in ("a", "b", "a", "c"):
        await Agent(rig, session=name).call("comment", id=1, body=name)
    assert in_memory(rig) == ["a", "c"]
    await rig.control("POST", "/commit", session="b")
    assert rig.tracker.writes == [comment(1, "b")]


async def test_with_every_session_at_work_one_more_is_refused(start):
    rig = await start(limits={"sessions": 1})
    answer, exchange = await rig.agent.ask()
    refusal = await rig.control("POST", "/revisions", {"text": "x"}, status=429, session="other")
    assert "`limits.sessions`" in refusal
    exchange.text("Done.").finish()
    assert (await answer.end())["content"] == "Done."


async def test_old_sessions_are_pruned_unless_something_in_them_is_unsettled(start, database):
    rig = await start(review="none")
    for name in ("finished", "staged", "held", "doubtful"):
        agent = Agent(rig, session=name)
        await (
            agent.call("add_label", id=1, label="a") if name == "held" else agent.step(comment(1))
        )
    await rig.control("POST", "/commit", session="finished")
    await rig.control("POST", "/revisions", {"text": "no labels"}, session="held")
    rig.tracker.hold("comment").break_connection()
    await rig.control("POST", "/commit", session="doubtful")

    async def stored_after_pruning(keep):
        await rig.sweep(keep_journal=keep)
        await upkeep.prune([rig.proxy.registry])
        return {name for (name,) in database.query("SELECT DISTINCT session FROM records")}

    assert await stored_after_pruning("1h") == {"finished", "staged", "held", "doubtful"}
    assert await stored_after_pruning("never") == {"finished", "staged", "held", "doubtful"}
    assert await stored_after_pruning(AT_ONCE) == {"staged", "held", "doubtful"}
    assert "no session" in await rig.control("GET", "", status=404, session="finished")


async def test_a_session_in_which_nothing_happened_leaves_no_trace(rig, database):
    await rig.agent.rpc("tools/list")
    assert in_memory(rig) == ["default"]
    await rig.sweep()
    assert database.query("SELECT * FROM sessions") == []


async def test_a_damaged_session_costs_no_other(rig, database):
    for name in ("default", "other"):
        await Agent(rig, session=name).step(comment(1))
    await rig.sweep()
    database.execute("DELETE FROM records WHERE seq = 2 AND session = 'default'")
    assert "record 2 of session 'default'" in await rig.revise(503, text="not issue 1")
    assert await rig.unsent() == {"other": 1}
    await rig.control("POST", "/commit", session="other")
    assert rig.tracker.writes == [comment(1)]


async def test_a_session_with_unsent_calls_is_listed_behind_any_number_in_memory(rig):
    await Agent(rig, session="old").call("comment", id=1)
    await rig.sweep()
    for name in "abc":
        await rig.proxy.registry.open(name)
    assert "old" in [session.name for session in await rig.proxy.registry.listed(at_most=1)]


async def test_cached_reads_leave_with_their_session(start):
    rig = await start(rules={"get_issue": RULES["get_issue"] | {"cache": "1h"}})
    await rig.agent.call("get_issue", id=1)
    await rig.sweep()
    await rig.agent.call("get_issue", id=1)
    assert rig.tracker.calls == [read(1), read(1)]


async def test_a_client_that_has_only_greeted_keeps_no_session_in_memory(rig):
    async def post(method, params, **headers):
        headers |= {"accept": "application/json, text/event-stream"}
        body = {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}
        return await rig.http.post(url(rig), json=body, headers=headers)

    hello = {"protocolVersion": "2025-11-25", "capabilities": {}}
    greeted = await post("initialize", hello | {"clientInfo": {"name": "x", "version": "1"}})
    session = rig.session
    await rig.sweep()
    await rig.sweep(sessions=5)  # a reload must not start its servers again
    assert (in_memory(rig), session.services.servers.all(), session.on_leaving) == ([], [], set())

    known = {"mcp-session-id": greeted.headers["mcp-session-id"]}
    assert "get_issue" in (await post("tools/list", {}, **known)).text
    [upstream] = session.services.servers.all()
    assert upstream.audience
