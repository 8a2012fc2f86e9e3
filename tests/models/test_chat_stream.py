"""With no correction, the official client assembles the same reply with the proxy as without."""

import json
from pathlib import Path

import openai
import pytest
from openai.lib.streaming.chat import ChatCompletionStreamState
from openai.types.chat import ChatCompletionChunk

from revise_proxy.models.chat import CHAT
from revise_proxy.wire.sse import EventTooLarge, SseEvent, SseParser


def stream_of(*deltas, separator="\n\n", prefix="data: "):
    chunks = [
        {
            "id": "x",
            "object": "chat.completion.chunk",
            "created": 1,
            "model": "m",
            "invented": "kept",
            "choices": [{"index": 0, "delta": delta, "finish_reason": reason}],
        }
        for delta, reason in deltas
    ]
    events = [*(json.dumps(chunk, ensure_ascii=False) for chunk in chunks), "[DONE]"]
    return (f": hello{separator}" + "".join(prefix + e + separator for e in events)).encode()


def call(arguments, index=0, **head):
    function = {"arguments": arguments} | ({"name": "f"} if head else {})
    return {"tool_calls": [{"index": index, "function": function, **head}]}


AWKWARD = [
    ({"role": "assistant", "reasoning_content": "hm\u2028"}, None),
    ({"content": "é界🙂\u0085", "invented": "a"}, None),
    ({"content": "with a call"} | call('{"a": "é', id="c1", type="function"), None),
    (call("{}", 1, id="c2", type="function"), None),
    ({"content": " after", "invented": "b"}, None),
    ({"content": "!"} | call('界🙂"}'), "tool_calls"),
]
# The captures are of real SGLang servers, of the versions in their names.
STREAMS = {
    file.stem: file.read_bytes() for file in sorted(Path(__file__).parent.glob("captures/*.sse"))
} | {
    "awkward": stream_of(*AWKWARD),
    "crlf": stream_of(*AWKWARD, separator="\r\n\r\n", prefix="data:"),
    "cr": stream_of(*AWKWARD, separator="\r\r"),
    "one chunk": stream_of(
        ({"role": "assistant", "content": "Hi"} | call("{}", id="c"), "tool_calls")
    ),
}
REQUEST = {"model": "m", "messages": [{"role": "user", "content": "Hi"}]}
STREAMED = REQUEST | {"stream": True, "stream_options": {"include_usage": True}}


def assembled(chunks):
    state = ChatCompletionStreamState()
    for chunk in chunks:
        state.handle_chunk(chunk)
    return state.current_completion_snapshot.model_dump(exclude_none=True)


def by_the_official_client(stream):
    events = openai._streaming.SSEDecoder().iter_bytes(iter([stream]))
    return assembled(
        ChatCompletionChunk.construct(**e.json()) for e in events if e.data != "[DONE]"
    )


def relayed(pieces, request=STREAMED):
    response, parser = CHAT.parse(request).response(), SseParser()
    response.begin_leg()
    sent = [response.feed(event) for piece in pieces for event in parser.feed(piece)]
    response.reply()
    return b"".join(sent) + response.finish()


@pytest.mark.parametrize("name", STREAMS)
def test_wherever_the_stream_is_cut(name):
    stream = STREAMS[name]
    whole = relayed([stream])
    assert by_the_official_client(whole) == by_the_official_client(stream)
    for cut in range(1, len(stream)):
        assert relayed([stream[:cut], stream[cut:]]) == whole, cut
    assert relayed(bytes([byte]) for byte in stream) == whole


@pytest.mark.parametrize("name", STREAMS)
async def test_over_real_sockets_a_byte_at_a_time(rig, name):
    async def through(client):
        asking = rig.background(client.chat.completions.create(**STREAMED))
        exchange = await rig.model.request()
        for byte in STREAMS[name]:
            exchange.raw(bytes([byte]))
        exchange.end()
        return assembled([chunk async for chunk in await asking])

    direct = rig.agent.openai.with_options(base_url=f"{rig.model.url}/v1")
    assert await through(rig.agent.openai) == await through(direct)


@pytest.mark.parametrize("name", STREAMS)
def test_a_client_that_does_not_stream_gets_the_same_reply_whole(name):
    whole = json.loads(relayed([STREAMS[name]], REQUEST))
    completion = openai.types.chat.ChatCompletion.construct(**whole).model_dump(exclude_none=True)
    streamed = by_the_official_client(STREAMS[name])
    assert (completion["id"], completion.get("usage")) == (streamed["id"], streamed.get("usage"))
    assert completion["choices"][0].items() >= streamed["choices"][0].items()


def test_calls_that_all_have_index_zero_stay_apart():
    stream = stream_of((call("{", id="a"), None), (call("}"), None), (call("{}", id="b"), "stop"))
    calls = json.loads(relayed([stream], REQUEST))["choices"][0]["message"]["tool_calls"]
    assert [(c["id"], c["function"]["arguments"]) for c in calls] == [("a", "{}"), ("b", "{}")]


def test_no_call_leaves_before_the_end():
    response = CHAT.parse(STREAMED).response()
    response.begin_leg()
    early = b"".join(map(response.feed, SseParser().feed(STREAMS["awkward"])))
    assert b"with a call" in early
    assert b"tool_calls" not in early


def test_an_event_may_span_lines_but_not_grow_without_end():
    event = SseEvent(b"one\ntwo", b"name")
    assert SseParser().feed(b"\xef\xbb\xbf" + event.encode()) == [event]
    with pytest.raises(EventTooLarge):
        SseParser().feed(b"data: " + b"x" * 2**25)
