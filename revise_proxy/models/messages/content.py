"""A content block, as its events build it up."""

from revise_proxy.core.values import Json, JsonObject
from revise_proxy.models.blocks import Block, mark
from revise_proxy.models.codec import ToolCall, objects_in, parse_arguments, string_in, without
from revise_proxy.models.messages import events

REASONING = ("thinking", "redacted_thinking")
SERVER_CALLS = ("server_tool_use", "mcp_tool_use")
_NOTES = ("compaction", "fallback")  # what the host says of its own doings
_IDENTIFYING_FIELDS = ("signature", "data", "thinking", "id", "tool_use_id")


def blocks_of(message: JsonObject) -> list[JsonObject]:
    text = string_in(message, "content")
    return [text_block(text)] if text else objects_in(message, "content")


def text_block(text: str) -> JsonObject:
    return {"type": "text", "text": text}


def mark_of(block: JsonObject) -> str:
    identities = (string_in(block, name).strip() for name in _IDENTIFYING_FIELDS)
    return mark(f"{block.get('type')} {next(filter(None, identities), '')}")


class ContentBlock(Block):
    def __init__(self, start: JsonObject) -> None:
        super().__init__({**start["content_block"]})
        self.kind = string_in(self.value, "type")
        self._input_pieces: list[str] = []
        self._has_deltas = False

    @property
    def text(self) -> str:
        return string_in(self.value, "text") if self.kind == "text" else ""

    @property
    def flows(self) -> bool:
        if self.kind == "text":
            return self.whole or bool(self.text.strip())
        if self.kind == "thinking":
            return self.whole or self._has_deltas
        # A kind that is not known here may be one that the client runs.
        is_known = self.kind in REASONING + SERVER_CALLS + _NOTES
        return self.whole and (is_known or self.kind.endswith("_tool_result"))

    @property
    def is_reasoning(self) -> bool:
        return self.kind in REASONING

    @property
    def marks(self) -> list[str]:
        return [] if self.kind == "text" else [mark_of(self.value)]

    @property
    def call(self) -> ToolCall | None:
        if self.kind != "tool_use":
            return None
        return ToolCall(str(self.value.get("id")), str(self.value.get("name")), self._input())

    def take(self, event: JsonObject) -> None:
        if event["type"] == "content_block_delta":
            self._add(event["delta"])
            self._has_deltas = True
        elif event["type"] == "content_block_stop":
            self.whole = True
        if self.whole and any(self._input_pieces):
            parsed = self._input()
            self.value["input"] = parsed if isinstance(parsed, dict) else {}

    def whole_events(self) -> list[JsonObject]:
        return events.of_block(self.value, "".join(self._input_pieces))

    def closing_events(self) -> list[JsonObject]:
        return [{"type": "content_block_stop"}]

    def _add(self, delta: JsonObject) -> None:
        match delta["type"]:
            case "input_json_delta":
                self._input_pieces.append(string_in(delta, "partial_json"))
            case "citations_delta":
                self.value["citations"] = [*(self.value.get("citations") or ()), delta["citation"]]
            case "signature_delta":
                self.value["signature"] = delta["signature"]
            case _:
                for name, piece in without(delta, "type").items():
                    grows = isinstance(piece, str)
                    self.value[name] = string_in(self.value, name) + piece if grows else piece

    def _input(self) -> Json:
        text = "".join(self._input_pieces)
        return parse_arguments(text) if text else self.value.get("input", {})
