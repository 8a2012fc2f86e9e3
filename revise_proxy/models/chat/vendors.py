"""What some vendors demand of an assistant message, and the model did not give to one of ours."""

import re

from revise_proxy.core.values import JsonObject
from revise_proxy.models.codec import object_in, objects_in, string_in
from revise_proxy.models.own_calls import is_own_call

_THINKS_BY_DEFAULT = re.compile(r"deepseek-(reasoner|v\d)")
# What Google's manual prescribes for a call that the model did not make.
_NO_SIGNATURE = {"google": {"thought_signature": "skip_thought_signature_validator"}}


def has_own_call(message: JsonObject) -> bool:
    return any(is_own_call(string_in(call, "id")) for call in objects_in(message, "tool_calls"))


def completed(message: JsonObject, request: JsonObject) -> JsonObject:
    """An assistant message that the proxy wrote or changed, with what the others show it needs."""
    others = [m for m in request["messages"] if m.get("role") == "assistant"]
    calls = objects_in(message, "tool_calls")
    thinks = any(isinstance(other.get("reasoning_content"), str) for other in others)
    if thinks or _THINKS_BY_DEFAULT.match(string_in(request, "model")):
        # DeepSeek wants the field in every message. Kimi wants some text in it beside a call.
        least = " " if has_own_call(message) else ""
        message = message | {"reasoning_content": message.get("reasoning_content") or least}
    signs = any(_is_signed(call) for other in others for call in objects_in(other, "tool_calls"))
    if signs and calls and is_own_call(string_in(calls[0], "id")):
        message = message | {
            "tool_calls": [calls[0] | {"extra_content": _NO_SIGNATURE}, *calls[1:]]
        }
    return message


def _is_signed(call: JsonObject) -> bool:
    return "google" in object_in(call, "extra_content")
