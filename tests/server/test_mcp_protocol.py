"""The whole protocol, with each generation of client against each generation of server."""

import asyncio
import json

import mcp_types as types
import pytest

from tests.support.mcp import GENERATIONS, META, direct, official, proxied, scripted, url
from tests.support.web import soon

pytestmark = pytest.mark.slow

CAPABLE = {"roots": {}, "sampling": {}, "elicitation": {}}
ENVELOPE = ("resultType", "ttlMs", "cacheScope")


@pytest.fixture(params=GENERATIONS, ids="{}-server".format)
def server(request):
    return request.param


@pytest.fixture(params=GENERATIONS, ids="{}-client".format)
def generation(request):
    return request.param


@pytest.fixture
async def rig(start, server):
    rules = {"confirm": "immediate"}
    return await start(servers={"s": scripted(server, "paged", tools=rules)})


@pytest.fixture
async def client(rig, generation):
    async with proxied(rig.file, "s", generation=generation) as client:
        yield client


def bare(result):
    meta = {k: v for k, v in result.get("_meta", {}).items() if not k.startswith(META)}
    return {k: v for k, v in result.items() if k not in ENVELOPE} | {"_meta": meta}


async def test_proxied_json_equals_direct_json(client, server):
    requests = [
        ("tools/call", {"name": "rich", "arguments": {}}),
        ("resources/list", {}),
        ("resources/templates/list", {}),
        ("resources/read", {"uri": "x://y"}),
        ("prompts/list", {}),
        ("prompts/get", {"name": "greet"}),
        (
            "completion/complete",
            {
                "ref": {"type": "ref/prompt", "name": "greet"},
                "argument": {"name": "a", "value": ""},
            },
        ),
    ]
    async with direct(scripted(server), server) as reference:
        for method, params in requests:
            assert bare(await client.request(method, params)) == bare(
                await reference.request(method, params)
            )
        ours, theirs = [(await c.request("tools/list"))["tools"] for c in (client, reference)]
    del theirs[-1]["outputSchema"]  # that tool is staged
    assert ours[: len(theirs)] == theirs
    assert [tool["name"] for tool in ours[len(theirs) :]] == [
        "revise_status",
        "revise_commit",
        "revise_resolve",
    ]


async def test_each_hop_has_its_own_envelope_and_the_rest_passes(client, server):
    params = {"name": "echo", "arguments": {"a": None}, "invented": 1}
    result = await client.request("tools/call", params, {"example/trace": "t"})
    received = json.loads(result["content"][0]["text"])
    assert bare(received) == params | {"_meta": {"example/trace": "t"}}
    assert (META + "protocolVersion" in received["_meta"]) is (server == "new")
    assert ("resultType" in result) is client.new

    read = await client.request("resources/read", {"uri": "x://y"})
    assert (read.get("ttlMs"), read.get("cacheScope")) == (
        (0, "private") if client.new else (None, None)
    )


async def test_the_greeting_is_the_servers_own_with_a_word_on_staging(client):
    greeting = client.greeting
    info = greeting["_meta"][META + "serverInfo"] if client.new else greeting["serverInfo"]
    assert (info["name"], greeting["capabilities"]["experimental"]) == (
        "scripted",
        {"invented": {}},
    )
    assert greeting["instructions"].startswith("Be kind.\n\n")
    assert "revise_commit" in greeting["instructions"]


async def test_errors_pass_and_a_method_that_we_do_not_know_does_not(client, server):
    error = await client.request("resources/read", {"uri": "x://missing"})
    code = -32002 if server == "old" and not client.new else -32602
    assert error == {"code": code, "message": "No", "data": {"invented": 8}}
    assert (await client.request("invented/write"))["code"] == -32601
    assert (await client.call("nope"))["message"] == "Unknown tool: nope"
    assert (await client.request("tools/call", {"name": 3}))["code"] == -32602


async def test_a_resource_is_a_recorded_read(client, rig):
    await client.request("resources/read", {"uri": "x://y"})
    [attempt] = (await rig.view())["attempts"]
    assert (attempt["kind"], attempt["resource"], attempt["reads"]) == ("read", "x://y", ["s"])


async def test_progress_comes_in_order_before_the_result_under_the_clients_token(client):
    await client.request("tools/call", {"name": "progress"}, {"progressToken": "mine"})
    assert [n["params"] for n in client.notifications] == [
        {"progressToken": "mine", "progress": step, "invented": 6} for step in (1, 2)
    ]


async def test_logs_come_at_the_level_asked_for(client):
    if not client.new:
        await client.request("logging/setLevel", {"level": "warning"})
    await client.request(
        "tools/call", {"name": "log"}, {META + "logLevel": "warning"} if client.new else {}
    )
    assert [n["params"]["data"] for n in client.notifications] == ["error"]


async def test_a_cancellation_overtakes_its_call_and_has_the_servers_own_id(client):
    waiting = client.send("tools/call", {"name": "wait"}, {"progressToken": 1})
    await client.notification("notifications/progress")
    client.write(method="notifications/cancelled", params={"requestId": waiting})
    assert (await client.call("cancelled")).text == "true"


