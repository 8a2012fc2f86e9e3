"""What real agents send passes, and past a limit the refusal names it and its key."""

import asyncio
import gzip
import json
import socket
from contextlib import asynccontextmanager, suppress
from urllib.parse import urlsplit

import pytest
from aiohttp import web
from mcp.shared.exceptions import MCPError

from revise_proxy.server.http.protocol import LimitedConnection
from tests.support.mcp import official, url
from tests.support.rig import comment, notify
from tests.support.web import soon

CHAT = {"model": "m", "stream": True, "messages": [{"role": "user", "content": "Hi"}]}
WITH_A_BODY = [
    ("POST", "/v1/chat/completions"),
    ("POST", "/v1/messages"),
    ("POST", "/v1/responses"),
    ("POST", "/mcp"),
    ("POST", "/hooks/claude"),
    ("POST", "/api/sessions/default/revisions"),
    ("PUT", "/api/sessions/default/artifacts/plan"),
    ("PUT", "/api/launches/one"),
]
PASSED_THROUGH = ("POST", "/v1/embeddings")
MORE_THAN_SOCKETS_HOLD = 8 * 2**20


def key_for(rig, path):
    return {"authorization": f"Bearer {rig.keys.user if '/api/' in path else rig.keys.agent}"}


def head(rig, method, path, **headers):
    named = {name.replace("_", "-"): value for name, value in headers.items()}
    fields = {"host": "127.0.0.1"} | key_for(rig, path) | named
    lines = [f"{method} {path} HTTP/1.1", *(f"{name}: {value}" for name, value in fields.items())]
    return "\r\n".join([*lines, "", ""]).encode()


@asynccontextmanager
async def connected(rig, data):
    """A client that sends `data`, and reads only when the test does."""
    link = socket.socket()
    link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**16)
    link.connect(("127.0.0.1", urlsplit(rig.url).port))
    reader, writer = await asyncio.open_connection(sock=link, limit=2**16)
    writer.write(data)
    try:
        yield reader, writer
    finally:
        writer.transport.abort()


async def read_through(reader, end):
    read = bytearray()
    while end not in read[-(2**20) :]:
        chunk = await soon(reader.read(2**19))
        assert chunk, bytes(read[-300:])
        read += chunk
    return bytes(read)


async def until_cut(reader):
    with suppress(ConnectionResetError):
        while await soon(reader.read(2**20)):
            pass


@pytest.fixture
def backed_up(monkeypatch):
    """Gets each connection whose client has fallen behind."""
    connections, pause = asyncio.Queue(), LimitedConnection.pause_writing

    def noting(connection):
        connections.put_nowait(connection)
        pause(connection)

    monkeypatch.setattr(LimitedConnection, "pause_writing", noting)
    return connections


async def test_32_mib_of_images_reach_the_model(rig):
    image = {"type": "image_url", "image_url": {"url": "data:image/png;base64," + "A" * 2**22}}
    rig.agent.messages[-1]["content"] = [image] * 8
    assert await rig.agent.conclude("Eight cats.") == "Eight cats."
    assert rig.model.exchanges[0].messages[-1]["content"] == [image] * 8


@pytest.mark.parametrize("tool", ["get_issue", "notify"])
async def test_a_result_of_16_mib_reaches_the_agent(rig, tool):
    rig.tracker.hold(tool).succeed(content=[{"type": "text", "text": "x" * 2**24}])
    assert len((await rig.agent.call(tool, id=1)).own) == 2**24


@pytest.mark.parametrize("content_type", ["application/json", "text/event-stream"])
async def test_a_larger_result_over_http_fails_its_call_alone(start, content_type):
    rig = await start(tracker={"max_message": "1KiB"})
    rig.tracker.hold("get_issue").answer(
        web.Response(text=f"data: {'x' * 2000}\n\n", content_type=content_type)
    )
    assert "1024 bytes; raise its `max_message:`" in (await rig.agent.call("get_issue")).text
    assert not (await rig.agent.call("get_issue", id=1)).get("isError")


async def test_a_body_is_refused_by_its_declared_length_before_any_of_it_comes(rig):
    for method, path in [*WITH_A_BODY, PASSED_THROUGH]:
        async with connected(rig, head(rig, method, path, content_length=2**26 + 1)) as (reader, _):
            answer = await read_through(reader, b"64 MiB; raise `limits.body`")
            assert answer.startswith(b"HTTP/1.1 413"), path


