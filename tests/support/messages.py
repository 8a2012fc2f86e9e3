import json
import secrets

from tests.support.exchange import Exchange, call_numbers
from tests.support.vendors import messages

USAGE = {"input_tokens": 10, "cache_read_input_tokens": 15, "cache_creation_input_tokens": 5}


def texts_in(content):
    if isinstance(content, str):
        return [content]
    parts = (b.get("text") or b.get("thinking") or b.get("content") for b in content or ())
    return [text for part in parts if isinstance(part, str | list) for text in texts_in(part)]


class MessagesExchange(Exchange):
    vendor = messages

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self._begun = False
        self._called = False
        self._blocks = []
        self._open = None  # the type of the block that has not been stopped

    @property
    def _index(self):
        return len(self._blocks) - 1

    @property
    def rid(self):
        return self.headers.get("x-override-rid", "")

    @property
    def messages(self):
        return self.body["messages"]

    @property
    def prompt(self):
        contents = [self.body.get("system"), *(m.get("content") for m in self.messages)]
        return "\n".join(text for content in contents for text in texts_in(content))

    def event(self, kind, **fields):
        if not self._begun:
            self._begun = True
            message = {
                "id": f"msg_{next(call_numbers)}",
                "type": "message",
                "role": "assistant",
                "model": self.body.get("model", "m"),
                "content": [],
                "stop_reason": None,
                "stop_sequence": None,
                "usage": USAGE | {"output_tokens": 0},
            }
            self.event("message_start", message=message)
        self.raw(f"event: {kind}\ndata: {json.dumps({'type': kind} | fields)}\n\n".encode())
        return self

    def begin(self, kind, **block):
        settings = (self.is_strict and self.body.get("thinking")) or {}
        thinks = settings.get("type") in ("enabled", "adaptive")
        if thinks and not self._blocks and kind not in messages.THINKING:
            self.thinking("", secrets.token_hex(32))  # which binds all later requests to this one
        self.stop()
        self._open, block = kind, {"type": kind} | block
        self._blocks.append(dict(block))
        return self.event("content_block_start", index=self._index, content_block=block)

    def delta(self, kind, **delta):
        for block in self._blocks[-1:]:
            for name in delta.keys() & {"text", "thinking", "signature"}:
                block[name] = block.get(name, "") + delta[name]
        return self.event("content_block_delta", index=self._index, delta={"type": kind} | delta)

    def stop(self):
        if self._open in messages.THINKING and not self.aborted.is_set():
            *_, thought = messages.thoughts_in(self.body, self._blocks)
            self.issued.append(thought)
        if self._open:
            self._open = None
            self.event("content_block_stop", index=self._index)
        return self

    def text(self, text):
        if self._open != "text":
            self.begin("text", text="")
        return self.delta("text_delta", text=text)

    def thinking(self, text, signature=None):
        """With no signature, the block stays open until something else follows."""
        if self._open != "thinking":
            self.begin("thinking", thinking="", signature="")
        if text:
            self.delta("thinking_delta", thinking=text)
        if signature is not None:
            self.delta("signature_delta", signature=signature).stop()
        return self

    reasoning = begin_to_think = thinking  # its names on the other APIs

    def call(self, name, /, **arguments):
        self._called = True
        self.begin("tool_use", id=f"toolu_{next(call_numbers)}", name=name, input={})
        self._blocks[-1]["input"] = arguments
        return self.delta("input_json_delta", partial_json=json.dumps(arguments)).stop()

    def overload(self):
        self.event("error", error={"type": "overloaded_error", "message": "The queue is full."})
        self.end()

    def finish(self, reason=None):
        # SGLang ends an aborted request like any other.
        reason = {"abort": "end_turn", "length": "max_tokens"}.get(reason, reason)
        delta = {"stop_reason": reason or ("tool_use" if self._called else "end_turn")}
        self.stop()
        self.event("message_delta", delta=delta, usage={"output_tokens": 5})
        self.event("message_stop")
        self.end()
