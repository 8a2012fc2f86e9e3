import json

from tests.support.exchange import Exchange, call_numbers
from tests.support.vendors import chat

USAGE = {"prompt_tokens": 30, "completion_tokens": 5, "total_tokens": 35}


class ChatExchange(Exchange):
    vendor = chat
    _calls = 0
    _begun = False

    @property
    def rid(self):
        return self.body.get("rid", "")

    @property
    def messages(self):
        return self.body["messages"]

    @property
    def prompt(self):
        return "\n".join(str(message.get("content")) for message in self.messages)

    @property
    def _model(self):
        return str(self.body.get("model"))

    def event(self, **fields):
        envelope = {"id": self.body.get("rid", "x"), "object": "chat.completion.chunk"}
        self.raw(
            f"data: {json.dumps(envelope | {'created': 1, 'model': 'm'} | fields)}\n\n".encode()
        )

    def delta(self, finish_reason=None, **delta):
        if not self._begun:
            self._begun = True
            self.delta(role="assistant", content="")
        self.event(choices=[{"index": 0, "delta": delta, "finish_reason": finish_reason}])
        return self

    def text(self, text):
        return self.delta(content=text)

    def reasoning(self, text, signature=None):
        """Signed only for a model that OpenRouter names."""
        if not self._model.startswith("anthropic/"):
            return self.delta(reasoning_content=text)
        detail = {"type": "reasoning.text", "format": "anthropic-claude-v1", "index": 0}
        self.delta(reasoning=text, reasoning_details=[detail | {"text": text}])
        if signature:
            self.issued.append(chat.Signed(text, signature))
            self.delta(reasoning_details=[detail | {"signature": signature}])
        return self

    def call(self, name, **arguments):
        head = {"index": self._calls, "id": f"call_{next(call_numbers)}", "type": "function"}
        if "mistral" in self._model:
            head["id"] = f"{next(call_numbers):09}"
        if "gemini" in self._model and not self._calls:
            head["extra_content"] = {"google": {"thought_signature": f"of {head['id']}"}}
            self.issued.append(chat.Signed(head["id"], f"of {head['id']}"))
        self.delta(tool_calls=[head | {"function": {"name": name, "arguments": ""}}])
        rest = {"index": self._calls, "function": {"arguments": json.dumps(arguments)}}
        self._calls += 1
        return self.delta(tool_calls=[rest])

    def overload(self):
        self.event(error={"object": "error", "message": "The queue is full.", "code": 503})
        self.end()

    def finish(self, reason=None):
        self.delta(reason or ("tool_calls" if self._calls else "stop"))
        if self.body.get("stream_options", {}).get("include_usage"):
            self.event(choices=[], usage=USAGE)
        self.raw(b"data: [DONE]\n\n")
        self.end()
