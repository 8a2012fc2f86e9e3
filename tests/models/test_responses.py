"""What is particular to Responses: its history, its edits, its calls and its endings."""

from pathlib import Path

import pytest

from revise_proxy.models.blocks import framed
from revise_proxy.models.codec import NOTHING_LEFT, Cut, Edits, Ending, Message, ModelError, Role
from revise_proxy.models.responses import RESPONSES
from tests.support.streams import (
    assembled,
    events_in,
    feed_leg,
    payloads_in,
    reply_to,
    response_for,
    script,
)

REASONING = {"type": "reasoning", "id": "rs_1", "summary": []}
NO = {"type": "message", "role": "user", "content": [{"type": "input_text", "text": "No."}]}
CORRECTION = Message(Role.USER, "No.")


def message(role, *texts):
    return {"role": role, "content": [{"type": "input_text", "text": text} for text in texts]}


def call(call_id, kind="function_call"):
    return {"type": kind, "call_id": call_id}


def output(call_id, kind="function_call"):
    return {"type": f"{kind}_output", "call_id": call_id, "output": "ok"}


def edited(items, **edits):
    return RESPONSES.parse({"input": items}).edited(Edits(**edits))["input"]


def test_the_neutral_view():
    hosted_shell = call("h", "shell_call") | {"environment": {"type": "container_reference"}}
    items = [
        {"type": "additional_tools", "role": "developer", "tools": []},
        message("developer", "Rules"),
        message("user", "One", "Two"),
        *(REASONING, hosted_shell, output("h", "shell_call"), message("assistant", "Sure")),
        *(call("a"), call("b", "custom_tool_call")),
        *(output("a"), output("b", "custom_tool_call")),
        {"role": "user", "content": [{"type": "input_image"}]},
    ]
    prompt = RESPONSES.parse({"input": items})
    assert prompt.has_tools
    assert prompt.messages == [
        Message(Role.SYSTEM),
        Message(Role.SYSTEM, "Rules"),
        Message(Role.USER, "One"),
        Message(Role.USER, "Two"),
        Message(Role.ASSISTANT, "Sure", ("a", "b")),
        Message(Role.TOOL, "", ("a",)),
        Message(Role.TOOL, "", ("b",)),
        Message(Role.USER),
    ]
    assert prompt.edited(Edits()) == {"input": items, "stream": True}


def test_a_string_stays_one_until_text_is_inserted():
    assert edited("Hi") == "Hi"
    assert edited("Hi", insert_after={0: [CORRECTION]}) == [{"role": "user", "content": "Hi"}, NO]


def test_inserted_text_never_divides_a_batch_of_results():
    batch = [call("a"), call("b"), output("a"), output("b")]
    later = message("user", "Later")
    assert edited([*batch, later], insert_after={1: [CORRECTION]}) == [*batch, NO, later]


def test_a_cut_finds_its_text_in_a_reply_that_went_on():
    first, stale, fresh = (message("assistant", text) for text in ("First", "Stale", "Fresh"))
    assert edited([NO, first, stale, fresh], cuts={1: Cut("Stale")}) == [NO, first, fresh]


def test_reasoning_goes_with_the_item_that_it_led_to():
    items = [NO, REASONING, message("assistant", "Stale"), NO]
    assert edited(items, cuts={1: Cut("Stale")}) == [NO, NO]
    assert edited(items, cuts={1: Cut("Stale")}, inline=True)[1]["content"] == NOTHING_LEFT


def test_references_to_cut_items_and_to_the_proxys_own_are_left_out():
    response = response_for("responses")
    stale = script("responses").reasoning("hm").text("Stale").written()
    stream = feed_leg(response, events_in(stale))
    cut = response.shown
    whole = assembled("responses", stream + response.finish_with("Paused."))
    references = [{"type": "item_reference", "id": item["id"]} for item in whole["output"]]
    assert edited([NO, *references, NO], cuts={1: cut}) == [NO, NO]


