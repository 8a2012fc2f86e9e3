"""Tool calls over HTTP that go round the SDK's transport."""

import json

import pytest

from revise_proxy.server.mcp import shortcut
from tests.support.mcp import GENERATIONS, META, url
from tests.support.web import soon

READ = {"name": "get_issue", "arguments": {"id": 1}}
ENVELOPE = {META + "protocolVersion": "2026-07-28", META + "clientCapabilities": {}}


class Client:
    def __init__(self, rig, generation):
        self.rig, self.new = rig, generation == "new"
        self.headers = {"accept": "application/json, text/event-stream"}

    async def greet(self):
        if not self.new:
            hello = {"protocolVersion": "2025-11-25", "capabilities": {}}
            hello["clientInfo"] = {"name": "raw", "version": "1"}
            greeting = await self.post(id=0, method="initialize", params=hello)
            self.headers["mcp-session-id"] = greeting.headers["mcp-session-id"]
            self.headers["mcp-protocol-version"] = "2025-11-25"
        return self

    def request(self, headers=None, **message):
        headers = self.headers | (headers or {})
        return self.rig.http.build_request(
            "POST", url(self.rig), json={"jsonrpc": "2.0", **message}, headers=headers
        )

    async def post(self, **message):
        return await soon(self.rig.http.send(self.request(**message)))

    def calling(self, params=READ, headers=None, **fields):
        routing = {"mcp-protocol-version": "2026-07-28", "mcp-method": "tools/call"}
        routing |= {"mcp-name": str(params.get("name"))}
        params = {"_meta": ENVELOPE} | params if self.new else params
        headers = (routing if self.new else {}) | (headers or {})
        return {"headers": headers, "id": 7, "method": "tools/call", "params": params} | fields


def outcome(response):
    text = response.text.rpartition("data: ")[2]
    return response.status_code, json.loads(text) if text.strip() else None


@pytest.fixture
async def old(rig):
    return await Client(rig, "old").greet()


@pytest.mark.parametrize("generation", GENERATIONS)
async def test_every_answer_is_the_one_that_the_sdk_would_give(rig, monkeypatch, generation):
    client = await Client(rig, generation).greet()
    calls = [
        client.calling(),
        client.calling(id="text"),
        client.calling(id=True),
        client.calling(jsonrpc="1.0"),
        client.calling({"name": "nonesuch"}),
        client.calling({"name": "delete_issue", "arguments": {"id": None}}),
        client.calling({"name": 5}),
        client.calling(READ | {"arguments": []}),
        client.calling(READ | {"_meta": {"progressToken": []}}),
        client.calling(READ | {"_meta": ENVELOPE}),
        client.calling(headers={"mcp-name": "another"}),
        client.calling(headers={"mcp-protocol-version": "1999-01-01"}),
        client.calling(headers={"mcp-session-id": "unknown"}),
        client.calling(headers={"accept": "application/json"}),
    ]

    async def outcomes():
        found = [outcome(await client.post(**call)) for call in calls]
        for code in (-32601, -32602, -32021, 12):
            rig.tracker.hold("get_issue").answer({"error": {"code": code, "message": "No."}})
            found.append(outcome(await client.post(**client.calling())))
        return found

    async def takes_nothing(*_):
        return False

    ours = await outcomes()
    monkeypatch.setattr(shortcut.Shortcut, "takes", takes_nothing)
    assert ours == await outcomes()


@pytest.mark.parametrize("by", ["saying so", "ending its session"])
async def test_an_old_client_cancels_a_call(rig, old, by):
    hold = rig.tracker.hold("get_issue")
    call = rig.background(old.post(**old.calling()))
    await hold.arrived()
    if by == "saying so":
        await old.post(method="notifications/cancelled", params={"requestId": 7})
    else:
        await rig.http.delete(url(rig), headers=old.headers)
    assert outcome(await call)[1]["error"]["code"] == -32800
    await soon(rig.tracker.cancelled.get())


async def test_another_client_cannot_cancel_it(rig, old):
    hold, other = rig.tracker.hold("get_issue"), await Client(rig, "old").greet()
    call = rig.background(old.post(**old.calling()))
    await hold.arrived()
    await other.post(method="notifications/cancelled", params={"requestId": 7})
    hold.succeed()
    assert "result" in outcome(await call)[1]


async def test_a_long_call_becomes_a_stream_that_is_kept_alive(rig, old, monkeypatch):
    monkeypatch.setattr(shortcut, "KEEP_ALIVE_SECONDS", 0.01)
    hold = rig.tracker.hold("get_issue")
    response = await soon(rig.http.send(old.request(**old.calling()), stream=True))
    lines = response.aiter_lines()
    assert await soon(anext(lines)) == ": keep-alive"
    hold.succeed()
    [data] = [line async for line in lines if line.startswith("data: ")]
    assert "result" in json.loads(data.removeprefix("data: "))


async def test_now_and_then_a_call_shows_the_sdk_that_its_client_lives(old, monkeypatch):
    async def media_type():
        return (await old.post(**old.calling())).headers["content-type"].partition(";")[0]

    monkeypatch.setattr(shortcut, "KEEP_ALIVE_SECONDS", 3600)
    assert await media_type() == "application/json"
    monkeypatch.setattr(shortcut, "_SIGN_OF_LIFE_SECONDS", 0)
    assert await media_type() == "text/event-stream"
