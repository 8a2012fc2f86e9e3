"""What is particular to Messages: its history, its edits and its endings."""

import json

import pytest

from revise_proxy.models.codec import NOTHING_LEFT, Cut, Edits, Ending, Message, ModelError, Role
from revise_proxy.models.messages import MESSAGES
from tests.support.streams import (
    assembled,
    events_in,
    feed_leg,
    payloads_in,
    reply_to,
    response_for,
    script,
)

CACHED = {"cache_control": {"type": "ephemeral"}}
IMAGE = {"type": "image", "source": {}}
CORRECTION = Message(Role.USER, "No.")


def text(words):
    return {"type": "text", "text": words}


def use(call):
    return {"type": "tool_use", "id": call, "name": "f", "input": {}}


def result(call):
    return {"type": "tool_result", "tool_use_id": call, "content": "ok"}


def user(*blocks):
    return {"role": "user", "content": list(blocks)}


def assistant(*blocks):
    return {"role": "assistant", "content": list(blocks)}


def edited(messages, **edits):
    before = json.dumps(messages)
    request = MESSAGES.parse({"messages": messages}).edited(Edits(**edits))
    assert json.dumps(messages) == before
    return request["messages"]


def test_the_neutral_view():
    history = [
        {"role": "user", "content": "One"},
        {"role": "system", "content": "Notice"},
        assistant({"type": "thinking", "thinking": "hm"}, text("Sure"), use("a"), use("b")),
        user(result("b"), result("a"), text("Two"), IMAGE, text("Three")),
        user(IMAGE),
    ]
    assert MESSAGES.parse({"messages": history}).messages == [
        Message(Role.USER, "One"),
        Message(Role.SYSTEM, "Notice"),
        Message(Role.ASSISTANT, "Sure", ("a", "b")),
        Message(Role.TOOL, "", ("b",)),
        Message(Role.TOOL, "", ("a",)),
        Message(Role.USER, "Two"),
        Message(Role.USER, "Three"),
        Message(Role.USER),
    ]


@pytest.mark.parametrize(
    ("blocks", "wanted"),
    [
        ("Hi", [text("Hi"), text("No.")]),
        ([text("Hi") | CACHED], [text("Hi") | CACHED, text("No.")]),
        ([text("Hi"), IMAGE], [text("Hi"), IMAGE, text("No.")]),
        ([IMAGE], [IMAGE, text("No.")]),
        ([text("Hi"), text("Later")], [text("Hi"), text("No."), text("Later")]),
        (
            [result("a"), result("b"), text("Later")],
            [result("a"), result("b"), text("No."), text("Later")],
        ),
    ],
)
def test_where_inserted_text_lands(blocks, wanted):
    history = [{"role": "user", "content": blocks}]
    assert edited(history, insert_after={0: [CORRECTION]}) == [user(*wanted)]


def test_an_inserted_answer_divides_the_message():
    inserts = {0: [Message(Role.ASSISTANT, "Done."), CORRECTION]}
    assert edited([user(result("a"), text("Later"))], insert_after=inserts) == [
        user(result("a")),
        assistant(text("Done.")),
        user(text("No."), text("Later")),
    ]


@pytest.mark.parametrize(
    "stored",
    [
        [text("Old"), text("\n\nLine\n\n"), text("New"), text("\n\nEnd")],
        [text("Old"), text("Line"), text(""), text("New"), text("End")],
        [text("Old\n\nLine\n\nNew\n\nEnd")],
    ],
)
def test_a_cut_fits_however_the_client_stored_the_text(stored):
    cuts = {1: Cut("Old\n\nLine\n\n", "End")}
    assert edited([user(text("Hi")), assistant(*stored)], cuts=cuts)[1] == assistant(text("New"))


def test_a_cut_of_another_answer_changes_nothing():
    history = [user(text("Hi")), {"role": "assistant", "content": "Other "}]
    assert edited(history, cuts={1: Cut("Old")}) == history


def test_a_breakpoint_moves_off_a_cut_block():
    history = [user(text("Hi")), assistant(text("New"), text("End") | CACHED)]
    assert edited(history, cuts={1: Cut(after="End")})[1] == assistant(text("New") | CACHED)


def test_a_cut_never_leaves_a_message_that_the_api_refuses():
    hi, thinking = user(text("Hi")), {"type": "thinking", "thinking": "hm", "signature": "s"}
    cuts = {1: Cut("Old")}
    assert edited([hi, assistant(text("Old"))], cuts=cuts) == [hi]
    assert edited([hi, assistant(text("Old"), thinking), hi], cuts=cuts)[1] == assistant(
        thinking, text(NOTHING_LEFT)
    )


def test_the_question_keeps_what_the_cache_depends_on():
    stays = {
        "system": [text("Rules") | CACHED],
        "tools": [{"name": "f"}],
        "thinking": {"type": "enabled", "budget_tokens": 8000},
        "max_tokens": 9000,
        "invented": 1,
    }
    notice = {"role": "system", "content": "Notice"}
    request = stays | {
        "messages": [user(result("a") | CACHED), notice],
        "stop_sequences": ["}"],
        "tool_choice": {"type": "tool", "name": "f"},
        "output_config": {"effort": "low", "format": {}},
        "thread": {"type": "create"},
    }
    assert MESSAGES.question(request, [Message(Role.USER, "Keep?")]) == stays | {
        "messages": [user(result("a") | CACHED, text("Keep?")), notice],
        "tool_choice": {"type": "auto"},
        "output_config": {"effort": "low"},
    }


def test_the_question_follows_a_begun_answer_and_lets_the_server_run_nothing():
    request = {"messages": [user(text("Hi")), assistant(text("So"))], "mcp_servers": [{}]}
    asked = MESSAGES.question(request | {"max_tokens": 1}, [Message(Role.USER, "Keep?")])
    assert asked["messages"][2:] == [user(text("Keep?"))]
    assert (asked["tool_choice"], asked["max_tokens"]) == ({"type": "none"}, 1024)


@pytest.mark.parametrize("reason", ["pause_turn", "max_tokens", "refusal", "tool_use"])
def test_endings_that_are_no_final_answer(reason):
    exchange = script("messages").text("So")
    exchange.finish(reason)
    assert reply_to("messages", exchange).ending is Ending.CUT_SHORT


def test_a_ping_passes_a_buffered_call():
    stream = script("messages").call("comment").event("ping").written()
    sent = feed_leg(response_for("messages"), events_in(stream))
    assert [event["type"] for event in payloads_in(sent)] == ["message_start", "ping"]


def test_a_later_legs_start_event_is_not_lost():
    exchange = script("messages").text("Hi")
    exchange.finish()
    news = b'"container": {"id": "c"}, "invented": 1, "content": []'
    response = response_for("messages")
    stream = response.say("Receipt.")
    stream += feed_leg(response, events_in(exchange.written().replace(b'"content": []', news)))
    stream += response.finish()
    assert assembled("messages", stream)["container"] == {"id": "c"}
    assert payloads_in(stream)[-2]["invented"] == 1


@pytest.mark.parametrize(
    ("body", "advice"),
    [
        ({}, "`messages` must"),
        ({"messages": [user(), 1]}, "`messages` must"),
        ({"messages": [user()], "thread": {"type": "continue"}}, "leave `thread` out"),
    ],
)
def test_refusals(body, advice):
    with pytest.raises(ModelError, match=advice):
        MESSAGES.parse(body)
