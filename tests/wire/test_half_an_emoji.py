"""A lone surrogate passes unchanged, except through the MCP SDK, where it becomes U+FFFD."""

import json
import sys

import pytest

from tests.support.mcp import GENERATIONS, META, proxied, scripted, url
from tests.support.web import soon

HALF, REPLACED = "cut \ud83d", "cut \ufffd"
# It puts a lone surrogate in a tool's description, in a notification and in an error.
CARELESS = r"""
import json, sys
def send(**message):
    print(json.dumps({"jsonrpc": "2.0", **message}), flush=True)
for message in map(json.loads, sys.stdin):
    method, half = message.get("method"), "cut \ud83d"
    if method == "initialize":
        offer = {"protocolVersion": "2025-11-25", "capabilities": {"tools": {}, "prompts": {}}}
        send(id=message["id"], result=offer)
    elif method == "tools/list":
        tool = {"name": "a", "description": half, "inputSchema": {"type": "object"}}
        send(id=message["id"], result={"tools": [tool]})
    elif method == "prompts/list":
        send(id=message["id"], result={"prompts": [{"name": "p"}]})
    elif "id" in message:
        if token := message.get("params", {}).get("_meta", {}).get("progressToken"):
            progress = {"progressToken": token, "progress": 1, "message": half}
            send(method="notifications/progress", params=progress)
        send(id=message["id"], error={"code": 7, "message": half, "data": message.get("params")})
"""


@pytest.fixture
async def careless(start):
    return await start(servers={"s": {"command": sys.executable, "args": ["-ISc", CARELESS]}})


async def over_http(rig, method, **params):
    """Every message that the response holds."""
    params["_meta"] = {
        META + "protocolVersion": "2026-07-28",
        META + "clientCapabilities": {},
        "progressToken": 1,
    }
    headers = {
        "content-type": "application/json",
        "accept": "application/json, text/event-stream",
        "mcp-protocol-version": "2026-07-28",
        "mcp-method": method,
        "mcp-name": params["name"],
    }
    body = json.dumps({"jsonrpc": "2.0", "id": 1, "method": method, "params": params})
    text = (await soon(rig.http.post(url(rig), content=body, headers=headers))).text
    return [json.loads(line.removeprefix("data: ")) for line in text.splitlines() if "{" in line]


async def test_it_passes_to_the_model_and_back(rig):
    body = json.dumps({"messages": [{"role": "user", "content": HALF}]})
    headers = {"x-revise-key": rig.keys.agent}
    sent = rig.http.post(f"{rig.url}/v1/chat/completions", content=body, headers=headers)
    answer, exchange = rig.background(sent), await rig.model.request()
    exchange.text(exchange.prompt).finish()
    assert (await soon(answer)).json()["choices"][0]["message"]["content"] == HALF


async def test_it_passes_to_a_tool_and_back_over_http(start):
    rig = await start(servers={"s": scripted()})
    [answer] = await over_http(rig, "tools/call", name="big", arguments={"text": HALF, "size": 1})
    assert answer["result"]["content"][0]["text"] == HALF


@pytest.mark.parametrize("generation", GENERATIONS)
async def test_it_passes_to_a_tool_and_back_over_stdio(start, generation):
    rig = await start(servers={"s": scripted(generation)})
    async with proxied(rig.file, generation=generation) as client:
        assert (await client.call("big", text=HALF, size=1)).text == HALF


async def test_a_staged_call_keeps_it_and_a_server_with_a_url_gets_a_replacement(rig):
    await over_http(rig, "tools/call", name="comment", arguments={"id": 1, "body": HALF})
    await rig.restart()
    [effect] = (await rig.commit())["effects"]
    assert (effect["state"], effect["arguments"]["body"]) == ("applied", HALF)
    assert rig.tracker.writes == [("comment", {"id": 1, "body": REPLACED})]


async def test_a_request_that_the_sdk_handles_is_answered_over_http(careless):
    progress, answer = await over_http(careless, "prompts/get", name="p", arguments={"a": HALF})
    assert progress["params"]["message"] == answer["error"]["message"] == REPLACED
    assert answer["error"]["data"]["arguments"] == {"a": REPLACED}


@pytest.mark.parametrize("generation", GENERATIONS)
async def test_a_request_that_the_sdk_handles_is_answered_over_stdio(careless, generation):
    async with proxied(careless.file, generation=generation) as client:
        assert (await client.request("tools/list"))["tools"][0]["description"] == REPLACED
        params = {"name": "p", "arguments": {"a": HALF}}
        error = await client.request("prompts/get", params, {"progressToken": 1})
        assert (error["message"], error["data"]["arguments"]) == (REPLACED, {"a": REPLACED})
        assert (await client.notification("notifications/progress"))["message"] == REPLACED
