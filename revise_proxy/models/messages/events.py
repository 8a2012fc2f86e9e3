"""The events of a Messages stream: how to make them, and what errors and usage look like."""

import json

from revise_proxy.core.labels import Usage
from revise_proxy.core.values import JsonObject
from revise_proxy.models.codec import ModelError, count_in, object_in, string_in

INPUT_COUNTS = ("input_tokens", "cache_creation_input_tokens", "cache_read_input_tokens")

_ERROR_TYPES = {
    400: "invalid_request_error",
    401: "authentication_error",
    402: "billing_error",
    403: "permission_error",
    404: "not_found_error",
    413: "request_too_large",
    429: "rate_limit_error",
    504: "timeout_error",
    529: "overloaded_error",
}
_STATUSES = {kind: status for status, kind in _ERROR_TYPES.items()}
_STREAMED_FIELDS = {"text": ("text",), "thinking": ("thinking", "signature")}


def of_message(message: JsonObject) -> list[JsonObject]:
    if message.get("error"):
        return [message | {"type": "error"}]
    stop = {name: value for name, value in message.items() if name.startswith("stop_")}
    start: JsonObject = message | {"content": []} | dict.fromkeys(stop)
    content = enumerate(message["content"])
    usage = {"output_tokens": count_in(message.get("usage"), "output_tokens")}
    return [
        {"type": "message_start", "message": start},
        *(event | {"index": index} for index, block in content for event in of_block(block)),
        {"type": "message_delta", "delta": stop, "usage": usage},
        {"type": "message_stop"},
    ]


def of_block(block: JsonObject, input_text: str = "") -> list[JsonObject]:
    # Clients read these fields from the deltas alone, whatever the start event holds.
    streamed = [name for name in _STREAMED_FIELDS.get(block["type"], ()) if name in block]
    empty = block | dict.fromkeys(streamed, "")
    deltas = [{"type": f"{name}_delta", name: block[name]} for name in streamed]
    if "input" in block:
        empty["input"] = {}
        text = input_text or json.dumps(block["input"])
        deltas.append({"type": "input_json_delta", "partial_json": text})
    return [
        {"type": "content_block_start", "content_block": empty},
        *({"type": "content_block_delta", "delta": delta} for delta in deltas),
        {"type": "content_block_stop"},
    ]


def error_in(event: JsonObject) -> ModelError | None:
    if event.get("type") != "error":
        return None
    details = object_in(event, "error")
    status = _STATUSES.get(string_in(details, "type"), 502)
    message = string_in(details, "message") or json.dumps(event)
    return ModelError(status, message, json.dumps(event).encode() if details else None)


def error_body(error: ModelError) -> JsonObject:
    usual = "invalid_request_error" if error.status < 500 else "api_error"
    kind = _ERROR_TYPES.get(error.status, usual)
    return {"type": "error", "error": {"type": kind, "message": str(error)}}


def neutral_usage(usage: JsonObject) -> Usage | None:
    if not usage:
        return None
    return {
        "prompt_tokens": sum(count_in(usage, name) for name in INPUT_COUNTS),
        "completion_tokens": count_in(usage, "output_tokens"),
        "cached_tokens": count_in(usage, "cache_read_input_tokens"),
    }
