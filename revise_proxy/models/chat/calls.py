"""Tool calls, put together from the pieces that a chat stream gives them in.

Servers label the pieces loosely, and clients differ in how they join such pieces. So a client
is only ever sent the whole calls that the gate has seen.
"""

import json
from collections.abc import Iterable

from revise_proxy.core.values import JsonObject
from revise_proxy.models.chat.merging import merge
from revise_proxy.models.codec import (
    ToolCall,
    arguments_as_text,
    object_in,
    parse_arguments,
    string_in,
    without,
)


def whole_calls(pieces: Iterable[JsonObject]) -> list[JsonObject]:
    """The calls that the pieces add up to, numbered from zero. Each keeps its first id."""
    calls: list[JsonObject] = []
    for piece in pieces:
        call = _continued_by(piece, calls)
        if call is None:
            calls.append(call := {})
        merge(call, without(piece, *(name for name in ("id", "index") if call.get(name))))
    return [call | {"index": index} for index, call in enumerate(calls)]


def neutral_call(call: JsonObject) -> ToolCall:
    name, arguments = str(_target(call).get("name")), parse_arguments(_arguments_text(call))
    return ToolCall(str(call.get("id")), name, arguments, kind="custom" if _is_custom(call) else "")


def wire_call(call: ToolCall) -> JsonObject:
    kind, field = "function", "arguments"
    if call.kind == "custom":
        kind, field = "custom", "input"
    target = {"name": call.name, field: arguments_as_text(call.arguments)}
    return {"id": call.id, "type": kind, kind: target}


def _continued_by(piece: JsonObject, calls: list[JsonObject]) -> JsonObject | None:
    """The call that `piece` is more of, if it does not begin one."""
    index, call_id = piece.get("index"), piece.get("id")
    at_index = [call for call in calls if index is None or call.get("index") == index]
    with_id = [call for call in at_index if call_id and call.get("id") == call_id]
    if with_id:
        return with_id[-1]
    if not _target(piece).get("name"):
        # Some servers give each piece a new id, and some a new index.
        elsewhere = [call for call in calls if call_id and call.get("id") == call_id]
        return next(reversed(at_index or elsewhere), None)
    if at_index and not _begins_another(piece, at_index[-1]):
        return at_index[-1]
    return None


def _begins_another(piece: JsonObject, last: JsonObject) -> bool:
    """Some servers give every call index 0, while others repeat the name in every piece."""
    if piece.get("id") and last.get("id") and _target(piece)["name"] != _target(last).get("name"):
        return True
    so_far = _arguments_text(last)
    is_whole = bool(so_far) and isinstance(parse_arguments(so_far), dict)
    return is_whole and bool(piece.get("id") or _arguments_text(piece))


def _is_custom(call: JsonObject) -> bool:
    return string_in(call, "type") == "custom" or ("custom" in call and not call.get("function"))


def _target(call: JsonObject) -> JsonObject:
    return object_in(call, "custom" if _is_custom(call) else "function")


def _arguments_text(call: JsonObject) -> str:
    arguments = _target(call).get("input" if _is_custom(call) else "arguments") or ""
    return arguments if isinstance(arguments, str) else json.dumps(arguments)
