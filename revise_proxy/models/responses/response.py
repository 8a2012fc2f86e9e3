"""A Responses response: one id, one sequence of events, and an output that is what was sent."""

import time
from collections import Counter
from uuid import uuid4

from revise_proxy.core.labels import Usage
from revise_proxy.core.values import Json, JsonObject
from revise_proxy.models.block_response import BlockResponse
from revise_proxy.models.blocks import Block
from revise_proxy.models.codec import (
    Ending,
    ModelError,
    ToolCall,
    count_in,
    object_in,
    objects_in,
    parse_object,
    string_in,
    without,
)
from revise_proxy.models.endings import ending_named
from revise_proxy.models.own_calls import own_item_id
from revise_proxy.models.responses import events
from revise_proxy.models.responses.items import OutputItem, item_of, kind_of

_NO_USAGE = {
    "input_tokens": 0,
    "input_tokens_details": {"cached_tokens": 0},
    "output_tokens": 0,
    "output_tokens_details": {"reasoning_tokens": 0},
    "total_tokens": 0,
}


class ResponsesResponse(BlockResponse):
    _INDEX_FIELD = "output_index"

    def __init__(self, model: Json, streams: bool, annotated: bool, token_limit: int) -> None:
        super().__init__(model, streams, annotated)
        self._token_limit = token_limit  # zero if there is none
        self._sequence_number = 0

    def fail(self, error: ModelError) -> bytes:
        self._open()
        ending = self._leg.ending
        if not (ending and ending[0]["type"] == "response.failed"):
            details = object_in(parse_object(error.body or b""), "error")
            details = events.error_body(error)["error"] | details
            # SDKs raise on this event, while Codex reads only the next.
            self._send(details | {"type": "error", "error": details})
            failed = self._start["response"] | {"status": "failed", "error": details}
            ending = [{"type": "response.failed", "response": failed}]
        self._send(self._as_ours(ending[0], [b.value for b in self._sent if b.whole]))
        return self._outgoing()

    def _take(self, event: JsonObject) -> None:
        leg, kind = self._leg, event["type"]
        if kind == "response.failed":
            leg.ending = [event | {"response": {**event["response"]}}]
        if error := events.error_in(event):
            raise error
        if kind == "response.created":
            self._take_start(event | {"response": event["response"] | {"output": []}})
        elif kind in events.PROGRESS:
            if self._live:
                self._send(self._as_ours(event, []))
        elif kind in ("response.completed", "response.incomplete"):
            completed = kind == "response.completed"
            self._settle_items(objects_in(event["response"], "output"), completed)
            leg.ending, leg.done = [event], True
        elif kind in (events.ITEM_ADDED, events.ITEM_DONE):
            known = self._item_for(event) if kind == events.ITEM_DONE else None
            self._pass(event, known if known and not known.whole else self._new_item(event))
        elif item := self._item_for(event):
            self._pass(events.with_content_index(event, item.value), item)
        elif not event.keys() & {"output_index", "item_id"}:  # else its item will come whole
            if objects_in(object_in(event, "response"), "output"):  # which may hold calls
                event = event | {"response": event["response"] | {"output": []}}
            self._pass(event)

    def _new_item(self, event: JsonObject) -> Block:
        item = OutputItem(event["item"])
        self._leg.blocks.append(item)
        self._leg.by_key |= dict.fromkeys(_keys_in(event), item)
        return item

    def _item_for(self, event: JsonObject) -> Block | None:
        known = [self._leg.by_key[key] for key in _keys_in(event) if key in self._leg.by_key]
        if "item" in event:  # a call must not take the place of a message, which flows
            known = [block for block in known if kind_of(block.value) == kind_of(event["item"])]
        return next(iter(known), None)

    def _settle_items(self, output: list[JsonObject], completed: bool) -> None:
        """Take from the last event what the stream left out. SGLang 0.5.13 leaves out all."""
        # Counted by kind, because some servers give the items new ids at the end.
        streamed = Counter(kind_of(block.value) for block in self._leg.blocks)
        for item in output:
            streamed[kind_of(item)] -= 1
            known = self._item_for({"item": item})
            if known is None and streamed[kind_of(item)] < 0:
                filling = events.of_item(item)
                block = self._new_item(filling[0])
                for event in filling:
                    self._pass(event, block)
            elif known is not None and not known.whole:
                status = item.get("status")
                if status == "completed" or (completed and not status):
                    self._pass({"type": events.ITEM_DONE, "item": item}, known)

    def _ending(self) -> Ending | None:
        if not self._leg.done:
            return None
        [event] = self._leg.ending
        parts = (part for b in self._leg.blocks for part in objects_in(b.value, "content"))
        refused = any(part.get("type") == "refusal" for part in parts)
        goes_on = event["response"].get("end_turn") is False
        if refused or goes_on or event["type"] == "response.incomplete":
            return Ending.CUT_SHORT
        return ending_named(self._reason())

    def _reason(self) -> str:
        response = self._leg.ending[0]["response"]
        status = string_in(response, "status") or "completed"
        used = count_in(response.get("usage"), "output_tokens")
        # llama.cpp says `completed` also of a reply that the limit has cut.
        return "" if status == "completed" and 0 < self._token_limit <= used else status

    def _usage(self) -> Usage | None:
        return events.usage_in(self._leg.ending[0]["response"])

    def _own_start(self, model: Json) -> JsonObject:
        response = {
            "id": f"resp_{uuid4().hex}",
            "object": "response",
            "created_at": int(time.time()),
            "model": model,
            "status": "in_progress",
            "output": [],
            "parallel_tool_calls": True,
            "tool_choice": "auto",
            "tools": [],
        }
        return {"type": "response.created", "response": response}

    def _own_text(self, text: str, aside: bool) -> tuple[Block, list[JsonObject]]:
        item = {
            "id": own_item_id("msg"),
            "type": "message",
            "role": "assistant",
            "status": "completed",
            "content": [{"type": "output_text", "text": text, "annotations": []}],
        }
        filling = events.of_item(item | ({"phase": "commentary"} if aside else {}))
        return OutputItem(filling[0]["item"]), filling

    def _own_call(self, call: ToolCall) -> tuple[Block, list[JsonObject]]:
        filling = events.of_item(item_of(call))
        return OutputItem(filling[0]["item"]), filling

    def _ending_with_calls(self) -> list[JsonObject]:
        [event] = self._leg.ending
        return [event | {"response": without(event["response"], "end_turn")}]

    def _own_ending(self) -> list[JsonObject]:
        response = self._start["response"] | {"status": "completed", "usage": _NO_USAGE}
        return [{"type": "response.completed", "response": response}]

    def _last_events(self) -> list[JsonObject]:
        return [self._as_ours(self._leg.ending[0], self._output())]

    def _as_one_object(self) -> JsonObject:
        return {**self._leg.ending[0]["response"], "output": self._output()}

    def _output(self) -> list[JsonObject]:
        """It names a thought that was left open too, or the official client would raise."""
        return [b.value if b.whole else b.value | {"status": "incomplete"} for b in self._sent]

    def _send_sign_of_life(self) -> None:
        # Codex's idle timer ignores comments, and clients refuse any event before the start.
        self._send(self._open() | {"type": "response.in_progress"})

    def _as_ours(self, event: JsonObject, output: list[JsonObject]) -> JsonObject:
        """An event about the whole response: under the id that the client knows, with no call."""
        ours = {"id": self._open()["response"].get("id"), "output": output}
        return event | {"response": event["response"] | ours}

    def _send(self, event: JsonObject, block: Block | None = None) -> None:
        if block is not None:
            self._open()  # so that the start event takes its number first
        super()._send(event | {"sequence_number": self._sequence_number}, block)
        self._sequence_number += 1


def _keys_in(event: JsonObject) -> list[Json]:
    """How an event names its item. Servers differ in which of these they give."""
    item = object_in(event, "item")
    names = [string_in(event, "item_id"), string_in(item, "id"), string_in(item, "call_id")]
    index = event.get("output_index")
    return [*filter(None, names), *([] if index is None else [index])]