async def test_a_body_of_no_declared_length_is_refused_before_it_ends(start):
    rig = await start(limits={"body": "1KiB"})
    for method, path in [*WITH_A_BODY, PASSED_THROUGH]:
        begun = head(rig, method, path, transfer_encoding="chunked") + b"401\r\n" + b" " * 1025
        async with connected(rig, begun) as (reader, _):
            answer = await read_through(reader, b"1 KiB; raise `limits.body`")
            assert answer.startswith(b"HTTP/1.1 413"), path


@pytest.mark.parametrize(
    ("content", "encoding", "status", "said"),
    [
        (
            gzip.compress(b" " * 2**21),
            "gzip",
            413,
            "decodes to more than 1 MiB; raise `limits.body`",
        ),
        (b'{"a":' * 129 + b"1" + b"}" * 129, "identity", 400, "128; raise `limits.nesting`"),
        (b"[" * 500_000, "identity", 400, "128; raise `limits.nesting`"),
    ],
    ids=["compressed", "nested", "nested past the stack"],
)
async def test_each_route_looks_inside_the_body(start, content, encoding, status, said):
    rig = await start(limits={"body": "1MiB"})
    for method, path in WITH_A_BODY:
        headers = key_for(rig, path) | {"content-encoding": encoding}
        answer = await rig.http.request(method, rig.url + path, content=content, headers=headers)
        assert (answer.status_code, said in answer.text) == (status, True), path


async def test_a_limit_is_exact_and_an_edit_raises_it_at_once(start):
    rig = await start(limits={"body": 12, "nesting": 3})
    await rig.control("PUT", "/artifacts/plan", [[["1234"]]])
    assert "12 bytes" in await rig.control("PUT", "/artifacts/plan", [[["12345"]]], 413)
    assert "deeper than 3" in await rig.control("PUT", "/artifacts/plan", [[[[1]]]], 400)
    rig.config["limits"] = {"body": 13, "nesting": 4}
    await rig.reload()
    await rig.control("PUT", "/artifacts/plan", [[[["123"]]]])


async def test_the_official_mcp_client_shows_the_refusal(start):
    rig = await start(limits={"body": "1KiB"})
    async with official(url(rig), "old") as client:
        with pytest.raises(MCPError, match="1 KiB; raise `limits"):
            await client.call_tool("comment", {"id": 1, "body": "x" * 1024})


async def test_the_stdio_entrys_lines_have_the_same_limits(start):
    rig = await start(limits={"body": "1KiB", "nesting": 5})
    opening = head(
        rig, "POST", "/mcp", content_type="application/x-ndjson", transfer_encoding="chunked"
    )
    async with connected(rig, opening + b"ffff\r\n") as (reader, writer):
        writer.write(b'{"jsonrpc":"2.0","id":7,"method":"ping","params":{"a":[[[[1]]]]}}\n')
        assert b'"id":7' in await read_through(reader, b"5; raise `limits.nesting`")
        writer.write(b" " * 1025)
        await read_through(reader, b"1 KiB; raise `limits.body`")


async def test_large_headers_are_refused_even_if_they_never_end(start):
    rig = await start(limits={"headers": "1KiB"})
    whole = await rig.http.get(f"{rig.url}/healthz", headers={"x-long": "a" * 1024})
    assert (whole.status_code, "`limits.headers`" in whole.text) == (431, True)
    async with connected(rig, b"GET /healthz HTTP/1.1\r\nx-long: ") as (reader, writer):
        await rig.http.get(f"{rig.url}/healthz")  # a round trip, in which the start is read
        writer.write(b"a" * 2000)
        answer = await read_through(reader, b"1 KiB; raise `limits.headers`")
        assert answer.startswith(b"HTTP/1.1 431")


async def test_a_sender_that_stalls_is_cut_off_wherever_it_does(start):
    rig = await start(limits={"slow_sender": "50ms"})
    in_a_body = [head(rig, *route, content_length=9) + b"{" for route in WITH_A_BODY[2:5]]
    for sent in [b"GET /healthz HTTP/1.1\r\nho", *in_a_body]:
        async with connected(rig, sent) as (reader, writer):
            answer = await read_through(reader, b"0.05 s; raise `limits.slow_sender`")
            assert answer.startswith(b"HTTP/1.1 408")
            with suppress(RuntimeError):  # it may be closed already
                writer.write(b" ")
            await until_cut(reader)
    async with connected(rig, b"") as (reader, _):
        assert await soon(reader.read()) == b""


