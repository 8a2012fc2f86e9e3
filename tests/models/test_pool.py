"""Placement, failover, aborts and credentials."""

import socket

import openai
import pytest

from revise_proxy.models import connections, generation, pool
from tests.support.agent import Agent
from tests.support.rig import read
from tests.support.web import soon

QUEUE_FULL = {"object": "error", "message": "The request queue is full.", "code": 503}


@pytest.fixture
def dead_url():
    with socket.socket() as bound:  # bound but not listening, so nothing else can take the port
        bound.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{bound.getsockname()[1]}"


async def test_new_sessions_go_to_the_least_loaded_replica_and_stay_there(start):
    rig = await start(replicas=2)
    first, second = rig.models
    for name, replica in [("default", first), ("b", second), ("c", first), ("d", second)]:
        Agent(rig, session=name).send()
        await replica.request()
    Agent(rig, session="c").send()
    await first.request()
    await rig.say("not issue 2")
    assert "not issue 2" in (await first.request()).prompt
    assert len(second.exchanges) == 2


@pytest.mark.parametrize(
    "fail",
    [
        lambda exchange: exchange.reset(),
        lambda exchange: exchange.respond(503, QUEUE_FULL),
        lambda exchange: exchange.event(error=QUEUE_FULL),
    ],
)
async def test_a_failure_before_the_first_byte_moves_the_session_to_another_replica(start, fail):
    rig = await start(replicas=2)
    answer, exchange = await rig.agent.ask()
    fail(exchange)
    (await rig.models[1].request()).text("Hello").finish()
    assert (await answer.end())["content"] == "Hello"
    assert (await rig.view())["replica"] == rig.models[1].url


async def test_a_failure_after_the_first_byte_is_an_error_and_releases_no_call(start):
    rig = await start(replicas=2)
    answer, exchange = await rig.agent.ask()
    exchange.call("comment", id=1).text("Hel")
    await answer.shows("Hel")
    exchange.reset()
    with pytest.raises(openai.APIError, match="broke off"):
        await answer.end()
    assert not any(chunk.choices[0].delta.tool_calls for chunk in answer.chunks)
    assert rig.models[1].exchanges == []


async def test_an_unhealthy_replica_is_avoided_until_it_recovers(start):
    rig = await start(replicas=2)
    check_health = rig.proxy.registry.services.pool.check_health
    rig.models[0].health_status = 503
    await check_health()
    rig.agent.send()
    await rig.models[1].request()
    rig.models[0].health_status = 200
    await check_health()
    Agent(rig, session="b").send()
    await rig.models[0].request()
    assert [len(replica.exchanges) for replica in rig.models] == [1, 1]


async def test_with_no_replica_up_the_error_names_it(start, dead_url):
    rig = await start(model={"replicas": [dead_url]})
    with pytest.raises(openai.InternalServerError, match=dead_url):
        await rig.agent.send().end()


async def test_an_upstream_error_passes_as_it_is(rig):
    answer, exchange = await rig.agent.ask()
    exchange.respond(429, QUEUE_FULL, **{"retry-after": "7"})
    with pytest.raises(openai.RateLimitError) as raised:
        await answer.end()
    assert (raised.value.response.json(), raised.value.response.headers["retry-after"]) == (
        QUEUE_FULL,
        "7",
    )


async def test_usage_of_an_odd_shape_counts_as_none(rig):
    answer, exchange = await rig.agent.ask()
    exchange.text("Hi").delta("stop")
    exchange.event(choices=[], usage={"prompt_tokens": "3", "prompt_tokens_details": [1]})
    exchange.end()
    await answer.end()
    assert set((await rig.view())["attempts"][0]["usage"].values()) == {0}


async def test_our_key_never_goes_upstream_but_the_clients_own_does(rig):
    _, ours = await rig.agent.ask()
    assert rig.keys.agent not in str(ours.headers)
    headers = {"x_revise_key": rig.keys.agent, "x_override_rid": "r", "x_custom": "1"}
    _, theirs = await Agent(rig, Authorization="Bearer theirs", **headers).ask()
    assert (theirs.headers["authorization"], theirs.headers["x-custom"]) == ("Bearer theirs", "1")
    assert not {"x-revise-key", "x-override-rid"} & {name.lower() for name in theirs.headers}


async def test_configured_keys_are_used_and_the_abort_takes_the_admins(start):
    rig = await start(model={"api_key": "plain", "admin_key": "admin"})
    _, exchange = await rig.agent.ask()
    await rig.say("stop that")
    await soon(exchange.aborted.wait())
    assert (exchange.headers["authorization"], rig.model.aborts[0][1]) == (
        "Bearer plain",
        "Bearer admin",
    )


async def test_a_server_that_answers_in_one_piece_is_relayed_too(start):
    rig = await start(model={"kind": "generic"})
    answer, exchange = await rig.agent.ask()
    message = {"role": "assistant", "content": "Hi"}
    exchange.respond(
        200, {"id": "x", "choices": [{"index": 0, "message": message, "finish_reason": "stop"}]}
    )
    assert await answer.end() == message


class TestABodyThatOutlastsItsLastEvent:
    async def answered(self, rig):
        answer, exchange = await rig.agent.ask()
        exchange.text("Hello").finish()
        exchange.raw(exchange.written())  # all but the body's end
        assert (await answer.end())["content"] == "Hello"
        return exchange

    @pytest.mark.parametrize("ending", ["end", "reset"])
    async def test_leaves_its_connection_to_the_next_request_if_it_ends_well(
        self, start, monkeypatch, ending
    ):
        monkeypatch.setattr(connections, "_IDLE_SOCKET_SECONDS", 3600)
        monkeypatch.setattr(generation, "_BODY_END_SECONDS", 3600)
        first = await self.answered(rig := await start())
        getattr(first, ending)()
        await soon(first.closed.wait())
        await rig.view()  # a round trip, in which the end is read
        second = await self.answered(rig)
        assert (second.connection is first.connection) is (ending == "end")

    async def test_is_closed_if_it_never_ends(self, rig, monkeypatch):
        monkeypatch.setattr(generation, "_BODY_END_SECONDS", 0.01)
        await soon((await self.answered(rig)).closed.wait())
        assert rig.model.aborts == []


@pytest.mark.parametrize("resets", [1, 2])
async def test_a_request_on_a_kept_connection_that_fails_is_sent_once_more(
    start, monkeypatch, resets
):
    monkeypatch.setattr(connections, "_IDLE_SOCKET_SECONDS", 3600)
    rig = await start(replicas=2)
    await rig.agent.step(read(1))
    answer, exchange = await rig.agent.ask()
    assert exchange.connection is rig.model.exchanges[0].connection
    for replica in rig.models[:resets]:
        exchange.reset()
        exchange = await replica.request()
    exchange.text("Hello").finish()
    assert (await answer.end())["content"] == "Hello"
    assert (await rig.view())["replica"] == replica.url


async def test_other_model_routes_pass_through(rig):
    assert [model.id async for model in rig.agent.openai.models.list(extra_query={"a": "b"})] == [
        "m"
    ]
    assert rig.model.others[0][:2] == ("GET", "/v1/models?a=b")


async def test_an_abort_leaves_before_the_request_that_replaces_it(rig, monkeypatch):
    def noting(name):
        async def noted(*arguments):
            steps.append(name)
            return await method(*arguments)

        method = getattr(pool.Generation, name)
        monkeypatch.setattr(pool.Generation, name, noted)

    await rig.agent.ask()
    steps = []
    noting("start")
    noting("abort")
    await rig.say("not issue 2")
    await rig.model.request()
    assert steps == ["abort", "start"]
