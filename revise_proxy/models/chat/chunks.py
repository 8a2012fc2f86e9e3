"""The chunks of a chat stream, and the completion that they add up to."""

from collections.abc import Iterable

from revise_proxy.core.labels import Usage
from revise_proxy.core.values import Json, JsonObject
from revise_proxy.models.chat.merging import merge
from revise_proxy.models.codec import ModelError, count_in, string_in, without

DONE = b"[DONE]"
CALL_FIELDS = ("tool_calls", "function_call")
REASONING_FIELDS = ("reasoning_content", "reasoning")
_GROWING_FIELDS = ("logprobs", "token_ids")  # of a choice; servers repeat its others whole


def is_well_formed(chunk: JsonObject) -> bool:
    choices = chunk.get("choices") or []
    return isinstance(choices, list) and all(map(_is_well_formed_choice, choices))


def _is_well_formed_choice(choice: Json) -> bool:
    if not isinstance(choice, dict) or not isinstance(delta := choice.get("delta") or {}, dict):
        return False
    pieces = delta.get("tool_calls") or []
    if not isinstance(pieces, list):
        return False
    return all(isinstance(piece, dict) for piece in (*pieces, delta.get("function_call") or {}))


def delta_of(chunk: JsonObject) -> JsonObject:
    choices = chunk.get("choices")
    return (choices[0].get("delta") or {}) if choices else {}


def joined(pieces: Iterable[Json]) -> str:
    """The text of these pieces. Mistral gives some as a list of parts."""
    parts = (part for piece in pieces for part in (piece if isinstance(piece, list) else [piece]))
    return "".join(part if isinstance(part, str) else string_in(part, "text") for part in parts)


def to_completion(chunks: Iterable[JsonObject]) -> JsonObject:
    completion: JsonObject = {}
    choice: JsonObject = {"index": 0, "logprobs": None, "finish_reason": None}
    message: JsonObject = {"role": "assistant", "content": None}
    for chunk in chunks:
        completion |= _stated(chunk)
        for piece in chunk.get("choices") or ():
            merge(message, piece.get("delta") or {})
            merge(choice, {key: piece[key] for key in _GROWING_FIELDS if key in piece})
            choice |= _stated(without(piece, "delta", *_GROWING_FIELDS))
    if not message.get("tool_calls"):
        message.pop("tool_calls", None)
    elif not message["content"]:
        message["content"] = None
    return completion | {"object": "chat.completion", "choices": [choice | {"message": message}]}


def _stated(fields: JsonObject) -> JsonObject:
    """Azure's chunks about its content filter have an empty id, model and time."""
    return {key: value for key, value in fields.items() if value}


def from_completion(completion: JsonObject) -> JsonObject:
    if "choices" not in completion:
        return completion
    choices = []
    for choice in completion["choices"]:
        delta = dict(choice.get("message") or {})
        if calls := delta.get("tool_calls"):
            delta["tool_calls"] = [call | {"index": index} for index, call in enumerate(calls)]
        choices.append({k: v for k, v in choice.items() if k != "message"} | {"delta": delta})
    return completion | {"object": "chat.completion.chunk", "choices": choices}


def error_in(chunk: JsonObject, data: bytes) -> ModelError | None:
    # SGLang's errors are sometimes nested under `error`, and sometimes flat.
    error = chunk if chunk.get("object") == "error" else chunk.get("error")
    if not error:
        return None
    details = error if isinstance(error, dict) else {"message": error}
    code = details.get("code")
    status = code if isinstance(code, int) and 400 <= code < 600 else 502
    return ModelError(status, str(details.get("message")), data)


def error_body(error: ModelError) -> JsonObject:
    kind = "invalid_request_error" if error.status < 500 else "server_error"
    return {"error": {"message": str(error), "type": kind, "param": None, "code": error.status}}


def usage_in(chunk: JsonObject) -> Usage | None:
    usage = chunk.get("usage")
    if not isinstance(usage, dict):
        return None
    return {
        "prompt_tokens": count_in(usage, "prompt_tokens"),
        "completion_tokens": count_in(usage, "completion_tokens"),
        "cached_tokens": count_in(usage.get("prompt_tokens_details"), "cached_tokens"),
    }
