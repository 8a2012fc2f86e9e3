"""OpenAI's rules for Responses."""

from itertools import pairwise
from typing import NamedTuple

from openai.types.responses.response_create_params import ResponseCreateParamsStreaming

from tests.support import vendors

_CALLS = ("function_call", "custom_tool_call")
_ID_PREFIXES = {
    "message": "msg",
    "reasoning": "rs",
    "function_call": "fc",
    "custom_tool_call": "ctc",
}


class Made(NamedTuple):
    """An item that the model finished."""

    item: dict
    previous: dict | None  # in the same reply
    stored: bool


def unknown_fields(body):
    return vendors.unknown_fields(body, ResponseCreateParamsStreaming, also=["client_metadata"])


def faults(body, issued):
    items = [] if isinstance(body["input"], str) else body["input"]
    made = {each.item.get("id"): each for each in issued if isinstance(each, Made)}
    made.pop(None, None)
    yield from _of_calls(items)
    yield from _of_ids(items, made)
    yield from _of_reasoning(items, made, is_codex="client_metadata" in body)
    if "compaction_trigger" in map(_kind, items[:-1]):
        yield "`compaction_trigger` must be the last item"


def _of_calls(items):
    waiting = set()
    for item in items:
        if _kind(item) in _CALLS:
            waiting.add(item["call_id"])
        elif _kind(item).removesuffix("_output") in _CALLS:
            if item["call_id"] not in waiting:
                yield f"the output for {item['call_id']} has no call"
            waiting.discard(item["call_id"])
    for call_id in waiting:
        yield f"the call {call_id} has no output"


def _of_ids(items, made):
    ids = [item["id"] for item in items if item.get("id")]
    if len(ids) != len(set(ids)):
        yield "two items have one id"
    for item in items:
        if not (item.get("id") or "_").startswith(("_", _ID_PREFIXES.get(_kind(item), ""))):
            yield f"the id {item['id']} does not fit a {_kind(item)}"
        has_substance = item.get("encrypted_content") or item.get("content")
        is_stored = item.get("id") in made and made[item["id"]].stored
        if _kind(item) in ("reasoning", "item_reference") and not (has_substance or is_stored):
            yield f"the item {item.get('id')} was not stored"


def _of_reasoning(items, made, is_codex):
    seals = {each.item.get("encrypted_content") for each in made.values()}
    for item, following in pairwise([{}, *items, {}]):
        known = made.get(following.get("id"))
        source = known.previous if known else None
        if _is_sealed(source or {}) and source["id"] != item.get("id"):
            yield f"the item {following['id']} lacks the reasoning that led to it"
        if not _is_sealed(item):
            continue
        if item["encrypted_content"] not in seals:
            yield f"the reasoning {item.get('id')} is not one that the model finished"
        if is_codex and following.get("role") in ("user", "developer"):
            continue  # Codex sends this by itself when the user cuts in, so its backend takes it.
        is_of_the_model = following.get("role", "assistant") == "assistant" and following
        if not is_of_the_model or (item.get("id") and following.get("id") and not source):
            yield f"the reasoning {item.get('id')} lacks the item that followed it"


def _is_sealed(item):
    return _kind(item) == "reasoning" and bool(item.get("encrypted_content"))


def _kind(item):
    return item.get("type") or "message"
