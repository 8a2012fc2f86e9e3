"""Messages and Responses on real SGLang. These routes take no grammar, so the words are its own."""

import pytest

from tests.support.clients import MessagesClient, ResponsesClient

STORY = "Write a very long story about a dog."


@pytest.fixture(params=[MessagesClient, ResponsesClient])
async def client(request, start, sglang, monkeypatch):
    # On a busy CPU, the usage of an aborted request may take more than the usual second to come.
    monkeypatch.setattr("revise_proxy.models.generation._ABORT_ROUNDS", 40)
    monkeypatch.setattr(request.param, "thinks", False)
    await sglang.idle()
    return request.param(await start(replicas=0, model={"replicas": [sglang.url]}), STORY)


def up_to(tokens, client):
    limit = "max_tokens" if client.route == "messages" else "max_output_tokens"
    return {limit: tokens, "tools": [], "extra_body": {"temperature": 0}}


async def model_attempts(rig):
    await rig.proxy.registry.services.pool.aborts_done()
    return [attempt for attempt in (await rig.view())["attempts"] if attempt["kind"] == "model"]


@pytest.mark.parametrize("stream", [True, False])
async def test_the_official_client_gets_what_it_would_get_directly(client, sglang, stream):
    direct = type(client)(client.rig, STORY, url=sglang.url)
    wanted = await direct.send(stream, **up_to(12, direct)).end()
    got = await client.send(stream, **up_to(12, client)).end()
    assert got.text == wanted.text != ""
    for name in ("stop_reason", "status"):
        assert got.whole.get(name) == wanted.whole.get(name)
    assert got.whole["usage"]["output_tokens"] == wanted.whole["usage"]["output_tokens"]


async def test_a_stop_aborts_by_the_routes_own_id(client, sglang, record_property):
    aborts = await sglang.metric("num_aborted_requests_total")
    answer = client.send(**up_to(600, client))
    await answer.until(lambda: len(answer.text) > 10)
    await client.rig.revise(op="cancel")
    at_the_cut = await sglang.decoded()
    assert "Stopped" in (await answer.end()).text
    [cut] = await model_attempts(client.rig)
    await sglang.idle()

    record_property("tokens after the cut", wasted := await sglang.decoded() - at_the_cut)
    assert wasted < 50  # of 600
    assert await sglang.metric("num_aborted_requests_total") > aborts
    # A closed connection would also stop it, but only an abort is answered with the usage.
    assert cut["abort"] == "sent"
    assert 0 < cut["usage"]["completion_tokens"] < 100
    assert cut["usage"]["prompt_tokens"] > 0


async def test_a_splice_and_the_next_request_hit_the_cache(client, sglang):
    answer = client.send(**up_to(60, client))
    await answer.until(lambda: len(answer.text) > 10)
    await client.rig.say("Make it a cat.")
    outcome = await answer.end()
    stale, _, rest = outcome.text.partition("\n\n[revise-proxy]")
    assert stale
    assert rest.partition("\n\n")[2]

    client.hear("Go on.")
    await client.send(**up_to(4, client)).end()
    _, retry, later = (attempt["usage"] for attempt in await model_attempts(client.rig))
    usage = outcome.whole["usage"]
    assert usage["input_tokens"] + usage.get("cache_read_input_tokens", 0) == retry["prompt_tokens"]
    # Only the end of the prompt, which opens the model's turn, differs in the retry.
    direct = type(client)(client.rig, STORY, url=sglang.url)
    cut = (await direct.send(**up_to(12, direct)).end()).whole["usage"]
    cut_prompt = cut["input_tokens"] + cut.get("cache_read_input_tokens", 0)
    assert retry["cached_tokens"] >= cut_prompt - 8
    assert later["cached_tokens"] >= retry["prompt_tokens"] - 1
