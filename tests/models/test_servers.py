"""What differs between model servers: their kind, their URLs, and the fields that they refuse."""

import json

import openai
import pytest
from aiohttp import web

from revise_proxy.models.replicas import Replica
from tests.support.agent import Agent
from tests.support.web import soon


async def answered(agent, stream=True):
    answer, exchange = await agent.ask(stream)
    exchange.text("Hi").finish()
    await answer.end()
    return exchange


@pytest.mark.parametrize(
    ("owner", "status", "kind", "has_id"),
    [
        ("sglang", 200, None, True),
        ("openai", 200, None, False),
        ("sglang", 404, None, False),
        ("sglang", 200, "generic", False),
    ],
)
async def test_only_sglang_gets_its_ids(start, client_type, owner, status, kind, has_id):
    rig = await start(model={"kind": kind} if kind else {})
    rig.model.owner, rig.model.health_status = owner, status
    _, first = await client_type(rig).ask()
    await rig.say("stop that")
    second = await rig.model.request()
    await soon(first.closed.wait())
    assert (bool(first.rid), bool(second.rid), bool(rig.model.aborts)) == (has_id,) * 3
    assert len(rig.model.detections) == (kind is None)


async def test_a_key_that_cannot_list_models_is_not_tried_at_every_request(rig):
    def agent(key):
        return Agent(rig, x_revise_key=rig.keys.agent, Authorization=f"Bearer {key}")

    rig.model.health_status = 401
    assert [(await answered(agent("narrow"))).rid for _ in range(2)] == ["", ""]
    rig.model.health_status = 200
    assert (await answered(agent("wide"))).rid
    keys = [headers["authorization"] for *_, headers in rig.model.detections]
    assert keys == ["Bearer narrow", "Bearer wide"]


async def test_a_field_of_ours_that_a_server_refuses_is_left_out_from_then_on(start):
    rig = await start(model={"kind": "generic"})
    answer, refused = await rig.agent.ask(stream=False)
    assert "stream_options" in refused.body
    refused.respond(422, {"message": "Extra inputs are not permitted"})
    (again := await rig.model.request()).text("Hi").finish()
    assert (await answer.end())["content"] == "Hi"
    later = await answered(rig.agent, stream=False)
    assert "stream_options" not in again.body | later.body


async def test_a_request_that_is_refused_for_another_cause_keeps_its_error_and_its_usage(start):
    rig = await start(model={"kind": "generic"})
    answer = rig.agent.send(stream=False)
    for _ in range(2):
        (await rig.model.request()).respond(400, {"error": {"message": "Too long."}})
    with pytest.raises(openai.BadRequestError, match="Too long"):
        await answer.end()
    assert "stream_options" in (await answered(rig.agent, stream=False)).body


@pytest.mark.parametrize("label", ["application/json", "text/plain"])
async def test_a_stream_under_another_content_type(client, label):
    answer, exchange = await client.ask()
    exchange.text("Hi").finish()
    exchange.raw(web.Response(body=b"\n" + exchange.written(), content_type=label))
    assert (await answer.end()).text == "Hi"


async def test_one_json_answer_that_is_labelled_a_stream(rig):
    answer, exchange = await rig.agent.ask()
    message = {"role": "assistant", "content": "Hi"}
    exchange.raw(b"\n \n")
    exchange.raw(json.dumps({"choices": [{"index": 0, "message": message}]}).encode())
    exchange.end()
    assert await answer.end() == message


async def test_a_worker_of_a_disaggregated_sglang_is_named_with_the_fix(rig):
    answer, exchange = await rig.agent.ask()
    said = "Invalid request: Disaggregated request received without bootstrap room id."
    exchange.event(error={"message": said, "code": 400})
    with pytest.raises(openai.BadRequestError, match="list the router"):
        await answer.end()


@pytest.mark.parametrize(
    ("url", "wanted"),
    [
        ("http://v1.test", "http://v1.test/v1/models?api-version=2"),
        ("http://h/openai/v1/", "http://h/openai/v1/models?api-version=2"),
        ("http://h/openai/deployments/d", "http://h/openai/deployments/d/models?api-version=2"),
        ("http://h/openai?api-version=1", "http://h/openai/models?api-version=1"),
    ],
)
def test_a_version_is_added_only_to_a_url_that_has_none(url, wanted):
    assert Replica.at(url).url_of("models?api-version=2") == wanted


async def test_azure_gets_the_key_in_its_own_header(rig):
    url = f"{rig.model.url}/v1?api-version=1"
    rig.config["model"] = {"kind": "generic", "replicas": [url], "api_key": "secret"}
    await rig.restart()
    assert (await answered(rig.agent)).headers["api-key"] == "secret"


async def test_a_server_that_refuses_to_stream_gets_the_request_as_the_client_made_it(rig):
    rig.model.owner = "vendor"
    answer, refused = await rig.agent.ask(stream=False)
    refused.respond(400, {"error": {"message": "Your organization must be verified to stream."}})
    again, message = await rig.model.request(), {"role": "assistant", "content": "Hi"}
    assert not again.body.keys() & {"stream", "stream_options"}
    again.respond(200, {"choices": [{"index": 0, "message": message, "finish_reason": "stop"}]})
    assert await answer.end() == message
    assert (await answered(rig.agent, stream=True)).body["stream"]
