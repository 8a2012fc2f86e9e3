"""Each rule of the scripted model refuses something, or it would prove nothing in other tests."""

import pytest

from tests.support.streams import HI
from tests.support.vendors import chat, messages, responses


def said(*blocks, role="assistant"):
    return {"role": role, "content": list(blocks)}


TEXT = {"type": "text", "text": "Hi"}
USE = {"type": "tool_use", "id": "a", "name": "f", "input": {}}
RESULT = {"type": "tool_result", "tool_use_id": "a"}
SEARCH = {"type": "server_tool_use", "id": "s", "name": "web_search", "input": {}}
THOUGHTS = [{"type": "thinking", "thinking": "Hm", "signature": name} for name in "abc"]
THOUGHT_THRICE = [*HI, said(*THOUGHTS, TEXT), *HI]


@pytest.mark.parametrize(
    ("history", "fault"),
    [
        ([*HI, said(), *HI], "is empty"),
        ([said(TEXT | {"text": " "}, role="user")], "blank"),
        ([*HI, said(USE), *HI], "needs one `tool_result`"),
        ([*HI, said(USE), said(TEXT, RESULT, role="user")], "needs one `tool_result`"),
        ([*HI, said(SEARCH, USE), said(RESULT, TEXT, role="user")], "only results"),
        ([*HI, said(TEXT)], "must end with the user"),
        ([*HI, said(*THOUGHTS), *HI], "ends in thinking"),
        ([*HI, said(THOUGHTS[0] | {"signature": ""}, TEXT), *HI], "not one that the model"),
        ([*HI, *THOUGHT_THRICE], "different conversation"),
        ([*HI, said(THOUGHTS[0], THOUGHTS[2], TEXT), *HI], "has a gap"),
        ([*HI, said(TEXT, role="system"), *HI], "must stand between"),
        (
            [said(*[TEXT | {"cache_control": {"type": "ephemeral"}}] * 5, role="user")],
            "at most four",
        ),
    ],
)
def test_messages(history, fault):
    issued = list(messages.thoughts_in({"messages": THOUGHT_THRICE}))
    assert not [*messages.faults({"messages": THOUGHT_THRICE}, issued)]
    assert fault in " ".join(messages.faults({"messages": history}, issued))


SEALED = {"type": "reasoning", "id": "rs_1", "encrypted_content": "seal"}
CALL = {"type": "function_call", "id": "fc_1", "call_id": "a"}
OUTPUT = {"type": "function_call_output", "call_id": "a"}


@pytest.mark.parametrize(
    ("items", "fault"),
    [
        ([SEALED, *HI], "lacks the item"),
        ([CALL, OUTPUT], "lacks the reasoning"),
        ([SEALED | {"encrypted_content": "se"}, CALL, OUTPUT], "not one that the model"),
        ([SEALED | {"encrypted_content": None}, CALL, OUTPUT], "was not stored"),
        ([SEALED, CALL], "has no output"),
        ([OUTPUT], "has no call"),
        ([CALL | {"id": "msg_1"}, OUTPUT], "does not fit"),
        ([{"type": "compaction_trigger"}, *HI], "must be the last"),
    ],
)
def test_responses(items, fault):
    issued = [responses.Made(SEALED, None, False), responses.Made(CALL, SEALED, False)]
    assert not [*responses.faults({"input": [*HI, SEALED, CALL, OUTPUT]}, issued)]
    assert fault in " ".join(responses.faults({"input": [*HI, *items]}, issued))


CALLS = {"role": "assistant", "tool_calls": [{"id": "a"}]}
TOOL = {"role": "tool", "tool_call_id": "a"}
JOINED = [{"text": "Stale"}, {"text": "Fresh", "signature": "s"}]


@pytest.mark.parametrize(
    ("model", "history", "fault"),
    [
        ("m", [CALLS, *HI], "not followed by their results"),
        ("m", [TOOL], "does not follow its call"),
        ("m", [{"role": "assistant", "content": ""}, *HI], "neither content nor calls"),
        ("m", [CALLS | {"reasoning_details": JOINED}, TOOL], "does not match its signature"),
        ("deepseek", [CALLS, TOOL], "bring its `reasoning_content`"),
        ("kimi", [CALLS | {"reasoning_content": ""}, TOOL], "needs `reasoning_content`"),
        ("gemini", [CALLS, TOOL], "thought signature"),
        ("mistral", [CALLS, TOOL], "nine letters"),
        ("gemma-3", HI, "must alternate"),
    ],
)
def test_chat(model, history, fault):
    issued = [chat.Signed("Fresh", "s")]
    assert fault in " ".join(chat.faults({"model": model, "messages": HI + history}, issued))


@pytest.mark.parametrize("vendor", [chat, messages, responses])
def test_sglangs_ids_are_unknown_fields(vendor):
    assert len([*vendor.unknown_fields({"model": "m", "rid": "1", "request_id": "1"})]) == 2
