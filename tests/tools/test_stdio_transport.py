"""JSON-RPC with a child that writes exactly what the test tells it to."""

import sys
from contextlib import asynccontextmanager

import anyio
import pytest

from revise_proxy.config.server import ServerConfig
from revise_proxy.tools.errors import Lost, NotSent, RpcError
from revise_proxy.tools.stdio_transport import open_stdio
from revise_proxy.tools.transport import Handlers, RequestOptions
from tests.support.web import soon

OPTIONS = RequestOptions("2025-11-25", stateless=False)
PUPPET = """
import json, os, signal, sys
heard = []
for message in map(json.loads, sys.stdin):
    params = message.get("params", {})
    if message.get("method") == "heard":
        params = {"say": [{"id": message["id"], "result": {"heard": [*heard]}}]}
    if message.get("method") == "hang up":
        os.close(0)
    heard.append(message)
    lines = [json.dumps({"jsonrpc": "2.0"} | each) for each in params.get("say", ())]
    os.write(1, os.linesep.join([*lines, ""]).encode())
    if message.get("method") in ("hang up", "freeze"):
        signal.pause()
"""


@pytest.fixture(params=[True, False], ids=["uvloop", "asyncio"])
def anyio_backend(request):
    return "asyncio", {"use_uvloop": request.param}


@pytest.fixture
def puppet(tmp_path, monkeypatch):
    async def ask(method, params):
        raise RpcError(7, "No.", {"asked": method})

    @asynccontextmanager
    async def puppet(on_notification=lambda method, params: None):
        config = ServerConfig(command=sys.executable, args=["-ISc", PUPPET])
        async with open_stdio("s", config, tmp_path, Handlers(ask, on_notification)) as transport:
            yield transport

    monkeypatch.setattr("revise_proxy.tools.process._GRACE_SECONDS", 0.1)
    return puppet


def saying(transport, *messages, method="say"):
    return soon(transport.request(method, {"say": messages}, OPTIONS))


async def heard(transport):
    return (await soon(transport.request("heard", {}, OPTIONS)))["heard"]


async def test_a_result_does_not_overtake_what_came_before_it(puppet):
    told = []
    async with puppet(lambda method, params: told.append(method)) as transport:
        await saying(transport, {"method": "a"}, {"method": "b"}, {"id": 1, "result": {}})
        assert told == ["a", "b"]


async def test_an_id_may_come_back_as_text_and_only_its_first_answer_counts(puppet):
    answers = [{"id": its_id, "result": {"n": n}} for n, its_id in enumerate([9, None, "1", 1])]
    async with puppet() as transport:
        assert await saying(transport, *answers) == {"n": 2}


async def test_a_line_that_answers_nothing_does_not_end_a_request(puppet):
    answer = {"id": 1, "result": {"real": True}, "error": None}
    async with puppet() as transport:
        assert await saying(transport, {"id": 1}, {"id": 1, "method": 5}, answer) == {"real": True}


@pytest.mark.parametrize(
    ("answer", "raised"),
    [
        ({"error": {"code": 1, "message": "No."}}, RpcError),
        ({"error": {"code": "1", "message": "No."}}, RpcError),
        ({"error": {"code": 1.0, "message": "No."}, "result": {}}, RpcError),
        ({"error": "No.", "result": {}}, Lost),
        ({"error": {"code": -32000, "message": "Connection closed"}}, Lost),
        ({"error": "No."}, Lost),
        ({"result": None}, Lost),
    ],
)
async def test_only_a_plain_error_counts_as_a_refusal(puppet, answer, raised):
    async with puppet() as transport:
        with pytest.raises(raised):
            await saying(transport, {"id": 1} | answer)


@pytest.mark.parametrize("cancellable", [True, False])
async def test_a_request_that_times_out_is_lost_and_withdrawn(puppet, cancellable):
    async with puppet() as transport:
        with pytest.raises(Lost, match="`timeout:`"):
            await transport.request(
                "wait", {}, OPTIONS._replace(seconds=0.001, cancellable=cancellable)
            )
        withdrawn = [message["params"] for message in (await heard(transport))[1:]]
        assert withdrawn == [{"requestId": 1}] * cancellable


async def test_a_request_that_is_cancelled_beforehand_is_never_sent(puppet):
    async with puppet() as transport:
        with anyio.CancelScope() as scope:
            scope.cancel()
            await transport.request("write", {}, OPTIONS)
        assert await heard(transport) == []


async def test_a_question_is_answered_with_the_clients_own_error(puppet):
    async with puppet() as transport:
        await saying(transport, {"id": 1, "method": "roots/list"}, {"id": 1, "result": {}})
        error = {"code": 7, "message": "No.", "data": {"asked": "roots/list"}}
        assert (await heard(transport))[1] == {"jsonrpc": "2.0", "id": 1, "error": error}


async def test_input_does_not_pile_up_for_a_server_that_has_stopped_reading(puppet, monkeypatch):
    monkeypatch.setattr("revise_proxy.tools.stdio_transport._MOST_UNREAD_BYTES", 2**20)
    async with puppet() as transport:
        await saying(transport, {"id": 1, "result": {}}, method="freeze")
        with pytest.raises(Lost):
            await transport.request("big", {"text": "x" * 2**22}, OPTIONS._replace(seconds=0.001))
        with pytest.raises(NotSent, match="stopped reading"):
            await saying(transport)


async def test_a_server_that_closes_its_input_is_given_up(puppet):
    async with puppet() as transport:
        await saying(transport, {"id": 1, "result": {}}, method="hang up")
        with pytest.raises(Lost, match="closed its input"):
            await saying(transport)
        assert transport.closed.is_set()


async def test_half_of_an_emoji_and_a_nan_can_be_sent_together(puppet):
    async with puppet() as transport:
        params = {"say": [{"id": 1, "result": {}}], "a": "\ud83d", "b": float("nan")}
        await soon(transport.request("say", params, OPTIONS))
        assert (await heard(transport))[0]["params"] == params | {"b": None}
