"""The events of a Responses stream: how to make them, and what errors and usage look like."""

import json

from revise_proxy.core.labels import Usage
from revise_proxy.core.values import JsonObject
from revise_proxy.models.codec import (
    ModelError,
    count_in,
    object_in,
    objects_in,
    string_in,
    without,
)

PROGRESS = ("response.queued", "response.in_progress")
ITEM_ADDED = "response.output_item.added"
ITEM_DONE = "response.output_item.done"
PART_ADDED = "response.content_part.added"
PART_DONE = "response.content_part.done"
_ABOUT_A_PART = ("response.content_part.", "response.output_text.", "response.refusal.")
# The field that holds the words, by the type of a message's part.
WORDS_FIELD = {"output_text": "text", "refusal": "refusal"}

CALL_STREAMS = {
    "function_call": ("arguments", "response.function_call_arguments"),
    "custom_tool_call": ("input", "response.custom_tool_call_input"),
}
_STATUSES = {
    "rate_limit_exceeded": 429,
    "insufficient_quota": 429,
    "context_length_exceeded": 400,
    "invalid_prompt": 400,
    "invalid_request_error": 400,
}


def of_response(response: JsonObject) -> list[JsonObject]:
    """Just the first and last events: items that only the last one holds are streamed from it."""
    if "output" not in response and response.get("error"):
        return [response | {"type": "error"}]
    start: JsonObject = response | {"status": "in_progress", "output": [], "usage": None}
    return [
        {"type": "response.created", "response": start},
        {"type": f"response.{response['status']}", "response": response},
    ]


def of_item(item: JsonObject) -> list[JsonObject]:
    empty = item | ({"status": "in_progress"} if "status" in item else {})
    filling: list[JsonObject] = []
    if item["type"] == "message":
        empty["content"] = []
        for number, part in enumerate(objects_in(item, "content")):
            filling += [event | {"content_index": number} for event in _of_part(part)]
    elif item["type"] in CALL_STREAMS:
        name, stream = CALL_STREAMS[item["type"]]
        empty[name], text = "", item.get(name, "")
        named = {"name": item.get("name")} if item["type"] == "function_call" else {}
        filling.append({"type": f"{stream}.delta", "delta": text})
        filling.append({"type": f"{stream}.done", name: text} | named)
    return [
        {"type": ITEM_ADDED, "item": empty},
        *(event | {"item_id": item.get("id")} for event in filling),
        {"type": ITEM_DONE, "item": item},
    ]


def _of_part(part: JsonObject) -> list[JsonObject]:
    if (name := WORDS_FIELD.get(part["type"])) is None:
        return [{"type": PART_ADDED, "part": part}, {"type": PART_DONE, "part": part}]
    return [
        {"type": PART_ADDED, "part": part | {name: ""}},
        {"type": f"response.{part['type']}.delta", "delta": part[name], "logprobs": []},
        *end_of_part(part),
    ]


def end_of_part(part: JsonObject) -> list[JsonObject]:
    done = {"type": PART_DONE, "part": part}
    if (name := WORDS_FIELD.get(string_in(part, "type"))) is None:
        return [done]
    words = string_in(part, name)
    return [{"type": f"response.{part['type']}.done", name: words, "logprobs": []}, done]


def with_content_index(event: JsonObject, item: JsonObject) -> JsonObject:
    """llama.cpp does not number a message's parts, but the official client needs that."""
    if "content_index" in event or not event["type"].startswith(_ABOUT_A_PART):
        return event
    begun = len(objects_in(item, "content")) + (event["type"] == PART_ADDED)
    return event | {"content_index": max(begun - 1, 0)}


def error_in(event: JsonObject) -> ModelError | None:
    if event.get("type") == "response.failed":
        details = object_in(object_in(event, "response"), "error")
    elif event.get("type") == "error":  # its details are nested by some servers, and flat in others
        details = object_in(event, "error") or without(event, "type", "sequence_number")
    else:
        return None
    code = details.get("code")
    status = _STATUSES.get(str(code)) or _STATUSES.get(string_in(details, "type"), 502)
    if isinstance(code, int) and 400 <= code < 600:
        status = code
    message = string_in(details, "message") or f"the model server failed: {json.dumps(details)}"
    return ModelError(
        status, message, json.dumps({"error": details | {"message": message}}).encode()
    )


def error_body(error: ModelError) -> JsonObject:
    kind = "invalid_request_error" if error.status < 500 else "server_error"
    code = {401: "invalid_api_key", 429: "rate_limit_exceeded"}.get(error.status, kind)
    return {"error": {"message": str(error), "type": kind, "param": None, "code": code}}


def usage_in(response: JsonObject) -> Usage | None:
    if not (usage := object_in(response, "usage")):
        return None
    return {
        "prompt_tokens": count_in(usage, "input_tokens"),
        "completion_tokens": count_in(usage, "output_tokens"),
        "cached_tokens": count_in(usage.get("input_tokens_details"), "cached_tokens"),
    }
