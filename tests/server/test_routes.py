"""What the routes take, refuse and show."""

import json

import pytest

from tests.support.rig import comment

CHAT = {"model": "m", "messages": [{"role": "user", "content": "Hi"}]}


def bearer(key):
    return {"authorization": f"Bearer {key}"}


@pytest.mark.parametrize(
    ("path", "body", "status", "cause"),
    [
        ("/v1/chat/completions", b"{", 400, "not valid JSON"),
        ("/v1/chat/completions", b"\xff\xfe\x00", 400, "not valid JSON"),
        ("/v1/chat/completions", b"[" * 100_000, 400, "`limits.nesting`"),
        ("/v1/chat/completions", [], 400, "JSON object"),
        ("/v1/chat/completions", {"messages": "Hi"}, 400, "`messages`"),
        ("/v1/chat/completions", CHAT | {"n": 2}, 400, "`n` must be 1"),
        ("/v1/%2e%2e/abort_request", {}, 404, "not a model route"),
        ("/v1/chat//completions", CHAT, 404, "not a model route"),
        ("/abort_request", {}, 404, "no such route"),
        ("/s/a%20b/v1/chat/completions", CHAT, 400, "cannot name a session"),
        ("/mcp/trakcer", {}, 404, "it has: tracker"),
    ],
    ids=lambda value: str(value)[:30],
)
async def test_a_bad_request_is_refused_with_its_cause(rig, path, body, status, cause):
    content = body if isinstance(body, bytes) else json.dumps(body)
    response = await rig.http.post(rig.url + path, content=content, headers=bearer(rig.keys.agent))
    assert response.status_code == status
    assert cause in response.json()["error"]["message"]
    assert (rig.model.exchanges, rig.model.others, rig.model.aborts) == ([], [], [])


async def test_odd_histories_and_unknown_fields_reach_the_model_as_they_are(rig):
    messages = [
        {"role": "developer", "content": None, "invented": 1},
        {"role": "user", "content": [{"type": "image_url"}, {"type": "text", "text": "\ud83d"}]},
        {"role": "assistant", "content": "Begun"},
    ]
    content = json.dumps({"messages": messages, "top_k": 3})
    url = f"{rig.url}/v1/chat/completions"
    rig.background(rig.http.post(url, content=content, headers=bearer(rig.keys.agent)))
    request = await rig.model.request()
    assert (request.messages, request.body["top_k"]) == (messages, 3)
    await rig.say("not issue 2")
    assert (await rig.model.request()).messages[-1] == messages[-1]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({}, "`text` is missing"),
        ({"text": "  "}, "`text` is missing"),
        ({"txet": "x"}, "did you mean `text`"),
        ({"text": 3}, "text"),
        ({"text": "x", "op": "undo"}, "op"),
        ({"text": "x", "base_version": True}, "base_version"),
        ({"op": "control"}, "`forbid` and `lift`"),
        ({"forbid": "x"}, "`op: control`"),
        ({"artifact": "plan"}, "`patch`"),
        ({"op": "cancel", "about": ["a"]}, "`about`"),
        ([], "JSON object"),
    ],
)
async def test_a_bad_revision_is_refused_with_its_cause(rig, body, cause):
    assert cause in await rig.control("POST", "/revisions", body, 400)


async def test_a_repeated_revision_id_gets_the_first_receipt(rig):
    first = await rig.say("one", id="mine", base_version=0)
    assert await rig.say("two", id="mine", base_version=0) == first
    assert (await rig.view())["version"] == 1


async def test_a_stale_base_version_changes_nothing(start):
    rig = await start(review="none")
    await rig.agent.step(comment(1))
    await rig.say("+ more")
    await rig.revise(409, text="x", base_version=0)
    await rig.judge(409, drop=["e1"], base_version=0)
    await rig.control("POST", "/commit", {"base_version": 0}, 409)
    await rig.control("PUT", "/artifacts/plan?base_version=0", {}, 409)
    assert (await rig.effects(), (await rig.view())["version"]) == ({"e1": "staged"}, 1)


async def test_the_session_shows_each_attempts_reads_parents_and_usage(rig):
    await rig.agent.step(("get_issue", {"id": 1}), comment(1), ("unruled", {}))
    await rig.agent.conclude()
    attempts = (await rig.view())["attempts"]
    assert [(a["kind"], a["turn"], a["reads"], a["parents"], a["mode"]) for a in attempts] == [
        ("model", 1, ["instructions"], [], "complete"),
        ("read", 1, ["tracker:issues/1"], ["a1"], "complete"),
        ("write", 1, ["instructions"], ["a1"], "complete"),
        ("write", 1, ["instructions", "tracker"], ["a1", "a3"], "coarse"),
        ("model", 1, ["instructions"], ["a1", "a2", "a3", "a4"], "complete"),
    ]
    assert attempts[0]["usage"] == {"prompt_tokens": 30, "completion_tokens": 5, "cached_tokens": 0}
    assert attempts[0]["started_at"] <= attempts[0]["finished_at"]


async def test_events_give_the_journal_from_where_the_client_left_off_and_then_follow(rig):
    await rig.say("one")
    await rig.say("two")
    headers = bearer(rig.keys.user) | {"last-event-id": "1"}
    async with rig.http.stream(
        "GET", f"{rig.url}/api/sessions/default/events", headers=headers
    ) as response:
        lines = response.aiter_lines()
        records = (json.loads(line[5:]) async for line in lines if line.startswith("data:"))
        assert (await anext(records))["event"]["revision"]["text"] == "two"
        await rig.say("three")
        assert (await anext(records))["event"]["revision"]["text"] == "three"