async def test_staged_calls_stop_at_the_limit_and_nothing_else_does(start):
    rig = await start(limits={"staged_calls": 2})
    calls = comment(1), comment(2), comment(3), ("merge", {"id": 1}), comment(1), notify(9)
    results = await rig.agent.step(*calls)
    assert [result.refused for result in results] == [None, None, "limit", "limit", None, None]
    assert "more than 2; raise `limits.staged_calls`" in results[2].text
    await rig.commit()
    assert (await rig.agent.step(comment(3)))[0].effect["state"] == "staged"


class TestAClientThatStopsReading:
    @asynccontextmanager
    async def model_stream(self, rig):
        body = json.dumps(CHAT).encode()
        sent = head(rig, "POST", "/v1/chat/completions", content_length=len(body)) + body
        async with connected(rig, sent) as (reader, _):
            exchange = await rig.model.request()
            for _ in range(2 * MORE_THAN_SOCKETS_HOLD // 2**16):
                exchange.text("x" * 2**16)
            yield reader, exchange

    @asynccontextmanager
    async def mcp_stream(self, rig):
        meta = {
            "io.modelcontextprotocol/protocolVersion": "2026-07-28",
            "io.modelcontextprotocol/clientCapabilities": {},
        }
        call = {"name": "get_issue", "arguments": {"id": 1}, "_meta": meta}
        line = json.dumps({"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": call})
        content = [{"type": "text", "text": "x" * MORE_THAN_SOCKETS_HOLD}]
        rig.tracker.hold("get_issue").succeed(content=content)
        opening = head(
            rig, "POST", "/mcp", content_type="application/x-ndjson", transfer_encoding="chunked"
        )
        async with connected(rig, opening + f"ffff\r\n{line}\n".encode()) as (reader, _):
            yield reader, None

    @asynccontextmanager
    async def events(self, rig):
        await rig.control("PUT", "/artifacts/plan", "x" * MORE_THAN_SOCKETS_HOLD)
        async with connected(rig, head(rig, "GET", "/api/sessions/default/events")) as (reader, _):
            yield reader, None

    @pytest.mark.parametrize("stream", ["model_stream", "mcp_stream", "events"])
    async def test_blocks_no_correction_and_is_sent_no_more(self, rig, backed_up, stream):
        async with getattr(self, stream)(rig):
            connection = await soon(backed_up.get())
            await rig.say("x" * 2**20)
            unread = connection.transport.get_write_buffer_size()
            assert (await rig.say("y" * 2**20))["version"] >= 2
            await rig.view()
            assert connection.transport.get_write_buffer_size() < unread + 2**19

    @pytest.mark.parametrize("stream", ["model_stream", "mcp_stream", "events"])
    async def test_is_cut_off(self, start, caplog, backed_up, stream):
        rig = await start(limits={"slow_reader": "20ms"})
        async with getattr(self, stream)(rig) as (reader, exchange):
            connection = await soon(backed_up.get())
            while not connection.transport.is_closing():
                await soon(rig.http.get(f"{rig.url}/healthz"))
            await until_cut(reader)
            assert "0.02 s; raise `limits.slow_reader`" in caplog.text
            if exchange is not None:
                await soon(exchange.closed.wait())

    async def test_loses_no_text_to_a_correction_that_comes_meanwhile(self, rig, backed_up):
        async with self.model_stream(rig) as (reader, exchange):
            await soon(backed_up.get())
            await rig.say("not issue 2")
            await soon(exchange.aborted.wait())
            rest = rig.background(read_through(reader, b"[DONE]"))
            (await rig.model.request()).text("Right.").finish()
            events = [line[6:] for line in (await rest).split(b"\n") if line.startswith(b"data: {")]
        deltas = [choice["delta"] for event in events for choice in json.loads(event)["choices"]]
        shown = "".join(delta.get("content") or "" for delta in deltas)

        rig.agent.messages = [*CHAT["messages"], {"role": "assistant", "content": shown}]
        rig.agent.hear("Go on.")
        _, later = await rig.agent.ask()
        assert later.messages[-2]["content"][:20] == "Right."
