"""All three APIs on a real `llama-server`, which stands for any server that is not SGLang."""

import pytest

from tests.live.llama import running_llama
from tests.support.clients import CLIENTS, SCHEMA
from tests.support.rig import close

pytestmark = pytest.mark.xdist_group("llama")

STORY = "Write a very long story about a dog."


@pytest.fixture(scope="module")
def llama(tmp_path_factory):
    with running_llama(tmp_path_factory.mktemp("llama")) as server:
        yield server


@pytest.fixture(params=CLIENTS)
async def client(request, start, llama):
    await llama.idle()
    client = CLIENTS[request.param](await start(replicas=0, model={"replicas": [llama.url]}), STORY)
    client.thinks = False
    return client


def up_to(tokens, client):
    limit = "max_output_tokens" if client.route == "responses" else "max_tokens"
    return {limit: tokens, "tools": []}


async def test_the_official_client_gets_what_it_would_get_directly(client, llama):
    direct = type(client)(client.rig, STORY, url=llama.url)
    wanted = await direct.send(stream=False, **up_to(4, client)).end()
    for stream in (True, False):
        client.history[1:] = []
        assert (await client.send(stream, **up_to(4, client)).end()).text == wanted.text != ""
    assert not client.rig.proxy.registry.services.pool.is_sglang


async def test_a_staged_call_is_sent_by_a_whole_answer_and_not_by_a_cut_one(client):
    client.history.clear()
    client.hear("Close issue 2.")
    tool = {"name": "close", "parameters": SCHEMA | {"properties": {"id": {"enum": [2]}}}}
    tools = {
        "chat/completions": {"type": "function", "function": tool},
        "messages": {"name": "close", "input_schema": tool["parameters"]},
        "responses": {"type": "function"} | tool,
    }
    outcome = await client.send(**up_to(40, client) | {"tools": [tools[client.route]]}).end()
    assert [call[1:] for call in outcome.calls] == [close(2)]
    await client.run(outcome)

    client.hear("+ What is the capital of France? Answer in one word.")
    await client.send(**up_to(1, client)).end()
    assert await client.rig.effects() == {"e1": "staged"}
    client.hear("+ What is the capital of France? Answer in one word.")
    await client.send(**up_to(100, client)).end()
    assert client.rig.tracker.writes == [close(2)]


async def test_a_correction_is_spliced_in_and_a_stop_ends_the_decoding(client, llama):
    answer = client.send(**up_to(600, client), extra_body={"ignore_eos": True})
    await answer.until(lambda: answer.text)
    await client.rig.say("Make it a cat.")
    await answer.until(lambda: answer.text.partition("Make it a cat.")[2].partition("\n\n")[2])
    await client.rig.revise(op="cancel")
    assert "Stopped" in (await answer.end()).text
    await llama.idle()
    assert await llama.decoded() < 300

    client.hear("Go on.")
    assert (await client.send(**up_to(2, client)).end()).text