async def listen(client, **wanted):
    if client.new:
        listening = client.send("subscriptions/listen", {"notifications": wanted})
        acknowledged = await client.notification("notifications/subscriptions/acknowledged")
        assert acknowledged == {
            "notifications": wanted,
            "_meta": {META + "subscriptionId": listening},
        }
    else:
        for uri in wanted.get("resourceSubscriptions", ()):
            assert await client.request("resources/subscribe", {"uri": uri}) == {}


async def test_a_list_change_is_forwarded_and_the_tool_is_classified_afresh(client):
    await listen(client, toolsListChanged=True)
    assert (await client.call("flip")).text == "ok"
    await client.call("change")
    await client.notification("notifications/tools/list_changed")
    assert (await client.call("flip")).effect["state"] == "staged"


async def test_updates_reach_only_those_who_subscribed(client, rig, generation):
    async with proxied(rig.file, "s", generation=generation) as other:
        await listen(other, resourceSubscriptions=["x://theirs"])
        await listen(client, resourceSubscriptions=["x://mine"])
        await client.call("touch", uris=["x://theirs", "x://mine"])
        assert (await client.notification("notifications/resources/updated"))["uri"] == "x://mine"
        assert (await other.notification("notifications/resources/updated"))["uri"] == "x://theirs"


async def roots(context):
    return types.ListRootsResult(roots=[types.Root(uri="file:///from-the-client")])


async def sample(context, params):
    content = types.TextContent(type="text", text="from-the-client")
    return types.CreateMessageResult(role="assistant", content=content, model="m")


async def elicit(context, params):
    return types.ElicitResult(action="accept", content={"name": "from-the-client"})


CALLBACKS = {
    "list_roots_callback": roots,
    "sampling_callback": sample,
    "elicitation_callback": elicit,
}


@pytest.mark.filterwarnings("ignore::mcp.shared.exceptions.MCPDeprecationWarning")
async def test_a_servers_questions_reach_the_official_client(rig, generation):
    async with official(url(rig), generation, **CALLBACKS) as client:
        for method in ("roots/list", "sampling/createMessage", "elicitation/create"):
            result = await soon(client.call_tool("ask", {"method": method}))
            assert "from-the-client" in result.content[0].text
        assert "from-the-client" in (await soon(client.call_tool("confirm"))).content[0].text
    assert [state for state in (await rig.effects()).values() if state != "dropped"] == ["applied"]


async def test_a_client_is_not_asked_what_it_cannot_answer(rig, server):
    async with proxied(rig.file, "s") as client:
        assert "elicitation/create" in (await client.call("ask", method="elicitation/create")).text
        assert client.notifications == []


async def test_a_parked_call_resumes_only_for_its_own_request(start):
    rig = await start(servers={"s": scripted("old")})
    async with proxied(rig.file, generation="new", capabilities=CAPABLE) as client:
        params = {"name": "ask", "arguments": {"method": "elicitation/create"}}
        asked = await client.request("tools/call", params)
        state = {"requestState": asked["requestState"]}
        answers = {"inputResponses": {key: {"action": "decline"} for key in asked["inputRequests"]}}
        assert (await client.request("tools/call", {"name": "echo"} | state))["code"] == -32602
        assert await client.request("tools/call", params | state) == asked
        assert "decline" in str(await client.request("tools/call", params | state | answers))
        assert (await client.request("tools/call", params | state | answers))["code"] == -32602


async def test_a_staged_answer_passes_the_strict_official_client(rig, generation):
    async with official(url(rig), generation) as client:
        await client.list_tools()
        assert (await client.call_tool("rich")).structured_content == {"n": 1}
        staged = await client.call_tool("rich_write")
    assert (staged.is_error, staged.meta["revise-proxy/effect"]) == (
        False,
        {"id": "e1", "state": "staged"},
    )


async def test_many_clients_at_once_each_get_their_own_answers(rig):
    async def work(number):
        async with official(url(rig), GENERATIONS[number % 2]) as client:
            calls = (client.call_tool("echo", {"who": number, "n": n}) for n in range(4))
            return [
                json.loads(r.content[0].text)["arguments"] for r in await asyncio.gather(*calls)
            ]

    results = await soon(asyncio.gather(*map(work, range(8))))
    assert results == [[{"who": number, "n": n} for n in range(4)] for number in range(8)]


async def test_one_endpoint_routes_prompts_and_resources_to_their_servers(start, generation):
    rig = await start(servers={"a": scripted("old"), "b": scripted("new")})
    async with proxied(rig.file, generation=generation) as client:
        prompts = (await client.request("prompts/list"))["prompts"]
        assert [prompt["name"] for prompt in prompts] == ["a_greet", "b_greet"]
        assert "greet from new" in str(await client.request("prompts/get", {"name": "b_greet"}))
        asked = {
            "ref": {"type": "ref/prompt", "name": "a_greet"},
            "argument": {"name": "x", "value": ""},
        }
        assert (await client.request("completion/complete", asked))["completion"]["values"] == [
            "old",
            "greet",
        ]
        for uri in ("new://note", "old://pages/3"):
            read = await client.request("resources/read", {"uri": uri})
            assert read["contents"][0]["text"] == uri[:3]
        assert (
            "no server lists"
            in (await client.request("resources/read", {"uri": "x://y"}))["message"]
        )
