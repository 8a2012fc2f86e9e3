"""The rules for chat completions: OpenAI's, and those of the vendor that the model's name shows."""

import re
from itertools import pairwise
from typing import NamedTuple

from openai.types.chat.completion_create_params import CompletionCreateParamsStreaming

from tests.support import vendors

_NO_SIGNATURE = "skip_thought_signature_validator"


class Signed(NamedTuple):
    """Reasoning that the model signed, or a call's id with the signature that it carried."""

    subject: str
    signature: str


def unknown_fields(body):
    return vendors.unknown_fields(body, CompletionCreateParamsStreaming)


def faults(body, issued):
    if body.get("stream_options") and not body.get("stream"):
        yield "`stream_options` needs `stream`"
    yield from _of_calls(body["messages"])
    for reply in _replies(body["messages"]):
        if not (reply.get("content") or reply.get("tool_calls") or reply.get("function_call")):
            yield "an assistant message has neither content nor calls"
        yield from _of_signed_details(reply, issued)
    for name, rules in _BY_MODEL.items():
        if name in str(body.get("model")):
            yield from rules(body["messages"], issued)


def _of_calls(messages):
    waiting = set()
    for message in [*messages, {"role": "assistant"}]:
        if message["role"] == "tool":
            if message["tool_call_id"] not in waiting:
                yield f"the result for {message['tool_call_id']} does not follow its call"
            waiting.discard(message["tool_call_id"])
            continue
        if waiting:
            yield f"the calls {sorted(waiting)} are not followed by their results"
        waiting = {call["id"] for call in message.get("tool_calls") or ()}


def _of_signed_details(reply, issued):
    """OpenRouter joins the text of a message's details, and checks it by the first signature."""
    details = [d for d in reply.get("reasoning_details") or () if d.get("format") != "unknown"]
    text = "".join(detail.get("text") or "" for detail in details)
    signature = next(filter(None, (detail.get("signature") for detail in details)), "")
    if details and Signed(text, signature) not in issued:
        yield f"the reasoning {text!r} does not match its signature"
    if len(details) < len(reply.get("reasoning_details") or ()) and details:
        yield "`reasoning_details` has a detail that the model did not make"


def _deepseek(messages, _issued):
    if any(not isinstance(reply.get("reasoning_content"), str) for reply in _replies(messages)):
        yield "each assistant message must bring its `reasoning_content` back"


def _kimi(messages, _issued):
    if any(r.get("tool_calls") and not r.get("reasoning_content") for r in _replies(messages)):
        yield "an assistant message with calls needs `reasoning_content`"


def _gemini(messages, issued):
    for first, *_ in filter(None, (reply.get("tool_calls") for reply in _replies(messages))):
        signature = first.get("extra_content", {}).get("google", {}).get("thought_signature")
        if signature != _NO_SIGNATURE and Signed(first["id"], signature) not in issued:
            yield f"the call {first['id']} lacks its thought signature"


def _mistral(messages, _issued):
    if messages[-1]["role"] not in ("user", "tool"):
        yield "the last message must be the user's or a tool's"
    for call in (call for reply in _replies(messages) for call in reply.get("tool_calls") or ()):
        if not re.fullmatch(r"[A-Za-z0-9]{9}", call["id"]):
            yield f"the id {call['id']} is not nine letters and digits"


def _gemma(messages, _issued):
    """Its chat template raises an error, as those of older Mistral models do."""
    roles = [message["role"] for message in messages if message["role"] != "system"]
    allowed = {("user", "assistant"), ("assistant", "user"), ("assistant", "tool")}
    if set(pairwise(roles)) - allowed - {("tool", "tool"), ("tool", "assistant")}:
        yield "the roles must alternate"


def _replies(messages):
    return [message for message in messages if message["role"] == "assistant"]


_BY_MODEL = {
    "deepseek": _deepseek,
    "kimi": _kimi,
    "gemini": _gemini,
    "mistral": _mistral,
    "gemma-3": _gemma,
}
