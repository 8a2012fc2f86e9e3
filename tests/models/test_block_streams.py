"""Messages and Responses streams, plain, spliced and yielded, as the official clients read them."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from revise_proxy.models.apis import APIS
from revise_proxy.models.codec import NOTHING_LEFT, Edits, Ending, ModelError, ToolCall
from revise_proxy.wire.sse import SseEvent
from tests.support.streams import (
    AWKWARD,
    HI,
    REQUESTS,
    assembled,
    events_in,
    everything,
    feed_leg,
    payloads_in,
    relayed,
    reply_to,
    response_for,
    script,
)

pytestmark = pytest.mark.parametrize("api", REQUESTS)

CAPTURES = Path(__file__).parent / "captures"
BLOCKS = {"messages": "content", "responses": "output"}
HISTORY = {"messages": "messages", "responses": "input"}


def variants(api):
    escaped = everything(api, "plain")
    raw = escaped.replace(json.dumps(AWKWARD).encode(), f'"{AWKWARD}"'.encode())
    crlf = b": hello\r\n\r\n" + raw.replace(b"\n", b"\r\n").replace(b"data: ", b"data:")
    return {"escaped": escaped, "crlf": crlf}


def later_prompt(api, whole, cut):
    """What the model gets back of a response that the client has stored."""
    blocks = whole[BLOCKS[api]]
    stored = [{"role": "assistant", "content": blocks}] if api == "messages" else blocks
    prompt = APIS[api].parse(REQUESTS[api] | {HISTORY[api]: [*HI, *stored, *HI]})
    kept = prompt.edited(Edits(cuts={1: cut}))[HISTORY[api]][1:-1]
    return kept[0]["content"] if api == "messages" else kept


def is_a_cut_thought(item):
    return item["type"] == "reasoning" and item.get("status") == "incomplete"


def assert_well_formed(api, stream):
    events = payloads_in(stream)
    kinds = [event["type"] for event in events]
    start, index, opens, closes = {
        "messages": ("message_start", "index", "content_block_start", "content_block_stop"),
        "responses": (
            *("response.created", "output_index"),
            *("response.output_item.added", "response.output_item.done"),
        ),
    }[api]
    assert kinds.count(start) == 1
    output = events[-1].get("response", {}).get("output", [])
    cut_thoughts = [n for n, item in enumerate(output) if is_a_cut_thought(item)]
    brackets = [(e["type"], e[index]) for e in events if e["type"] in (opens, closes)]
    pairs = [(kind, n) for n in range(kinds.count(opens)) for kind in (opens, closes)]
    assert brackets == [(kind, n) for kind, n in pairs if kind == opens or n not in cut_thoughts]
    if api == "responses":
        assert [event["sequence_number"] for event in events] == list(range(len(events)))
        assert len({event["response"]["id"] for event in events if "response" in event}) == 1
        assert [item for item in output if not is_a_cut_thought(item)] == [
            e["item"] for e in events if e["type"] == closes
        ]
        for pair in (
            ("content_part.added", "content_part.done"),
            ("content_part.added", "output_text.done"),
        ):
            assert len({kinds.count(f"response.{kind}") for kind in pair}) == 1


@pytest.mark.parametrize("variant", ["escaped", "crlf"])
def test_the_client_gets_every_event_as_it_came(api, variant):
    stream = variants(api)[variant]
    proxied = relayed(api, [stream])
    assert payloads_in(proxied) == payloads_in(stream)
    assert assembled(api, proxied) == assembled(api, stream)


def test_wherever_the_stream_is_cut(api):
    exchange = script(api).text(AWKWARD).call("f", a=AWKWARD)
    exchange.finish()
    stream = exchange.written().replace(json.dumps(AWKWARD).encode(), f'"{AWKWARD}"'.encode())
    stream = stream.replace(b"\n", b"\r\n")
    whole = relayed(api, [stream])
    assert assembled(api, whole) == assembled(api, stream)
    for cut in range(1, len(stream)):
        assert relayed(api, [stream[:cut], stream[cut:]]) == whole, cut
    assert relayed(api, (bytes([byte]) for byte in stream)) == whole


def test_what_real_sglang_sent(api):
    [file] = [f for f in (CAPTURES / api).iterdir() if "aborted" not in f.name]
    proxied = relayed(api, [file.read_bytes()])
    assert assembled(api, proxied) == assembled(api, file.read_bytes())
    assert b"text_delta" in proxied or b"output_text.delta" in proxied
    assert_well_formed(api, proxied)


def test_a_client_that_does_not_stream_gets_the_same_reply_whole(api):
    stream = everything(api, "plain")
    whole, streamed = json.loads(relayed(api, [stream], stream=False)), assembled(api, stream)
    for name in ("id", "model", "usage", "stop_reason", "status", BLOCKS[api]):
        assert whole.get(name) == streamed.get(name)


def test_a_server_that_answers_in_one_piece_is_streamed(api):
    stream = everything(api, "plain")
    events = APIS[api].events_of(json.loads(relayed(api, [stream], stream=False)))
    proxied = relayed(api, [event.encode() for event in events])
    assert assembled(api, proxied) == assembled(api, stream)
    assert_well_formed(api, proxied)


def test_a_splice_at_each_event(api):
    stale, fresh = events_in(everything(api, "stale")), everything(api, "fresh")
    wanted = assembled(api, fresh)
    for count in range(len(stale) + 1):
        response = response_for(api)
        stream = feed_leg(response, stale[:count]) + response.say("\n\nReceipt.\n\n")
        response.keep_leg()
        cut = response.shown
        stream += response.keep_alive() + feed_leg(response, events_in(fresh)) + response.finish()

        whole = assembled(api, stream)
        assert_well_formed(api, stream)
        assert b"stale-call" not in stream
        stored = json.dumps(whole)
        assert api == "messages" or ("stale thought" in stored) == ("stale-seal" in stored)
        assert whole["usage"] == wanted["usage"]
        assert later_prompt(api, whole, cut) == wanted[BLOCKS[api]]


def test_a_yield_at_each_event(api):
    stale = events_in(everything(api, "stale"))
    for count in range(len(stale) + 1):
        response = response_for(api)
        stream = feed_leg(response, stale[:count])
        cut = response.shown
        stream += response.finish_with("Paused.")

        whole = assembled(api, stream)
        assert_well_formed(api, stream)
        assert b"stale-call" not in stream
        assert stream.count(b'"server_tool_use"') == stream.count(b'"web_search_tool_result"')
        assert whole.get("stop_reason", whole.get("status")) in ("end_turn", "completed")
        assert "Paused." in json.dumps(whole[BLOCKS[api]][-1])
        [line] = later_prompt(api, whole, cut)
        assert "Paused." in line.values()
        assert "id" not in line
        stand_in = [{"type": "text", "text": NOTHING_LEFT}] if api == "messages" else []
        assert later_prompt(api, whole, replace(cut, after="Paused.")) == stand_in


def test_a_stream_that_breaks_at_any_event_is_an_error_and_releases_no_call(api):
    stale = events_in(everything(api, "stale"))
    for count in range(len(stale) - (api == "messages")):  # its last event adds nothing
        response = response_for(api)
        stream = feed_leg(response, stale[:count]) + response.keep_alive()
        with pytest.raises(ModelError) as broken:
            response.reply()
        stream += response.fail(broken.value)
        assert b"stale-call" not in stream
        with pytest.raises(Exception, match="broke off"):
            assembled(api, stream)


@pytest.mark.parametrize("opening", ["line", "keep-alive", "leg"])
def test_the_client_ends_with_the_usage_of_the_accepted_leg(api, opening):
    fresh = everything(api, "fresh").replace(b', "cache_creation_input_tokens": 5', b"")
    response = response_for(api)
    if opening == "leg":
        stream = feed_leg(response, events_in(script(api).text("Stale").written()))
    else:
        stream = response.say("Receipt.") if opening == "line" else response.keep_alive()
    stream += feed_leg(response, events_in(fresh)) + response.finish()

    def counts(stream):
        return {name: n for name, n in assembled(api, stream)["usage"].items() if n}

    assert counts(stream) == counts(fresh)
    assert response.reply().usage["prompt_tokens"] == {"messages": 25, "responses": 30}[api]
    assert_well_formed(api, stream)


def test_legs_that_think_alike_lose_only_the_first_thought(api):
    response, stream = response_for(api), b""
    for word in ("Stale", "Fresh"):
        cut = response.shown
        exchange = script(api).reasoning("The same.", "").text(word)
        exchange.finish()
        stream += feed_leg(response, events_in(exchange.written()))
    whole = assembled(api, stream + response.finish())
    for block in whole[BLOCKS[api]]:
        block.pop("id", None)  # as some clients do
    assert later_prompt(api, whole, cut) == whole[BLOCKS[api]][2:]


@pytest.mark.parametrize("stream", [True, False])
def test_a_replay_is_a_whole_answer(api, stream):
    response = response_for(api, stream)
    sent = response.replay("Done.") + response.finish()
    whole = assembled(api, sent) if stream else json.loads(sent)
    assert len(whole[BLOCKS[api]]) == json.dumps(whole).count("Done.") == 1
    assert response.keep_alive() == b""


def test_structured_output_waits_and_is_never_spliced(api):
    shape = {"format": {"type": "json_schema", "schema": {}}}
    response = response_for(api, **{"output_config" if api == "messages" else "text": shape})
    assert not response.annotated
    assert feed_leg(response, events_in(script(api).text('{"stale').written())) == b""
    response.keep_leg()
    fresh = everything(api, "fresh")
    assert feed_leg(response, events_in(fresh)) == b""
    assert assembled(api, response.finish()) == assembled(api, fresh)


def test_unknown_events_pass_and_unknown_blocks_wait(api):
    exchange = script(api).text("Hi").event("invented.early", value=1)
    if api == "messages":
        exchange.begin("invented_use", id="i")
    else:
        exchange.begin(item := {"type": "invented_use", "id": "i"}).done(item)
    exchange.event("invented.late", value=2).finish()
    stream, response = exchange.written(), response_for(api)
    early = feed_leg(response, events_in(stream))
    assert (b"invented.early" in early, b"invented_use" in early) == (True, False)
    assert payloads_in(early + response.finish()) == payloads_in(stream)


def test_a_call_that_a_limit_cut_in_half_is_left_out(api):
    exchange = script(api).text("Hi").call("comment", body="half")
    exchange.finish("length", **({"output": []} if api == "responses" else {}))
    *events, closing = events_in(exchange.written())
    at = max(n for n, e in enumerate(events) if e.name.endswith((b"block_stop", b"item.done")))
    response = response_for(api)
    stream = feed_leg(response, [*events[:at], *events[at + 1 :], closing])
    assert (response.reply().calls, response.reply().ending) == ((), Ending.CUT_SHORT)
    assert b"half" not in stream + response.finish()


def test_the_reply_as_the_session_sees_it(api):
    exchange = script(api).text("Hi").call("comment", id=1)
    exchange.finish()
    reply = reply_to(api, exchange)
    assert (reply.text, reply.ending) == ("Hi", Ending.CALLED)
    assert replace(reply.calls[0], id="", item="") == ToolCall("", "comment", {"id": 1})


@given(st.data())
def test_an_event_of_the_wrong_shape_is_relayed_or_is_a_model_error(api, data):
    events = payloads_in(everything(api, "plain"))
    holder = data.draw(st.sampled_from(events))
    while True:
        key = data.draw(
            st.sampled_from(list(holder if isinstance(holder, dict) else range(len(holder))))
        )
        if not (isinstance(holder[key], dict | list) and holder[key] and data.draw(st.booleans())):
            break
        holder = holder[key]
    holder[key] = data.draw(st.sampled_from([None, 7, "x", [], [1], {}, {"type": []}]))
    response = response_for(api, data.draw(st.booleans()))
    try:
        feed_leg(response, map(SseEvent.of, events[: data.draw(st.integers(0, 2 * len(events)))]))
        if response.complete:
            response.reply()
            response.finish()
        else:
            response.finish_with("Paused.")
    except ModelError as error:
        response.fail(error)
