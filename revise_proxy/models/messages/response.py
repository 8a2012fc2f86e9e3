"""A Messages response: one `message_start`, the blocks of every leg, and the last leg's ending."""

from uuid import uuid4

from revise_proxy.core.labels import Usage
from revise_proxy.core.values import Json, JsonObject
from revise_proxy.models.block_response import BlockResponse
from revise_proxy.models.blocks import Block
from revise_proxy.models.codec import (
    Ending,
    ModelError,
    ToolCall,
    arguments_as_text,
    object_in,
    objects_in,
    parse_object,
    string_in,
    without,
)
from revise_proxy.models.endings import ending_named
from revise_proxy.models.messages import events
from revise_proxy.models.messages.content import SERVER_CALLS, ContentBlock

_STOP = {"type": "message_stop"}
_FIXED_AT_THE_START = ("id", "type", "role", "model", "content", "usage")


class MessagesResponse(BlockResponse):
    _INDEX_FIELD = "index"

    def fail(self, error: ModelError) -> bytes:
        upstream = parse_object(error.body or b"") or {}
        native = upstream.get("type") == "error" and object_in(upstream, "error")
        self._send(upstream if native else events.error_body(error))
        return self._outgoing()

    def _take(self, event: JsonObject) -> None:
        leg, kind = self._leg, event["type"]
        if error := events.error_in(event):
            raise error
        if kind == "ping":
            self._send(event)
        elif kind == "message_start":
            self._take_message(event)
        elif kind == "content_block_start":
            block = leg.by_key[event["index"]] = ContentBlock(event)
            leg.blocks.append(block)
            if block.kind in SERVER_CALLS:
                leg.awaited.add(string_in(block.value, "id"))
            self._pass(event, block)
        elif kind.startswith("content_block_") or event.get("index") in leg.by_key:
            known = leg.by_key[event["index"]]
            if kind == "content_block_stop":
                leg.awaited.discard(string_in(known.value, "tool_use_id"))
            self._pass(event, known)
        elif kind in ("message_delta", "message_stop") or leg.ending:
            leg.ending.append(event)
            leg.done = kind == "message_stop"
            self._stop_open_calls()
        else:
            self._pass(event)

    def _take_message(self, start: JsonObject) -> None:
        """A start event may hold blocks already, as when the server's code calls a tool."""
        message = {**start["message"]}
        if not (content := objects_in(message, "content")):
            self._take_start(start | {"message": message})
            return
        opening, *filling, ending, _ = events.of_message(message | {"content": content})
        self._take_start(start | opening)
        for event in filling:
            self._take(event)
        if message.get("stop_reason"):
            self._take(ending)

    def _stop_open_calls(self) -> None:
        """Some servers never stop the last block, which the official client does not mind."""
        if self._ending() in (Ending.ANSWERED, Ending.CALLED):
            for block in self._leg.blocks:
                if not block.whole and block.call and isinstance(block.call.arguments, dict):
                    self._pass({"type": "content_block_stop"}, block)

    def _ending(self) -> Ending | None:
        reason = self._reason()
        return ending_named(reason) if reason or self._leg.done else None

    def _reason(self) -> str:
        return string_in(self._as_one_object(), "stop_reason")

    def _usage(self) -> Usage | None:
        return events.neutral_usage(self._as_one_object()["usage"])

    def _own_start(self, model: Json) -> JsonObject:
        message = {
            "id": f"msg_{uuid4().hex}",
            "type": "message",
            "role": "assistant",
            "model": model,
            "content": [],
            "stop_reason": None,
            "stop_sequence": None,
            "usage": {"input_tokens": 0, "output_tokens": 0},
        }
        return {"type": "message_start", "message": message}

    def _own_text(self, text: str, aside: bool) -> tuple[Block, list[JsonObject]]:
        filling = events.of_block({"type": "text", "text": text})
        return ContentBlock(filling[0]), filling

    def _own_call(self, call: ToolCall) -> tuple[Block, list[JsonObject]]:
        block = {"type": "tool_use", "id": call.id, "name": call.name, "input": {}}
        filling = events.of_block(block, arguments_as_text(call.arguments))
        return ContentBlock(filling[0]), filling

    def _ending_with_calls(self) -> list[JsonObject]:
        stop = {"stop_reason": "tool_use", "stop_sequence": None}
        ending = self._leg.ending
        if all(event["type"] != "message_delta" for event in ending):
            ending = [self._own_ending()[0], *ending]
        return [
            e | {"delta": object_in(e, "delta") | stop} if e["type"] == "message_delta" else e
            for e in ending
        ]

    def _own_ending(self) -> list[JsonObject]:
        delta = {"stop_reason": "end_turn", "stop_sequence": None}
        return [{"type": "message_delta", "delta": delta, "usage": {"output_tokens": 0}}, _STOP]

    def _last_events(self) -> list[JsonObject]:
        ending = self._leg.ending
        if self._start is not self._sent_start:
            ending = [self._with_start(e) if e["type"] == "message_delta" else e for e in ending]
        return ending if self._leg.done else [*ending, _STOP]

    def _with_start(self, event: JsonObject) -> JsonObject:
        """Carry what the leg's own start event said, which the client never got."""
        news = _stated(without(self._start["message"], *_FIXED_AT_THE_START))
        delta = object_in(event, "delta")
        if container := news.pop("container", None):
            delta = delta | {"container": delta.get("container") or container}
        # A count that is left out would keep the value of the first leg.
        usage = dict.fromkeys(events.INPUT_COUNTS, 0) | _stated(self._as_one_object()["usage"])
        return news | event | {"delta": delta, "usage": usage}

    def _as_one_object(self) -> JsonObject:
        message = {**self._start["message"], "content": [block.value for block in self._sent]}
        usage = object_in(message, "usage")
        for event in self._leg.ending:
            if event["type"] == "message_delta":
                news = without(event, "type", "delta", "usage") | object_in(event, "delta")
                message = news | message | _stated(news)
                usage = usage | _stated(object_in(event, "usage"))
        return message | {"usage": usage}

    def _send_sign_of_life(self) -> None:
        self._send({"type": "ping"})


def _stated(fields: JsonObject) -> JsonObject:
    return {name: value for name, value in fields.items() if value is not None}
