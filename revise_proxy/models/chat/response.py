"""A chat response: text flows at once, while calls and the ending wait in a buffer."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from uuid import uuid4

from revise_proxy.core.labels import Usage
from revise_proxy.core.values import Json, JsonObject
from revise_proxy.models.chat import chunks, details
from revise_proxy.models.chat.calls import neutral_call, whole_calls, wire_call
from revise_proxy.models.chat.chunks import CALL_FIELDS, delta_of, joined
from revise_proxy.models.chat.merging import merge
from revise_proxy.models.codec import (
    Cut,
    Ending,
    ModelError,
    Reply,
    ToolCall,
    broke_off,
    object_in,
    parse_object,
    skip_if_a_ping,
    without,
)
from revise_proxy.models.endings import ending_named
from revise_proxy.wire import json_bytes
from revise_proxy.wire.sse import KEEP_ALIVE, SseEvent

_DONE = SseEvent(chunks.DONE).encode()


@dataclass(slots=True)
class _Leg:
    """What has come of one upstream reply."""

    flowed: list[JsonObject] = field(default_factory=list)
    thought: list[JsonObject] = field(default_factory=list)  # signed, so it waits for its end
    reasoning: list[Json] = field(default_factory=list)
    divider: JsonObject | None = None  # owed before anything else, after another leg's details
    first_detail: int = 0  # the client's index for it
    buffered: list[JsonObject] = field(default_factory=list)
    call_pieces: list[JsonObject] = field(default_factory=list)
    function_call: JsonObject = field(default_factory=dict)  # the API's older form of a call
    finish_reason: str | None = None
    usage: Usage | None = None
    done: bool = False


class ChatResponse:
    def __init__(self, model: Json, streams: bool, wants_usage: bool, annotated: bool) -> None:
        self.streams = streams
        self.annotated = annotated
        self.content_type = "text/event-stream" if streams else "application/json"
        # Structured output cannot be spliced, so none of it flows before the end.
        self._live = streams and annotated
        self._wants_usage = wants_usage or not streams
        self._envelope: JsonObject = {
            "id": f"chatcmpl-{uuid4().hex}",
            "object": "chat.completion.chunk",
            "created": int(time.time()),
            "model": model,
        }
        self._kept: list[JsonObject] = []  # what stands of the legs before this one
        self._leg = _Leg()
        self._begun = False
        self._continued = False

    @property
    def shown(self) -> Cut:
        deltas = [
            delta_of(chunk) for chunk in self._kept + (self._leg.flowed if self._live else [])
        ]
        thoughts = (d.get("reasoning_content") or d.get("reasoning") for d in deltas)
        return Cut(
            before=joined([d.get("content") for d in deltas]),
            reasoning=joined([*thoughts]),
            blocks=details.marks_of([detail for d in deltas for detail in details.in_(d)]),
        )

    @property
    def reasoning(self) -> str | None:
        return joined(self._leg.reasoning) or None

    @property
    def complete(self) -> bool:
        return self._leg.done

    @property
    def buffered_calls(self) -> list[str]:
        return [call.name for call in self._calls()]

    def begin_leg(self) -> None:
        if self._live:
            self._kept += self._leg.flowed
        self._leg = leg = _Leg()
        sent = [detail for chunk in self._kept for detail in details.in_(delta_of(chunk))]
        leg.divider = details.divider_after(sent)
        if sent:
            leg.first_detail = (leg.divider or sent[-1])["index"] + 1
        self._continued = self._begun = bool(self._kept)

    def keep_leg(self) -> None:
        if self.annotated:
            self._kept += self._leg.flowed
            self._leg.flowed = []

    def feed(self, event: SseEvent) -> bytes:
        leg = self._leg
        if event.data.lstrip().startswith(chunks.DONE):
            leg.done = True
            return b""
        chunk = parse_object(event.data)
        if chunk is None or not chunks.is_well_formed(chunk):
            return skip_if_a_ping(event)
        if error := chunks.error_in(chunk, event.data):
            raise error
        leg.usage = chunks.usage_in(chunk) or leg.usage
        if not chunk.get("choices"):
            if not chunk.get("usage"):
                return self._flow(chunk, event)
            if self._wants_usage:
                leg.buffered.append(chunk)
            return b""

        if len(chunk["choices"]) > 1:  # Some servers put several deltas in one chunk.
            parts = (chunk | {"choices": [choice]} for choice in chunk["choices"])
            return b"".join(self.feed(SseEvent.of(part)) for part in parts)
        choice, delta = chunk["choices"][0], delta_of(chunk)
        leg.reasoning.append(delta.get("reasoning_content"))
        if leg.first_detail and (thoughts := details.in_(delta)):
            delta[details.FIELD] = details.renumbered(thoughts, leg.first_detail)
        if any(map(object_in(choice, "message").get, CALL_FIELDS)):
            # Some servers repeat the message so far beside each delta.
            choice = choice | {"message": without(choice["message"], *CALL_FIELDS)}
            chunk = chunk | {"choices": [choice]}
            event = SseEvent.of(chunk)
        if not any(map(delta.get, CALL_FIELDS)) and not choice.get("finish_reason"):
            return self._pass(chunk, event)
        leg.call_pieces += delta.get("tool_calls") or ()
        merge(leg.function_call, delta.get("function_call") or {})
        leg.finish_reason = choice.get("finish_reason") or leg.finish_reason
        text = without(delta, *CALL_FIELDS)
        if choice.get("finish_reason") or choice.get("logprobs") or chunk.get("usage"):
            leg.buffered.append(chunk | {"choices": [choice | {"delta": {}}]})
        if self._begun and not any(text.values()):
            return b""
        return self._pass(self._chunk(text, envelope=chunk))

    def reply(self) -> Reply:
        leg = self._leg
        if leg.finish_reason == "abort":
            raise ModelError(502, "the model server aborted the request")
        if leg.finish_reason is None and not leg.done:
            raise broke_off()
        calls = self._calls()
        reason = str(leg.finish_reason or "")
        ending = ending_named(reason)
        if ending is Ending.CALLED and not calls:
            ending = Ending.CUT_SHORT
        text = joined([delta_of(chunk).get("content") for chunk in leg.flowed])
        return Reply(text, calls, Ending.CALLED if calls else ending, leg.usage, reason)

    def say(self, text: str) -> bytes:
        return self._flow(self._chunk({"role": "assistant", "content": text}))

    def replay(self, text: str) -> bytes:
        self.begin_leg()
        said = self.say(text)
        self._leg.buffered.append(self._chunk({}, finish_reason="stop"))
        return said

    def finish(self) -> bytes:
        thought = self._release_thought()
        unsent = [] if self._live else self._kept + self._leg.flowed
        calls = [self._chunk(delta) for delta in self._call_deltas()]
        unsent += [self._in_sequence(chunk) for chunk in calls + self._leg.buffered]
        if not self.streams:
            return json_bytes.dumps_ascii(chunks.to_completion([self._envelope, *unsent]))
        return thought + b"".join(SseEvent.of(chunk).encode() for chunk in unsent) + _DONE

    def finish_with_calls(self, calls: Sequence[ToolCall]) -> bytes:
        leg = self._leg
        made = [*whole_calls(leg.call_pieces), *map(wire_call, calls)]
        leg.call_pieces = [call | {"index": index} for index, call in enumerate(made)]
        endings = [c for chunk in leg.buffered for c in chunk.get("choices") or ()]
        endings = [choice for choice in endings if choice.get("finish_reason")]
        for choice in endings:
            choice["finish_reason"] = "tool_calls"
        if not endings:
            leg.buffered.insert(0, self._chunk({}, finish_reason="tool_calls"))
        return self.finish()

    def finish_with(self, text: str) -> bytes:
        return self.replay(text) + self.finish()

    def fail(self, error: ModelError) -> bytes:
        upstream = parse_object(error.body or b"") or {}
        nested = isinstance(upstream.get("error"), dict)  # the only form that clients raise on
        return SseEvent.of(upstream if nested else chunks.error_body(error)).encode() + _DONE

    def keep_alive(self) -> bytes:
        return KEEP_ALIVE

    def _pass(self, chunk: JsonObject, original: SseEvent | None = None) -> bytes:
        """Let a chunk of the model's flow. A signed thought has ended only when text follows."""
        delta = delta_of(chunk)
        if not delta.get("content") and (self._leg.thought or details.may_be_signed(delta)):
            self._leg.thought.append(chunk)
            return b""
        return self._release_thought() + self._flow(chunk, original)

    def _release_thought(self) -> bytes:
        leg = self._leg
        waiting, leg.thought = leg.thought, []
        if leg.divider is not None:
            waiting.insert(0, self._chunk({details.FIELD: [leg.divider]}))
            leg.divider = None
        return b"".join(self._flow(chunk, SseEvent.of(chunk)) for chunk in waiting)

    def _flow(self, chunk: JsonObject, original: SseEvent | None = None) -> bytes:
        if not self._begun and chunk.get("choices"):
            self._begun = True
            self._envelope |= {key: chunk[key] for key in self._envelope if key in chunk}
        elif self._continued or original is None:
            chunk, original = self._in_sequence(chunk, force=True), None
        self._leg.flowed.append(chunk)
        return (original or SseEvent.of(chunk)).encode() if self._live else b""

    def _in_sequence(self, chunk: JsonObject, force: bool = False) -> JsonObject:
        """The chunk as part of the response that has begun: under its id, with no second role."""
        if not (self._continued or force):
            return chunk
        choices = [
            choice | {"delta": {k: v for k, v in delta_of(chunk).items() if k != "role"}}
            for choice in chunk.get("choices") or ()
        ]
        return chunk | {"id": self._envelope["id"], "choices": choices}

    def _chunk(
        self,
        delta: JsonObject,
        finish_reason: str | None = None,
        envelope: JsonObject | None = None,
    ) -> JsonObject:
        shared = {
            key: value for key, value in (envelope or self._envelope).items() if key != "usage"
        }
        return shared | {"choices": [{"index": 0, "delta": delta, "finish_reason": finish_reason}]}

    def _calls(self) -> tuple[ToolCall, ...]:
        calls = whole_calls(self._leg.call_pieces)
        if self._leg.function_call:
            calls.append({"function": self._leg.function_call})
        return tuple(map(neutral_call, calls))

    def _call_deltas(self) -> list[JsonObject]:
        deltas: list[JsonObject] = [{"tool_calls": [c]} for c in whole_calls(self._leg.call_pieces)]
        if self._leg.function_call:
            deltas.append({"function_call": self._leg.function_call})
        return deltas
