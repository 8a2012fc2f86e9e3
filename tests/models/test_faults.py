"""Faults that other proxies have had, on each API's route."""

import gzip
import json
import zlib

import pytest
import zstandard
from aiohttp import web

from revise_proxy.models import connections
from revise_proxy.server.model import outlet
from revise_proxy.wire.sse import SseParser
from tests.support.web import soon

AWKWARD = "é界🙂\u2028\u2029\u0085"
COMPRESSORS = {"gzip": gzip.compress, "deflate": zlib.compress, "zstd": zstandard.compress}


def post(client, body=None, **headers):
    content = body or json.dumps(client.request() | {"stream": True})
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    return client.rig.background(
        client.rig.http.post(client.endpoint, content=content, headers=headers)
    )


def message_of(client, response):
    """An error's message, if the error has the shape of the client's API."""
    body = response.json()
    assert body.get("type") == ("error" if client.route == "messages" else None)
    assert body["error"]["type"]
    return body["error"]["message"]


@pytest.mark.parametrize("stream", [True, False])
@pytest.mark.parametrize("window", ["no headers yet", "no token yet", "decoding"])
@pytest.mark.parametrize("cause", ["correction", "disconnect"])
@pytest.mark.parametrize("kind", ["sglang", "generic"])
async def test_generation_stops_in_every_window(start, client_type, kind, cause, window, stream):
    rig = await start(model={"kind": kind})
    answer, exchange = await client_type(rig).ask(stream)
    if window != "no headers yet":
        exchange.text("Once" if window == "decoding" else "")
    if window == "decoding" and stream:
        await answer.shows("Once")
    await (rig.say("stop that") if cause == "correction" else answer.disconnect())

    await soon(exchange.closed.wait())
    if kind == "sglang":
        await soon(exchange.aborted.wait())
    else:
        assert (exchange.rid, rig.model.aborts) == ("", [])


async def test_an_abort_hits_its_own_request_and_learns_its_cost(rig, client):
    rig.model.aborts_to_lose = 1
    mine = {"extra_body": {"rid": "r", "request_id": "r"}, "extra_headers": {"x-override-rid": "r"}}
    answer, exchange = await client.ask(**mine)
    exchange.text("Once")
    await answer.shows("Once")
    await rig.say("stop that")
    retry = await rig.model.request()
    await rig.until(lambda: "abort" in rig.session.ledger.attempts["a1"].labels)
    assert [rid for rid, _ in rig.model.aborts][:2] == [exchange.rid] * 2
    usage = (await rig.view())["attempts"][0]["usage"]
    assert (usage["prompt_tokens"], usage["completion_tokens"]) == (30, 5)
    assert len(exchange.rid) == len(retry.rid) == 32
    assert not retry.aborted.is_set()


@pytest.mark.parametrize(("status", "advice"), [(404, "router"), (401, "admin_key")])
async def test_an_abort_that_fails_is_reported_and_the_socket_closed(rig, client, status, advice):
    rig.model.abort_status = status
    answer, exchange = await client.ask()
    exchange.call("comment", id=666)
    await rig.say("stop that")
    await soon(exchange.closed.wait())
    await rig.until(lambda: "abort" in rig.session.ledger.attempts["a1"].labels)
    assert advice in (await rig.receipt())["actions"][0]["abort"]
    (await rig.model.request()).text("Fine.").finish()
    assert (await answer.end()).calls == []


async def test_raw_characters_and_crlf_a_byte_at_a_time(client):
    answer, exchange = await client.ask()
    exchange.text(AWKWARD).call("comment", body=AWKWARD).finish()
    stream = exchange.written().replace(json.dumps(AWKWARD).encode(), f'"{AWKWARD}"'.encode())
    for byte in b": hi\r\n\r\n" + stream.replace(b"\n", b"\r\n").replace(b"data: ", b"data:"):
        exchange.raw(bytes([byte]))
    exchange.end()
    outcome = await answer.end()
    assert (outcome.text, outcome.calls[0][2]) == (AWKWARD, {"body": AWKWARD})


@pytest.mark.parametrize("stream", [True, False])
@pytest.mark.parametrize("how", ["reset", "end"])
async def test_a_broken_stream_is_an_error_and_releases_no_call(client, how, stream):
    answer, exchange = await client.ask(stream)
    exchange.text("Once").call("comment", path="build")
    exchange.raw(exchange.written().rpartition(b"build")[0].rpartition(b"\n\n")[0] + b"\n\n")
    if stream:
        await answer.shows("Once")
    getattr(exchange, how)()
    with pytest.raises(client.errors.APIError, match="broke off"):
        await answer.end()
    assert "comment" not in json.dumps(answer.events)


async def test_an_upstream_error_event_reaches_the_client(client):
    asking = post(client)
    (await client.rig.model.request()).text("Once").call("comment", id=666).overload()
    text = (await soon(asking)).text
    assert ("Once" in text, "The queue is full." in text, "comment" in text) == (True, True, False)


async def test_a_full_queue_moves_the_request_though_the_stream_had_opened(start, client_type):
    rig = await start(replicas=2)
    answer, exchange = await client_type(rig).ask()
    exchange.overload()
    (await rig.models[1].request()).text("Hello").finish()
    assert (await answer.end()).text == "Hello"


