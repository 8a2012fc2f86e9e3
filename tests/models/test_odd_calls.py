"""However a server labels the pieces of a call, the client gets the call that the gate saw."""

import json

import pytest
from aiohttp import web

from tests.support.streams import assembled, calls_in, events_in, feed_leg, response_for, script
from tests.support.web import serving

CHAT = "chat/completions"
PUSH = {"command": "git push"}
HEAD, TAIL = '{"command": "git ', 'push"}'


def pieces(*each):
    """A chat reply from (index, id, name, arguments), where None leaves a field out."""
    exchange = script(CHAT)
    for index, id, name, arguments in each:
        function = {"name": name, "arguments": arguments}
        piece = {"index": index, "id": id, "function": {k: v for k, v in function.items() if v}}
        exchange.delta(tool_calls=[{k: v for k, v in piece.items() if v is not None}])
    return exchange


def input_at_the_start_and_in_deltas():
    exchange = script("messages").begin("tool_use", id="a", name="bash", input={"command": "ls"})
    return exchange.delta("input_json_delta", partial_json=HEAD + TAIL)


def input_only_at_the_start():
    return script("messages").begin("tool_use", id="a", name="bash", input=PUSH)


def input_after_the_stop():
    exchange = script("messages").begin("tool_use", id="a", name="bash", input={}).stop()
    return exchange.delta("input_json_delta", partial_json=HEAD + TAIL)


def call_in_the_start_event():
    exchange = script("messages")
    call = {"type": "tool_use", "id": "a", "name": "bash", "input": PUSH}
    exchange._begun = True
    return exchange.event("message_start", message={"id": "m", "content": [call], "usage": {}})


ITEM = {"id": "fc_1", "type": "function_call", "call_id": "a", "name": "bash"}


def item_that_changes():
    exchange = script("responses").begin(ITEM | {"call_id": "b", "name": "ls", "arguments": ""})
    exchange.about(ITEM, "function_call_arguments.delta", delta='{"command": "other"}')
    return exchange.done(ITEM | {"id": "fc_2", "arguments": HEAD + TAIL})


def arguments_only_in_deltas():
    exchange = script("responses").begin(ITEM | {"arguments": ""})
    return exchange.about(ITEM, "function_call_arguments.delta", delta=HEAD + TAIL).done(ITEM)


def message_that_becomes_a_call():
    exchange = script("responses").text("Hi")
    item, exchange._message = ITEM | {"id": exchange._message["id"]}, None
    return exchange.done(item | {"arguments": HEAD + TAIL})


ONE_PUSH = {
    "a new id": (CHAT, lambda: pieces((0, "a", "bash", HEAD), (0, "b", None, TAIL))),
    "a new id, and the name again": (
        CHAT,
        lambda: pieces((0, "a", "bash", ""), (0, "b", "bash", HEAD), (0, "c", "bash", TAIL)),
    ),
    "a new index": (CHAT, lambda: pieces((0, "a", "bash", HEAD), (1, "a", None, TAIL))),
    "no index": (CHAT, lambda: pieces((None, "a", "bash", HEAD), (None, None, None, TAIL))),
    "a first index of 1": (CHAT, lambda: pieces((1, "a", "bash", HEAD), (1, "", None, TAIL))),
    "a name in two": (CHAT, lambda: pieces((0, "a", "ba", ""), (0, None, "sh", HEAD + TAIL))),
    "two inputs": ("messages", input_at_the_start_and_in_deltas),
    "no deltas": ("messages", input_only_at_the_start),
    "late deltas": ("messages", input_after_the_stop),
    "in the start event": ("messages", call_in_the_start_event),
    "an item that changes": ("responses", item_that_changes),
    "only deltas": ("responses", arguments_only_in_deltas),
    "a message at first": ("responses", message_that_becomes_a_call),
}


def seen_and_sent(api, exchange, stream):
    exchange.finish()
    response = response_for(api, stream)
    early = feed_leg(response, events_in(exchange.written()))
    assert b"push" not in early
    seen = [(call.id, call.name, call.arguments) for call in response.reply().calls]
    sent = early + response.finish()
    assert b"other" not in sent
    return seen, calls_in(api, assembled(api, sent) if stream else json.loads(sent))


@pytest.mark.parametrize("stream", [True, False])
@pytest.mark.parametrize("shape", ONE_PUSH)
def test_a_call_stays_one_call(shape, stream):
    api, scripted = ONE_PUSH[shape]
    seen, sent = seen_and_sent(api, scripted(), stream)
    assert seen == sent == [("a", "bash", PUSH)]


@pytest.mark.parametrize("index", [0, None])
def test_calls_that_share_an_index_reach_the_client_apart(index):
    exchange = pieces(
        (index, "a", "bash", HEAD), (index, None, None, TAIL), (index, "b", "bash", "{}")
    )
    seen, sent = seen_and_sent(CHAT, exchange, stream=True)
    assert seen == sent == [("a", "bash", PUSH), ("b", "bash", {})]


@pytest.mark.parametrize("status", [307, 308])
async def test_the_proxy_follows_a_redirect_and_so_still_holds_the_reply(client, rig, status):
    pending, exchange = await client.ask()
    exchange.respond(status, {}, location=f"{exchange.path}?moved")
    moved = await rig.model.request()
    assert (moved.path, moved.body) == (f"{exchange.path}?moved", exchange.body)
    moved.call("comment", id=2)
    await rig.say("not issue 2")
    (await rig.model.request()).text("Done.").finish()
    assert (await pending.end()).calls == []


async def test_no_key_follows_a_redirect_to_another_server(start, client_type):
    rig = await start(model={"api_key": "secret"})
    pending, exchange = await client_type(rig).ask()
    async with serving(rig.model.handle) as elsewhere:
        exchange.respond(307, {}, location=elsewhere + exchange.path)
        moved = await rig.model.request()
        moved.text("Hi").finish()
        assert (await pending.end()).text == "Hi"
    assert "secret" in str(exchange.headers)
    assert "secret" not in str(moved.headers)


async def test_a_redirect_that_cannot_be_followed_names_no_address(client, rig):
    pending, exchange = await client.ask()
    exchange.output.put_nowait(web.Response(status=300, headers={"location": rig.model.url}))
    with pytest.raises(client.errors.APIStatusError) as refused:
        await pending.end()
    assert "location" not in refused.value.response.headers
