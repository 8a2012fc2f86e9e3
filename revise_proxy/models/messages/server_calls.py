"""Calls that the model's host runs, such as a web search, and that still lack their result.

The host runs such a call when the history comes back, and refuses any user text before that.
So where a correction must go in first, the call gets the result that says it did not run.
"""

from collections.abc import Iterator
from itertools import takewhile

from revise_proxy.core.values import JsonObject
from revise_proxy.models.codec import objects_in, string_in
from revise_proxy.models.messages.content import SERVER_CALLS, blocks_of


def is_paused(message: JsonObject) -> bool:
    """Whether this assistant message, if it is the last, waits for the host to go on."""
    kinds = {string_in(block, "type") for block in blocks_of(message)}
    return "tool_use" not in kinds and not kinds.isdisjoint(SERVER_CALLS)


def divided_at_pauses(messages: list[JsonObject]) -> Iterator[JsonObject]:
    """Part a paused reply from the reply that followed our correction, if a client joined them."""
    answered = {
        string_in(block, "tool_use_id") for m in messages for block in objects_in(m, "content")
    }
    for message in messages:
        blocks, start, waits = objects_in(message, "content"), 0, False
        for at, block in enumerate(blocks):
            if waits and block.get("type") in ("text", "thinking", "redacted_thinking"):
                yield message | {"content": blocks[start:at]}
                start, waits = at, False
            waits |= block.get("type") in SERVER_CALLS and string_in(block, "id") not in answered
        yield message | {"content": blocks[start:]} if start else message


def settled(messages: list[JsonObject]) -> list[JsonObject]:
    """The messages, with a result for each of the host's calls that user text has overtaken."""
    done: list[JsonObject] = []
    waiting: dict[str, JsonObject] = {}
    for message in messages:
        blocks = blocks_of(message)
        if message.get("role") == "assistant":
            for block in blocks:
                waiting.pop(string_in(block, "tool_use_id"), None)
                if block.get("type") in SERVER_CALLS:
                    waiting[string_in(block, "id")] = block
        elif waiting and message.get("role") == "user":
            results = list(takewhile(lambda block: block.get("type") == "tool_result", blocks))
            if said := blocks[len(results) :]:
                if results:
                    done.append(message | {"content": results})
                _add_to_reply(done, [_not_run(call) for call in waiting.values()])
                message, waiting = message | {"content": said}, {}
        done.append(message)
    return done


def _add_to_reply(messages: list[JsonObject], blocks: list[JsonObject]) -> None:
    if messages[-1].get("role") == "assistant":
        blocks = blocks_of(messages.pop()) + blocks
    messages.append({"role": "assistant", "content": blocks})


def _not_run(call: JsonObject) -> JsonObject:
    result = {"tool_use_id": call.get("id")}
    if call["type"] == "mcp_tool_use":
        return result | {"type": "mcp_tool_result", "is_error": True, "content": "Interrupted."}
    name = string_in(call, "name")
    kind = "tool_search_tool_result" if name.startswith("tool_search") else f"{name}_tool_result"
    error = {"type": f"{kind}_error", "error_code": "unavailable"}
    return result | {"type": kind, "content": error}