@pytest.mark.parametrize("waiting_for", ["the first event", "the end of a call"])
async def test_keep_alives_cover_a_wait(rig, client, monkeypatch, waiting_for):
    monkeypatch.setattr(outlet, "KEEP_ALIVE_SECONDS", 0.01)
    sign = {"messages": "event: ping", "responses": "event: response.in_progress"}
    body = client.request() | {"stream": True}
    async with rig.http.stream("POST", client.endpoint, json=body) as response:
        lines, exchange = response.aiter_lines(), await rig.model.request()
        if waiting_for == "the end of a call":
            exchange.text("Once").call("comment", id=1)
            while "Once" not in await soon(anext(lines)):
                pass
        while (line := await soon(anext(lines))) != sign.get(client.route, ": keep-alive"):
            assert "comment" not in line


async def test_a_fault_in_the_keep_alives_is_logged_and_spares_the_reply(rig, monkeypatch, caplog):
    async def broken(_):
        raise RuntimeError("a bug")

    monkeypatch.setattr(outlet.Outlet, "keep_alive", broken)
    assert await rig.agent.conclude("Hello") == "Hello"
    await rig.stop()
    assert "RuntimeError: a bug" in caplog.text


async def test_unknown_fields_and_headers_pass_both_ways(rig, client):
    body = client.request() | {"stream": True, "invented": {"a": "\ud83d"}}
    asking = post(client, json.dumps(body), anthropic_beta="b")
    exchange = await rig.model.request()
    assert exchange.body.items() >= body.items()
    assert exchange.headers["anthropic-beta"] == "b"
    exchange.text("Hi").finish()
    stream = exchange.written().replace(b"data: {", b'data: {"invented": 1, ')
    headers = {"content-type": "text/event-stream", "x-request-id": "r"}
    exchange.raw(web.Response(body=stream, headers=headers))
    response = await soon(asking)
    assert response.headers["x-request-id"] == "r"
    events = [e.data for e in SseParser().feed(response.content) if e.data != b"[DONE]"]
    assert all(json.loads(event)["invented"] == 1 for event in events)


@pytest.mark.parametrize("encoding", COMPRESSORS)
async def test_a_compressed_request(rig, client, encoding):
    body = COMPRESSORS[encoding](json.dumps(client.request()).encode())
    post(client, body, content_encoding=encoding, accept_encoding="br, invented")
    exchange = await rig.model.request()
    assert "Comment on issues" in exchange.prompt
    assert "content-encoding" not in exchange.headers
    assert "invented" not in exchange.headers["accept-encoding"]


async def test_a_body_that_cannot_be_read_is_refused(start, client_type):
    client = client_type(rig := await start(limits={"body": "1MiB"}))
    cases = [("br", b"x", 415, "cannot be read"), ("identity", b" " * 2**21, 413, "1 MiB")]
    for encoding, compress in COMPRESSORS.items():
        cases.append((encoding, b"\xff not so", 400, f"not valid {encoding}"))
        cases.append((encoding, compress(b'{"model": "m"}')[:12], 400, "not valid"))
        cases.append((encoding, compress(b" " * 2**21), 413, "1 MiB"))
    for encoding, body, status, said in cases:
        response = await soon(post(client, body, content_encoding=encoding))
        assert (response.status_code, said in message_of(client, response)) == (status, True)
    assert rig.model.exchanges == []


@pytest.mark.parametrize("status", [200, 400])
async def test_a_compressed_answer(rig, client, status):
    asking, exchange = post(client), await rig.model.request()
    exchange.text("Hello").finish()
    stream = exchange.written()
    body = stream if status == 200 else b'{"error": {"message": "Hello"}}'
    headers = {"content-encoding": "gzip", "content-type": "text/event-stream"}
    exchange.raw(web.Response(status=status, body=gzip.compress(body), headers=headers))
    response = await soon(asking)
    assert (response.status_code, "Hello" in response.text) == (status, True)
    assert "content-encoding" not in response.headers


async def test_an_answer_that_decodes_to_too_much(rig, client, monkeypatch):
    monkeypatch.setattr(connections, "MAX_EVENT_BYTES", 2**20)
    asking, exchange = post(client), await rig.model.request()
    headers = {"content-encoding": "gzip", "content-type": "application/json"}
    exchange.raw(web.Response(body=gzip.compress(b"{" + b" " * 2**21), headers=headers))
    assert "larger than 1 MiB" in message_of(client, await soon(asking))


async def test_a_wrong_key_is_refused_in_the_apis_own_shape(rig, client_type):
    client = client_type(rig, key="wrong")
    with pytest.raises(client.errors.AuthenticationError) as raised:
        await client.send().end()
    assert "agent key" in message_of(client, raised.value.response)


async def test_other_routes_pass_through_and_fail_in_the_apis_own_shape(start, client_type):
    rig = await start()
    client = client_type(rig)
    await client.sdk.models.list()
    if client.route == "messages":
        await client.sdk.messages.count_tokens(model="m", messages=client.history)
        assert rig.model.others[1][:2] == ("POST", "/v1/messages/count_tokens")
    assert rig.model.others[0][:2] == ("GET", "/v1/models")

    rig.config["model"]["replicas"] = []
    await rig.restart()
    with pytest.raises(client.errors.APIStatusError) as raised:
        await client_type(rig).sdk.models.list()
    assert "no model is configured" in message_of(client, raised.value.response)


async def test_a_websocket_is_turned_away_at_once(rig):
    headers = {"connection": "Upgrade", "upgrade": "websocket", "sec-websocket-version": "13"}
    response = await rig.http.get(f"{rig.url}/k/{rig.keys.agent}/v1/responses", headers=headers)
    assert (response.status_code, rig.model.others) == (426, [])
