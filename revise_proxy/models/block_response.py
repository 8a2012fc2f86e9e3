"""A response that is a numbered list of blocks, as in Messages and Responses.

Blocks reach the client in the upstream's order. Text and reasoning flow as they come. A call
waits for `finish`, and so does all that follows it. The client's numbering is given out as blocks
leave, so a discarded leg leaves no gap in it.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from revise_proxy.core.labels import Usage
from revise_proxy.core.values import Json, JsonObject
from revise_proxy.models.blocks import Block, framed, typed_payload
from revise_proxy.models.codec import (
    Cut,
    Ending,
    Reply,
    ToolCall,
    broke_off,
    malformed,
    skip_if_a_ping,
)
from revise_proxy.wire import json_bytes
from revise_proxy.wire.sse import SseEvent


@dataclass(slots=True)
class Leg:
    """What has come of one upstream reply."""

    blocks: list[Block] = field(default_factory=list)
    by_key: dict[Json, Block] = field(default_factory=dict)  # by the upstream's names for them
    buffered: list[tuple[Block | None, JsonObject]] = field(default_factory=list)
    awaited: set[str] = field(default_factory=set)  # calls that must not leave without a result
    ending: list[JsonObject] = field(default_factory=list)
    done: bool = False


class BlockResponse(ABC):
    """The `Response` of both APIs. A subclass reads and writes its own events."""

    _INDEX_FIELD: ClassVar[str]
    reasoning = None  # These APIs take no reasoning back as plain text.

    def __init__(self, model: Json, streams: bool, annotated: bool) -> None:
        self.streams = streams
        self.annotated = annotated
        self.content_type = "text/event-stream" if streams else "application/json"
        # Structured output cannot be spliced, so none of it flows before the end.
        self._live = streams and annotated
        self._start = self._own_start(model)  # the latest leg's, once there is one
        self._sent_start: JsonObject | None = None
        self._sent: list[Block] = []
        self._leg = Leg()
        self._outbox: list[bytes] = []
        self._ended = False

    @property
    def shown(self) -> Cut:
        thoughts = (b for b in self._sent if b.is_reasoning and (b.cut_off or not b.whole))
        return Cut(
            before="".join(block.text for block in self._sent),
            blocks=tuple(known for block in self._sent for known in block.marks),
            unfinished=tuple(block.marks[0] for block in thoughts),
        )

    @property
    def complete(self) -> bool:
        return self._leg.done

    @property
    def buffered_calls(self) -> list[str]:
        return [call.name for block in self._leg.blocks if (call := block.call)]

    def begin_leg(self) -> None:
        self._close_blocks()
        self._leg = Leg()

    def keep_leg(self) -> None:
        if self.annotated:
            self._release()

    def feed(self, event: SseEvent) -> bytes:
        if self._leg.done or event.data.strip() == b"[DONE]":
            return b""
        if (payload := typed_payload(event)) is None:
            return skip_if_a_ping(event)
        try:
            self._take(payload)
        except (AttributeError, LookupError, TypeError, RecursionError):
            raise malformed(event) from None
        return self._outgoing()

    def reply(self) -> Reply:
        blocks, ending = self._leg.blocks, self._ending()
        calls = tuple(call for block in blocks if block.whole and (call := block.call))
        half_a_call = any(block.call for block in blocks if not block.whole)
        if ending is None or (half_a_call and ending in (Ending.ANSWERED, Ending.CALLED)):
            raise broke_off()
        if ending is Ending.CALLED and not calls:
            ending = Ending.CUT_SHORT
        text = "".join(block.text for block in blocks)
        return Reply(text, calls, Ending.CALLED if calls else ending, self._usage(), self._reason())

    def say(self, text: str) -> bytes:
        self.keep_leg()  # the line goes after its text
        self._close_blocks()
        if text.strip():  # a blank block is an error in a later prompt
            block, events = self._own_text(text, aside=True)
            for event in events:
                block.take(event)
                self._send(event, block)
        return self._outgoing()

    def replay(self, text: str) -> bytes:
        self.begin_leg()
        if text.strip():
            block, events = self._own_text(text, aside=False)
            self._leg.blocks.append(block)
            for event in events:
                self._pass(event, block)
        self._leg.ending, self._leg.done = self._own_ending(), True
        return self._outgoing()

    def finish(self) -> bytes:
        self._open()
        for block, event in self._leg.buffered:
            if block is not None and block.call:
                self._send_call(block)
            elif block is None or block.whole or block.flows:
                self._send(event, block)
        self._leg.buffered = []
        self._close_blocks()
        for event in self._last_events():
            self._send(event)
        self._ended = True
        return self._outgoing() if self.streams else json_bytes.dumps_ascii(self._as_one_object())

    def finish_with_calls(self, calls: Sequence[ToolCall]) -> bytes:
        for call in calls:
            block, events = self._own_call(call)
            self._leg.blocks.append(block)
            for event in events:
                self._pass(event, block)
        self._leg.ending = self._ending_with_calls()
        return self.finish()

    def finish_with(self, text: str) -> bytes:
        return self.replay(text) + self.finish()

    def keep_alive(self) -> bytes:
        if not self._ended:
            self._send_sign_of_life()
        return self._outgoing()

    @abstractmethod
    def _take(self, event: JsonObject) -> None:
        """Deal with one upstream event. A lookup that fails means that it is malformed."""

    @abstractmethod
    def _ending(self) -> Ending | None:
        """How the leg says that it ended, if it has."""

    @abstractmethod
    def _reason(self) -> str: ...

    @abstractmethod
    def _usage(self) -> Usage | None: ...

    @abstractmethod
    def _own_start(self, model: Json) -> JsonObject: ...

    @abstractmethod
    def _own_text(self, text: str, aside: bool) -> tuple[Block, list[JsonObject]]:
        """An empty block, and the events that fill it. An `aside` is not the answer itself."""

    @abstractmethod
    def _own_call(self, call: ToolCall) -> tuple[Block, list[JsonObject]]: ...

    @abstractmethod
    def _own_ending(self) -> list[JsonObject]: ...

    @abstractmethod
    def _ending_with_calls(self) -> list[JsonObject]:
        """The leg's ending, had the model stopped to have calls run."""

    @abstractmethod
    def _last_events(self) -> list[JsonObject]:
        """The leg's ending, made to fit the whole response."""

    @abstractmethod
    def _as_one_object(self) -> JsonObject: ...

    @abstractmethod
    def _send_sign_of_life(self) -> None: ...

    def _take_start(self, event: JsonObject) -> None:
        self._start = event
        if self._live:
            self._open()

    def _pass(self, event: JsonObject, block: Block | None = None) -> None:
        """Send an event of the leg now if it may go, and buffer it if not."""
        if block is not None:
            block.take(event)
        if block is not None and block.index is not None:
            self._send(event, block)
        else:
            self._leg.buffered.append((block, event))
        if self._live:
            self._release()

    def _release(self) -> None:
        """Send what is buffered, up to the first block that must wait."""
        leg = self._leg
        if leg.awaited or not leg.buffered or not _flows(leg.buffered[0][0]):
            return
        buffered, leg.buffered = leg.buffered, []
        for block, event in buffered:
            begun = block is not None and block.index is not None
            if begun or (not leg.buffered and _flows(block)):
                self._send(event, block)
            else:
                leg.buffered.append((block, event))

    def _send_call(self, block: Block) -> None:
        """Send the call as the gate saw it. The upstream's own events may contradict each other."""
        if block.whole and block.index is None:
            for event in block.whole_events():
                self._send(event, block)

    def _open(self) -> JsonObject:
        """The response's one start event, which is sent now if it has not been."""
        if self._sent_start is None:
            self._sent_start = self._start
            self._send(self._start)
        return self._sent_start

    def _close_blocks(self) -> None:
        for block in self._sent:
            block.cut_off |= not block.whole
            for event in () if block.whole else block.closing_events():
                block.take(event)
                self._send(event, block)

    def _send(self, event: JsonObject, block: Block | None = None) -> None:
        if block is not None:
            if block.index is None:
                self._open()
                block.index = len(self._sent)
                self._sent.append(block)
            event = event | {self._INDEX_FIELD: block.index}
        if self.streams:
            self._outbox.append(framed(event).encode())

    def _outgoing(self) -> bytes:
        outbox, self._outbox = self._outbox, []
        return b"".join(outbox)


def _flows(block: Block | None) -> bool:
    return block is None or block.flows
