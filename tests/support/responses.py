import json
import secrets
from uuid import uuid4

from tests.support.exchange import Exchange, call_numbers
from tests.support.vendors import responses

USAGE = {
    "input_tokens": 30,
    "input_tokens_details": {"cached_tokens": 8},
    "output_tokens": 5,
    "output_tokens_details": {"reasoning_tokens": 0},
    "total_tokens": 35,
}
_ENDINGS = {
    None: ("completed", {}),
    "stop": ("completed", {}),
    "length": ("incomplete", {"incomplete_details": {"reason": "max_output_tokens"}}),
    "abort": ("failed", {"error": {"code": "server_error", "message": "Aborted"}}),
}


def _strings(value):
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        return [text for element in value for text in _strings(element)]
    return [value] if isinstance(value, str) else []


class ResponsesExchange(Exchange):
    vendor = responses

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.id = self.rid or f"resp_{uuid4().hex}"
        self.items = []  # those that are done
        self._message = None
        self._sequence = 0

    @property
    def rid(self):
        return self.body.get("request_id", "")

    @property
    def messages(self):
        items = self.body["input"]
        return [{"role": "user", "content": items}] if isinstance(items, str) else items

    @property
    def prompt(self):
        return "\n".join(_strings([self.body.get("instructions"), self.messages]))

    def event(self, kind, **fields):
        if not self._sequence and kind != "response.created":
            self.event("response.created", response=self._response("in_progress"))
            self.event("response.in_progress", response=self._response("in_progress"))
        event = {"type": kind, "sequence_number": self._sequence} | fields
        self._sequence += 1
        self.raw(f"event: {kind}\ndata: {json.dumps(event)}\n\n".encode())
        return self

    def text(self, text):
        if self._message is None:
            item = {"id": f"msg_{uuid4().hex}", "type": "message", "role": "assistant"}
            self.begin(item | {"status": "in_progress", "content": []})
            part = {"type": "output_text", "text": "", "annotations": []}
            self._message = item | {"status": "completed", "content": [part]}
            self.about(item, "content_part.added", content_index=0, part=part)
        self._message["content"][0]["text"] += text
        return self.about(
            self._message, "output_text.delta", content_index=0, delta=text, logprobs=[]
        )

    def call(self, name, /, **arguments):
        item, text = self._call("function_call", "fc", name), json.dumps(arguments)
        self.begin(item | {"status": "in_progress", "arguments": ""})
        self.about(item, "function_call_arguments.delta", delta=text)
        self.about(item, "function_call_arguments.done", name=item["name"], arguments=text)
        return self.done(item | {"status": "completed", "arguments": text})

    def custom_call(self, name, text):
        item = self._call("custom_tool_call", "ctc", name)
        self.begin(item | {"status": "in_progress", "input": ""})
        self.about(item, "custom_tool_call_input.delta", delta=text)
        self.about(item, "custom_tool_call_input.done", input=text)
        return self.done(item | {"status": "completed", "input": text})

    def begin_to_think(self, summary):
        """Returns the item, which stays open."""
        item = {"id": f"rs_{uuid4().hex}", "type": "reasoning", "summary": []}
        part = {"type": "summary_text", "text": ""}
        self.begin(item)
        self.about(item, "reasoning_summary_part.added", summary_index=0, part=part)
        self.about(item, "reasoning_summary_text.delta", summary_index=0, delta=summary)
        return item

    def reasoning(self, summary, encrypted=None):
        item, part = self.begin_to_think(summary), {"type": "summary_text", "text": summary}
        self.about(item, "reasoning_summary_text.done", summary_index=0, text=summary)
        self.about(item, "reasoning_summary_part.done", summary_index=0, part=part)
        sealed = {"encrypted_content": encrypted} if encrypted else {}
        return self.done(item | {"summary": [part]} | sealed)

    def finish(self, reason=None, **fields):
        self._close_message()
        status, details = _ENDINGS[reason]
        response = self._response(status) | {"output": self.items, "usage": USAGE}
        self.event(f"response.{status}", response=response | details | fields)
        self.end()

    def overload(self):
        self.finish("abort", error={"code": "server_error", "message": "The queue is full."})

    def begin(self, item):
        self._close_message()
        thinks = self.is_strict and "reasoning.encrypted_content" in self.body.get("include", ())
        if thinks and not self.items and item["type"] != "reasoning":
            thought = {"id": f"rs_{uuid4().hex}", "type": "reasoning", "summary": []}
            self.begin(thought).done(thought | {"encrypted_content": secrets.token_hex(32)})
        return self.event("response.output_item.added", output_index=len(self.items), item=item)

    def about(self, item, kind, **fields):
        where = {"item_id": item["id"], "output_index": len(self.items)}
        return self.event(f"response.{kind}", **where, **fields)

    def done(self, item):
        self.event("response.output_item.done", output_index=len(self.items), item=item)
        previous = self.items[-1] if self.items else None
        self.issued.append(responses.Made(item, previous, self.body.get("store", True)))
        self.items.append(item)
        return self

    def _close_message(self):
        item, self._message = self._message, None
        if item is not None:
            part = item["content"][0]
            self.about(item, "output_text.done", content_index=0, text=part["text"], logprobs=[])
            self.about(item, "content_part.done", content_index=0, part=part)
            self.done(item)

    def _call(self, kind, prefix, name):
        namespace, _, name = name.rpartition("/")
        number = next(call_numbers)
        item = {"id": f"{prefix}_{number}", "type": kind, "call_id": f"call_{number}", "name": name}
        return item | ({"namespace": namespace} if namespace else {})

    def _response(self, status):
        return {
            "id": self.id,
            "object": "response",
            "created_at": 1,
            "model": self.body.get("model", "m"),
            "status": status,
            "output": [],
            "parallel_tool_calls": True,
            "tool_choice": "auto",
            "tools": [],
        }
