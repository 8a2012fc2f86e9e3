"""Edited histories stay valid at strict vendors. A request that is not fails the test."""

import json

import pytest

from revise_proxy.models.apis import APIS
from revise_proxy.models.codec import Edits, ToolCall
from revise_proxy.models.own_calls import repeat_of
from tests.support.clients import ChatClient, MessagesClient, ResponsesClient
from tests.support.model import refusals
from tests.support.streams import HI
from tests.support.vendors import chat

SEARCH = {"id": "srvtoolu_1", "name": "web_search", "input": {"query": "q"}}


async def step(client, **fields):
    answer, exchange = await client.ask(**fields)
    exchange.reasoning("First thought", "first").call("comment", id=1, body="x").finish()
    await client.run(await answer.end())


async def splice(client, **fields):
    """A correction cuts a thought short. Returns the request that follows it."""
    answer, stale = await client.ask(**fields)
    stale.reasoning("Stale thought", "stale").text("Stale words")
    await answer.shows("Stale words")
    await client.rig.say("not issue 2")
    fresh = await client.rig.model.request()
    fresh.reasoning("Fresh thought", "fresh").text("Fresh words").finish()
    await answer.end()
    return fresh


@pytest.mark.parametrize(
    "model", ["deepseek-v4", "kimi-k2", "gemini-3", "mistral-large", "anthropic/claude", "gemma-3"]
)
async def test_each_edit_at_each_chat_vendor(start, model):
    rig = await start(model={"corrections": "inline" if model == "gemma-3" else "auto"})
    rig.model.owner, client = "vendor", ChatClient(rig)
    await step(client, model=model)
    answer, stale = await client.ask(model=model)
    stale.reasoning("Stale thought", "stale").text("Stale words")
    await answer.shows("Stale words")
    await rig.say("be brief")
    (await rig.model.review()).keep_all()
    rig.tracker.hold("comment").fail()
    (await rig.model.request()).reasoning("Fresh thought", "fresh").text("Done.").finish()
    (await rig.model.request()).reasoning("Last thought", "last").text("It failed.").finish()
    await answer.end()

    client.hear("Try again.")
    answer, stopped = await client.ask(model=model)
    await rig.revise(op="cancel")
    await answer.end()
    client.hear("Go on.")
    _, last = await client.ask(model=model)
    assert "Stale thought" not in json.dumps(last.body)
    assert "Last thought" in json.dumps(last.body)
    assert last.messages[: len(stopped.messages)] == stopped.messages


@pytest.mark.parametrize("model", ["deepseek-v4", "kimi-k2", "gemini-3", "mistral-large"])
def test_a_call_of_the_proxys_own_at_each_chat_vendor(model):
    def made(call_id, **fields):
        call = {"id": call_id, "type": "function", "function": {"name": "bash", "arguments": "{}"}}
        reply = {"role": "assistant", "content": None, "tool_calls": [call | fields]}
        return [reply, {"role": "tool", "tool_call_id": call_id, "content": "ok"}]

    earlier = made("000000001", extra_content={"google": {"thought_signature": "s"}})
    earlier[0]["reasoning_content"] = "Hm."
    ours = made(repeat_of(ToolCall("old", "bash", {})).id)
    body, issued = (
        {"model": model, "messages": HI + earlier + ours},
        [chat.Signed("000000001", "s")],
    )
    assert bool([*chat.faults(body, issued)]) == (model != "mistral-large")
    assert not [*chat.faults(APIS["chat/completions"].parse(body).edited(Edits()), issued)]


async def test_an_unfinished_signed_thought_never_leaves_in_a_chat_stream(rig):
    client = ChatClient(rig)
    answer, stale = await client.ask(model="anthropic/claude")
    stale.text("Stale words").reasoning("Stale thought")
    await answer.shows("Stale words")
    await rig.say("not issue 2")
    (await rig.model.request()).reasoning("Fresh thought", "fresh").text("Done.").finish()
    await answer.end()
    assert "Stale thought" not in json.dumps(answer.events)
    assert "Fresh thought" in json.dumps(client.history)


