"""Streams that bend the format, but that the official clients read. They pass through the proxy."""

import json
import re

import pytest

from revise_proxy.models.codec import Ending
from tests.support.streams import (
    assembled,
    events_in,
    feed_leg,
    payloads_in,
    relayed,
    response_for,
    script,
)

CHAT = "chat/completions"
AZURE = {"id": "", "object": "", "created": 0, "model": ""}
SAFE = {"content_filter_results": {"hate": {"severity": "safe"}}}


def answer(api, between=b""):
    exchange = script(api).text("Hel")
    exchange.raw(between)
    exchange.text("lo").finish()
    return exchange.written()


def without(api, text):
    events = (event.encode() for event in events_in(answer(api)))
    return b"".join(event for event in events if text not in event)


def data(**payload):
    return f"data: {json.dumps(payload)}\n\n".encode()


def from_azure():
    verdict = data(**AZURE, choices=[{"index": 0, "finish_reason": None} | SAFE])
    stream = answer(CHAT, verdict).replace(b"data: [DONE]", verdict + b"data: [DONE]")
    return data(**AZURE, choices=[], prompt_filter_results=[{"prompt_index": 0}]) + stream


SHAPES = {
    "Azure's content filter": (CHAT, from_azure()),
    "a comment": (CHAT, answer(CHAT, b": OPENROUTER PROCESSING\n\n")),
    "an empty chunk": (CHAT, answer(CHAT, data())),
    "null choices": (CHAT, answer(CHAT, data(choices=None, error=None))),
    "no [DONE]": (CHAT, without(CHAT, b"[DONE]")),
    "text after [DONE]": (CHAT, answer(CHAT) + b"data: bye\n\n"),
    "an empty reason": (CHAT, answer(CHAT).replace(b'reason": null', b'reason": ""')),
    "null calls": (CHAT, answer(CHAT).replace(b'"content"', b'"tool_calls": null, "content"')),
    "no calls": (CHAT, answer(CHAT).replace(b'"content"', b'"tool_calls": [], "content"')),
    "a ping of plain text": ("messages", answer("messages", b"event: ping\ndata: 12:00\n\n")),
    "a ping first": ("messages", b"event: ping\ndata: {}\n\n" + answer("messages")),
    "an empty event": ("messages", answer("messages", data())),
    "no block stop": ("messages", without("messages", b"content_block_stop")),
    "no message stop": ("messages", without("messages", b"message_stop")),
    "[DONE] after a message": ("messages", answer("messages") + b"data: [DONE]\n\n"),
    "a keep-alive event": ("responses", answer("responses", data(type="keepalive"))),
    "no sequence numbers": ("responses", answer("responses").replace(b"sequence_number", b"n")),
    "no event names": ("responses", answer("responses").replace(b"event: ", b": ")),
    "no item done": ("responses", without("responses", b"output_item.done")),
    "[DONE] after a response": ("responses", answer("responses") + b"data: [DONE]\n\n"),
}


def text_of(whole):
    if "choices" in whole:
        return whole["choices"][0]["message"]["content"]
    return (whole.get("output") or [whole])[0]["content"][0]["text"]


@pytest.mark.parametrize("shape", SHAPES)
def test_what_the_official_client_reads_directly_is_a_final_answer(shape):
    api, stream = SHAPES[shape]
    assert text_of(assembled(api, stream)) == "Hello"
    for streams in (True, False):
        response, sent = response_for(api, streams), b""
        for event in events_in(stream):
            sent += b"" if response.complete else response.feed(event)
        assert response.reply().ending is Ending.ANSWERED
        sent += response.finish()
        assert text_of(assembled(api, sent) if streams else json.loads(sent)) == "Hello"


def test_events_that_llama_cpp_leaves_unnumbered_get_their_numbers():
    stream = answer("responses")
    bare = re.sub(rb'"(content_index|output_index|sequence_number)": \d+, ', b"", stream)
    assert b"_index" not in bare
    assert payloads_in(relayed("responses", [bare])) == payloads_in(stream)


def test_what_every_chunk_repeats_is_not_joined_up():
    whole = json.loads(relayed(CHAT, [from_azure()], stream=False))
    assert (whole["id"], whole["model"], whole["created"]) == ("x", "m", 1)
    assert SAFE.items() <= whole["choices"][0].items()


def test_log_probabilities_are_joined_up():
    exchange = script(CHAT)
    for token in "ab":
        scores = {"content": [{"token": token}]}
        exchange.event(choices=[{"index": 0, "delta": {"content": token}, "logprobs": scores}])
    exchange.finish()
    [choice] = json.loads(relayed(CHAT, [exchange.written()], stream=False))["choices"]
    assert choice["logprobs"] == {"content": [{"token": "a"}, {"token": "b"}]}


@pytest.mark.parametrize(
    "kind", ["compaction", "reasoning_deadline", "current_time_reminder", "configuration_update"]
)
def test_text_after_a_note_of_the_hosts_still_flows(kind):
    note = {"id": "n", "type": kind}
    exchange = script("responses").begin(note).done(note).text("Hello")
    sent = feed_leg(response_for("responses"), events_in(exchange.written()))
    assert payloads_in(sent)[-1]["delta"] == "Hello"
