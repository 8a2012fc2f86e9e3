"""What a remote server's HTTP status says of a write, and servers with habits of their own."""

import asyncio
import json

import pytest
from aiohttp import web

from revise_proxy.receipts import overview
from revise_proxy.server.mcp import directory
from tests.support.mcp import proxied, scripted
from tests.support.rig import close, comment, notify
from tests.support.tracker import RULES, Tracker
from tests.support.web import serving

SECRET = "s3cr3t-4eC39HqLyjWD"


def answer_next_call(rig, **response):
    responses = [web.Response(**response)]

    def intercept(request, message):
        return responses.pop() if responses and message.get("method") == "tools/call" else None

    rig.tracker.intercept = intercept


def rpc_error(message, code=-32000):
    error = {"jsonrpc": "2.0", "id": None, "error": {"code": code, "message": message}}
    return {"text": json.dumps(error), "content_type": "application/json"}


@pytest.mark.parametrize(
    ("response", "said"),
    [
        ({"status": 401}, "HTTP 401"),
        ({"status": 403, "text": "<html>"}, "HTTP 403 Forbidden; check"),
        ({"status": 429, "headers": {"retry-after": "7"}}, "try again in 7 s"),
        ({"status": 429} | rpc_error("slow down"), "HTTP 429 Too Many Requests (slow down)"),
    ],
)
async def test_a_staged_call_that_is_turned_away_stays_staged(rig, response, said):
    await rig.agent.step(comment(1), close(1))
    answer_next_call(rig, **response)
    assert said in (await rig.commit())["failure"]
    await rig.restart()
    assert await rig.effects() == {"e1": "staged", "e2": "staged"}
    assert said in str(overview.of_turn(await rig.view(), None).rows)  # as `status` shows it
    await rig.commit()
    assert rig.tracker.writes == [comment(1), close(1)]


async def test_the_model_hears_of_it_and_the_turn_does_not_try_again(rig):
    await rig.agent.step(comment(1))
    answer_next_call(rig, status=429)
    answer, exchange = await rig.agent.ask()
    exchange.text("Done.").finish()
    again = await rig.model.request()
    assert "HTTP 429" in json.dumps(again.body["messages"])
    again.text("It was not sent.").finish()
    await answer.end()
    assert (await rig.effects(), rig.tracker.writes) == ({"e1": "staged"}, [])


async def test_a_correction_still_holds_a_call_that_was_turned_away(start):
    rig = await start(review="none")
    await rig.agent.step(comment(1))
    answer_next_call(rig, status=429)
    await rig.commit()
    await rig.say("no comments")
    await rig.commit()
    assert (await rig.effects(), rig.tracker.writes) == ({"e1": "held"}, [])


@pytest.mark.parametrize(
    ("status", "state"),
    [(401, "failed"), (413, "failed"), (429, "failed"), (408, "in_doubt"), (503, "in_doubt")],
)
async def test_an_agent_may_repeat_only_a_call_that_surely_did_not_run(rig, status, state):
    answer_next_call(rig, status=status)
    assert f"HTTP {status}" in (await rig.agent.call("notify", id=1)).text
    assert await rig.effects() == {"e1": state}
    await rig.agent.call("notify", id=1)
    assert rig.tracker.writes == [notify(1)] * (state == "failed")


async def test_an_approval_outlasts_the_servers_question(start):
    rig = await start(rules={"notify": {"effect": "immediate", "approve": True}})
    await rig.agent.call("notify", id=1)
    await rig.judge(keep=["e1"])
    rig.tracker.hold("notify").succeed(resultType="input_required", requestState="1")
    assert "make the call again" in (await rig.commit())["failure"]
    await rig.agent.call("notify", id=1)
    assert await rig.effects() == {"e1": "applied"}


@pytest.mark.parametrize(
    ("body", "greetings"),
    [
        (rpc_error("Bad Request: No valid session ID provided"), 2),
        (rpc_error("Bad Request: Server not initialized"), 2),
        ({"text": "Invalid or missing session ID"}, 2),
        (rpc_error("session_id must be a number", code=-32602), 1),
        (rpc_error("Saved, but the browser's session has expired", code=-32603), 1),
        (rpc_error("Saved, but checkout_session_id is stale"), 1),
    ],
)
async def test_a_400_about_the_session_is_a_restart(rig, body, greetings):
    answer_next_call(rig, status=400, **body)
    await rig.agent.rpc("tools/call", {"name": "notify", "arguments": {"id": 1}})
    assert [m.get("method") for m in rig.tracker.messages].count("initialize") == greetings
    assert rig.tracker.writes == [notify(1)] * (greetings - 1)


@pytest.mark.parametrize(
    ("answer", "state"),
    [
        ({"error": {"code": -32602, "message": "Saved, but issue 2 was not found"}}, "failed"),
        ({"result": {"content": []}}, "in_doubt"),
        ({"error": {"code": -32001, "message": "Session not found"}}, "applied"),
        ({"error": {"code": -32000, "message": "Not found"}, "id": None}, "applied"),
    ],
)
async def test_a_404_is_a_restart_unless_it_answers_the_call(rig, answer, state):
    def calls():
        return [m for m in rig.tracker.messages if m.get("method") == "tools/call"]

    def intercept(request, message):
        if calls() != [message]:
            return None
        return web.json_response({"jsonrpc": "2.0", "id": message["id"]} | answer, status=404)

    rig.tracker.intercept = intercept
    await rig.agent.rpc("tools/call", {"name": "notify", "arguments": {"id": 1}})
    assert (await rig.effects(), len(calls())) == ({"e1": state}, 1 + (state == "applied"))


