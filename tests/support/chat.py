import json

from tests.support.exchange import Exchange, call_numbers

USAGE = {"prompt_tokens": 30, "completion_tokens": 5, "total_tokens": 35}


class ChatExchange(Exchange):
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

    def reasoning(self, text, _sealed=None):
        return self.delta(reasoning_content=text)

    def call(self, name, **arguments):
        head = {"index": self._calls, "id": f"call_{next(call_numbers)}", "type": "function"}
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
