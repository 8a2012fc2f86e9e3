"""Tool calls over HTTP that go round the SDK's transport."""

import json
import sys

import pytest

from revise_proxy.server.mcp import shortcut
from tests.support import cli
from tests.support.mcp import GENERATIONS, META, RawClient, proxied, url
from tests.support.rig import close, comment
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
        rig.tracker.hold("get_issue").succeed(content=[], structuredContent={"x": float("nan")})
        found.append(outcome(await client.post(**client.calling())))
        in_latin_1 = client.request(**client.calling(READ | {"arguments": {"id": "cafe"}}))
        content = in_latin_1.content.replace(b"cafe", b"caf\xe9")
        sent = await rig.http.post(url(rig), content=content, headers=in_latin_1.headers)
        return [*found, outcome(sent)]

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


@pytest.mark.parametrize("generation", GENERATIONS)
async def test_a_shutdown_does_not_pass_for_a_refusal(rig, generation):
    client, hold = await Client(rig, generation).greet(), rig.tracker.hold("notify")
    call = rig.background(client.post(**client.calling({"name": "notify", "arguments": {"id": 1}})))
    await hold.arrived()
    stopping = rig.background(rig.stop())
    _, answer = outcome(await call)
    assert (answer["id"], "may or may not have run" in answer["error"]["message"]) == (7, True)
    hold.succeed()
    await stopping


async def test_over_stdio_calls_keep_their_order_behind_the_greeting(rig):
    process = await cli.spawn("mcp", "--config", rig.file)
    client, calls = RawClient(process, "old", {}), [comment(1, "a"), comment(1, "b"), close(1)]
    hello = {"protocolVersion": "2025-11-25", "capabilities": {}}
    client.send("initialize", hello | {"clientInfo": {"name": "raw", "version": "1"}})
    client.write(method="notifications/initialized")
    for name, arguments in calls:
        client.send("tools/call", {"name": name, "arguments": arguments})
    process.stdin.close()
    await soon(process.communicate())
    await rig.commit()
    assert rig.tracker.writes == calls


# It lists what it has heard, and drops its question when its call is cancelled.
ATTENTIVE = """
import json, sys
heard = []
def send(**message):
    print(json.dumps({"jsonrpc": "2.0", **message}), flush=True)
for message in map(json.loads, sys.stdin):
    heard.append(method := message.get("method"))
    if method == "initialize":
        offer = {"protocolVersion": "2025-11-25", "capabilities": {"tools": {}}}
        send(id=message["id"], result=offer)
    elif method == "tools/list":
        tools = [{"name": name, "inputSchema": {"type": "object"}} for name in ("ask", "heard")]
        send(id=message["id"], result={"tools": tools})
    elif method == "tools/call" and message["params"]["name"] == "ask":
        send(id="q", method="roots/list")
    elif method == "notifications/cancelled":
        send(method=method, params={"requestId": "q"})
    elif method and "id" in message:
        send(id=message["id"], result={"content": [], "heard": heard})
"""


@pytest.fixture
async def attended(start):
    server = {"command": sys.executable, "args": ["-IS", "-c", ATTENTIVE], "default": "read"}
    rig = await start(servers={"s": server})
    async with proxied(rig.file, "s", capabilities={"roots": {}}) as client:
        await client.call("heard")
        yield client


async def test_over_stdio_a_call_does_not_overtake_a_change_of_roots(attended):
    attended.write(method=(changed := "notifications/roots/list_changed"))
    assert (await attended.call("heard"))["heard"][-2:] == [changed, "tools/call"]


async def test_over_stdio_a_cancelled_calls_question_is_withdrawn(attended):
    call = attended.send("tools/call", {"name": "ask"})
    question = await attended.read()
    attended.write(method="notifications/cancelled", params={"requestId": call})
    assert await attended.notification("notifications/cancelled") == {"requestId": question["id"]}