@pytest.mark.parametrize(
    ("fields", "name", "arguments"),
    [
        ({"type": "function_call", "namespace": "n", "name": "f", "arguments": "{}"}, "n__f", {}),
        ({"type": "custom_tool_call", "name": "exec", "input": "[1]"}, "exec", "[1]"),
        ({"type": "local_shell_call", "action": {"a": 1}}, "local_shell", {"a": 1}),
        ({"type": "shell_call", "action": {"a": 1}}, "shell", {"a": 1}),
        ({"type": "apply_patch_call", "operation": {"a": 1}}, "apply_patch", {"a": 1}),
        ({"type": "computer_call", "actions": [1]}, "computer", [1]),
        ({"type": "tool_search_call", "execution": "client", "arguments": {}}, "tool_search", {}),
        ({"type": "mcp_approval_request", "name": "f", "arguments": "{}"}, "f", {}),
        ({"type": "invented_call"}, "invented", {}),
    ],
)
def test_every_kind_of_call_is_buffered(fields, name, arguments):
    item = fields | {"id": "item_1", "call_id": "call_1"}
    exchange, response = script("responses").begin(item).done(item), response_for("responses")
    exchange.event("response.in_progress", response={"output": [item]}).finish()
    assert b"call_1" not in feed_leg(response, events_in(exchange.written()))
    [found] = response.reply().calls
    assert (found.id, found.item, found.name) == ("call_1", "item_1", name)
    assert (found.arguments, response.buffered_calls) == (arguments, [name])


REFUSAL = {"id": "m", "type": "message", "content": [{"type": "refusal", "refusal": "No."}]}


@pytest.mark.parametrize(
    ("reason", "fields"),
    [
        ("length", {}),
        (None, {"status": "incomplete"}),
        (None, {"end_turn": False}),
        (None, {"output": [REFUSAL]}),
    ],
)
def test_endings_that_are_no_final_answer(reason, fields):
    exchange = script("responses")
    exchange.finish(reason, **fields)
    assert reply_to("responses", exchange).ending is Ending.CUT_SHORT


def test_a_request_that_sglang_aborted_fails_as_it_did():
    stream = (Path(__file__).parent / "captures/responses/sglang-0.5.23-aborted.sse").read_bytes()
    *events, failure = events_in(stream)
    response = response_for("responses")
    sent = feed_leg(response, events)
    with pytest.raises(ModelError, match="Aborted") as raised:
        response.feed(failure)
    assert payloads_in(sent + response.fail(raised.value)) == payloads_in(stream)


@pytest.mark.parametrize("at_the_end", [[], [call("c") | {"id": "renamed"}]])
def test_a_server_that_sends_only_finished_items(at_the_end):
    item = call("c") | {"name": "f", "arguments": "{}"}
    events = [
        {"type": "response.created", "response": {"id": "r"}},
        {"type": "response.output_item.done", "item": item},
        {"type": "response.completed", "response": {"id": "r", "output": at_the_end}},
    ]
    response = response_for("responses")
    sent = feed_leg(response, map(framed, events)) + response.finish()
    assert payloads_in(sent)[-1]["response"]["output"] == [item]
    assert [found.name for found in response.reply().calls] == ["f"]


def test_the_question_is_not_stored_and_keeps_what_the_cache_depends_on():
    stays = {"tools": [{"type": "function"}], "reasoning": {"effort": "low"}, "invented": 1}
    stays |= {"prompt_cache_key": "k", "max_output_tokens": 9000}
    request = stays | {"input": [NO], "tool_choice": "required", "text": {"format": {}}}
    changed = {"input": [NO, NO], "tool_choice": "auto", "text": {}, "store": False}
    assert RESPONSES.question(request, [Message(Role.USER, "No.")]) == stays | changed
    assert request["input"] == [NO]


@pytest.mark.parametrize("name", ["previous_response_id", "conversation", "background"])
def test_state_on_the_server_is_refused_with_the_fix(name):
    RESPONSES.parse({"input": "Hi", name: None})
    with pytest.raises(ModelError, match=f"leave `{name}` out"):
        RESPONSES.parse({"input": "Hi", name: "x"})
