"""A first message waits for the MCP tools of an agent that started before the proxy."""

import asyncio

import anyio

from revise_proxy.session import head_start
from revise_proxy.session.head_start import HeadStart
from tests.support.launch import KEY, launched
from tests.support.web import soon


async def test_a_message_waits_until_every_server_has_been_listed(monkeypatch):
    monkeypatch.setattr(head_start, "_PATIENCE_SECONDS", 1000)
    monkeypatch.setattr(head_start, "_TAKE_IN_SECONDS", 0)
    start = HeadStart(["one", "two"])
    message = asyncio.create_task(start.wait())
    start.note_listed("one")
    await anyio.wait_all_tasks_blocked()
    assert not message.done()
    start.note_listed("two")
    await soon(message)


async def test_a_server_that_is_never_listed_does_not_hold_it_for_good(monkeypatch):
    monkeypatch.setattr(head_start, "_PATIENCE_SECONDS", 0)
    message = asyncio.create_task(HeadStart(["one"]).wait())
    await soon(asyncio.wait([message]))
    assert message.exception() is None


async def test_a_server_that_has_failed_is_not_waited_for(rig, monkeypatch):
    monkeypatch.setattr(head_start, "_PATIENCE_SECONDS", 1000)
    monkeypatch.setattr(head_start, "_TAKE_IN_SECONDS", 0)
    switchboard = rig.proxy.tenants[""].switchboard
    async with launched(rig, servers={"broken": {"command": "/missing"}}, awaited=["broken"]):
        await switchboard.wait_for("one")
        assert "error" in await rig.agent.rpc("tools/list", {}, route=f"/k/{KEY}/mcp/broken")
        [session] = switchboard.sessions_in("one")
        await soon(session.toolbox.launch.head_start.wait())