@pytest.mark.parametrize("ending", ["splice", "stop"])
@pytest.mark.parametrize("client_type", [MessagesClient, ResponsesClient])
async def test_a_thought_flows_as_it_comes_and_a_cut_leaves_none_of_it(rig, client, ending):
    answer, stale = await client.ask()
    stale.begin_to_think("Half a thought")
    await answer.until(lambda: "Half a thought" in json.dumps(answer.events))
    if ending == "splice":
        await rig.say("not issue 2")
        (await rig.model.request()).text("Done.").finish()
    else:
        await rig.revise(op="cancel")
    await answer.end()
    client.hear("Go on.")
    _, later = await client.ask()
    assert "Half a thought" not in json.dumps(later.body)


@pytest.mark.parametrize("paused", [False, True], ids=["beside a call", "paused"])
async def test_a_correction_while_a_server_tool_lacks_its_result(rig, paused):
    client = MessagesClient(rig)
    answer, exchange = await client.ask()
    exchange.begin("server_tool_use", **SEARCH)
    exchange.finish("pause_turn") if paused else exchange.call("get_issue", id=1).finish()
    if (outcome := await answer.end()).calls:
        await client.run(outcome)
    await rig.say("only this year's")
    answer, corrected = await client.ask()
    assert "only this year's" in json.dumps(corrected.messages[-1])
    assert "web_search_tool_result_error" in json.dumps(corrected.messages[-2])
    corrected.text("Done.").finish()
    await answer.end()
    client.hear("Go on.")
    _, later = await client.ask()
    assert later.messages[: len(corrected.messages)] == corrected.messages


async def test_a_paused_turn_goes_back_unchanged(rig):
    client = MessagesClient(rig)
    answer, exchange = await client.ask()
    exchange.begin("server_tool_use", **SEARCH).finish("pause_turn")
    await answer.end()
    _, resumed = await client.ask()
    assert resumed.messages == client.history


@pytest.mark.parametrize(
    ("client_type", "route"),
    [
        (MessagesClient, "count_tokens"),
        (ResponsesClient, "input_tokens"),
        (ResponsesClient, "compact"),
    ],
)
async def test_other_routes_get_the_edited_history(rig, client, route):
    await splice(client)
    client.hear("Go on.")
    answer = await rig.http.post(f"{client.endpoint}/{route}", json=client.request())
    assert answer.status_code == 200
    [body] = rig.model.histories
    assert "not issue 2" in json.dumps(body)
    assert "Stale thought" not in json.dumps(body)
    assert "stream" not in body


@pytest.mark.parametrize("parent", ["in memory", "stored"])
async def test_a_fork_gets_the_edits_of_its_parent(rig, client, parent):
    fresh = await splice(client)
    if parent == "stored":
        await rig.sweep()
    client.url = f"{rig.url}/s/fork"
    for task in ("Go on.", "And more."):
        client.hear(task)
        answer, forked = await client.ask()
        assert forked.messages[: len(fresh.messages)] == fresh.messages
        assert "Stale thought" not in json.dumps(forked.body)
        forked.text("Done.").finish()
        await answer.end()
    assert (await rig.view("fork"))["revisions"] == []


async def test_a_chat_that_only_opens_alike_is_no_fork(rig):
    await splice(MessagesClient(rig))
    other = MessagesClient(rig, url=f"{rig.url}/s/other")
    other.history.append({"role": "assistant", "content": "Which issues?"})
    other.hear("The new ones.")
    _, request = await other.ask()
    assert request.messages == other.history


async def test_without_the_proxy_an_edited_history_is_refused(rig):
    """The limit that the manual states, and proof that the scripted model checks signatures."""
    client = MessagesClient(rig)
    await splice(client)
    client.url = rig.model.url
    client.hear("Go on.")
    with pytest.raises(client.errors.BadRequestError):
        await client.send().end()
    assert "'Fresh thought' is bound to a different conversation" in refusals.pop()