async def test_a_404_with_no_session_is_not_sent_again(start):
    tracker = Tracker()

    async def without_sessions(request):
        if request.path == "/":
            return web.Response(status=307, headers={"location": "/mcp"})
        (response := await tracker.handle(request)).headers.pop("mcp-session-id", None)
        return response

    async with serving(without_sessions) as address:
        rig = await start(servers={"tracker": {"url": address, "tools": RULES}})
        rig.tracker = tracker
        answer_next_call(rig, status=404)
        await rig.agent.rpc("tools/call", {"name": "notify", "arguments": {"id": 1}})
        assert (await rig.effects(), tracker.writes) == ({"e1": "failed"}, [])


async def test_a_server_that_was_down_is_tried_again_by_the_next_call(rig):
    rig.tracker.intercept = lambda request, message: web.Response(status=429)
    assert (
        "HTTP 429"
        in (await rig.agent.rpc("tools/list", endpoint="mcp/tracker"))["error"]["message"]
    )
    rig.tracker.intercept = lambda request, message: None
    assert not (await rig.agent.call("notify", id=1)).get("isError")


@pytest.mark.parametrize(
    ("status", "refusal", "headers"),
    [(404, 429, {}), (405, 404, {}), (405, 404, {"Authorization": "Bearer key"})],
)
async def test_an_sse_server_need_not_be_marked_and_outlives_a_refusal(
    start, status, refusal, headers
):
    tracker, events = Tracker(), None

    async def handle(request):
        nonlocal events
        if request.method == "GET":
            events = own = asyncio.Queue()
            stream = web.StreamResponse(headers={"content-type": "text/event-stream"})
            await stream.prepare(request)
            await stream.write(b"event: endpoint\ndata: /messages\n\n")
            while True:
                await stream.write(b"data: %s\n\n" % await own.get())
        if request.path != "/messages":
            return web.Response(status=status)
        if (answer := await tracker.handle(request)).status != 200:
            return answer
        events.put_nowait(answer.body)
        return web.Response(status=202)

    async with serving(handle) as address:
        server = {"url": f"{address}/sse", "headers": headers, "tools": RULES}
        rig = await start(servers={"tracker": server})
        rig.tracker = tracker
        answer_next_call(rig, status=refusal)
        assert f"HTTP {refusal}" in (await rig.agent.call("notify", id=1)).text
        await rig.agent.call("notify", id=1)
        assert tracker.writes == [notify(1)]


async def test_a_silent_server_is_waited_for_only_once(start, monkeypatch):
    stuck = {"command": "sh", "args": ["-c", "cat >/dev/null"], "startup_timeout": "1h"}
    rig = await start(servers={"stuck": stuck, "s": scripted()})
    monkeypatch.setattr(directory, "PATIENCE_SECONDS", 0.01)
    await rig.agent.rpc("server/discover")
    monkeypatch.setattr(directory, "PATIENCE_SECONDS", 600)
    rig.session.toolbox.upstream(
        "stuck"
    )._supervisor.started_at -= 600  # as if that had taken it all
    assert "count" in str(await rig.agent.rpc("tools/list"))


async def test_a_list_that_comes_late_is_announced(rig, monkeypatch):
    may_list, answer = asyncio.Event(), rig.tracker._answer

    async def slowly(method, params):
        if method == "tools/list":
            await may_list.wait()
        return await answer(method, params)

    rig.tracker._answer = slowly
    async with proxied(rig.file) as client:
        monkeypatch.setattr(directory, "PATIENCE_SECONDS", 0.01)
        assert "get_issue" not in str(await client.request("tools/list"))
        may_list.set()
        await client.notification("notifications/tools/list_changed")
        assert "get_issue" in str(await client.request("tools/list"))


@pytest.mark.parametrize(
    ("second", "listed"),
    [
        ({"result": {"tools": [{"name": "two"}]}}, ["one", "two"]),
        ({"result": {"tools": [{"name": "one"}], "nextCursor": ""}}, ["one"]),
        ({"error": {"code": -32602, "message": "bad cursor"}}, ["one"]),
    ],
)
async def test_an_empty_cursor_is_followed_if_it_leads_anywhere(rig, second, listed):
    def pages(request, message):
        if message.get("method") != "tools/list":
            return None
        first = {"result": {"tools": [{"name": "one"}], "nextCursor": ""}}
        page = second if "cursor" in message.get("params", {}) else first
        return web.json_response({"jsonrpc": "2.0", "id": message["id"]} | page)

    rig.tracker.intercept = pages
    tools = (await rig.agent.rpc("tools/list"))["result"]["tools"]
    assert [tool["name"] for tool in tools if "revise" not in tool["name"]] == listed


async def test_a_failed_result_loses_its_secrets_and_keeps_its_plain_settings(start):
    rig = await start(tracker={"headers": {"x-api-key": SECRET, "x-project": "billing-service"}})
    rig.tracker.hold("notify").fail(f"{SECRET} may not see billing-service")
    answer = await rig.agent.call("notify", id=1)
    assert answer.own == "[x-api-key] may not see billing-service"
    assert SECRET not in str(await rig.view())
