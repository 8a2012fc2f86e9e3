"""The kinds of item, and an output item as its events build it up."""

from copy import deepcopy

from revise_proxy.core.values import Json, JsonObject
from revise_proxy.models.blocks import Block, mark
from revise_proxy.models.codec import (
    ToolCall,
    arguments_as_text,
    object_in,
    objects_in,
    parse_arguments,
    string_in,
)
from revise_proxy.models.responses import events

_RUN_BY_THE_SERVER = frozenset(
    {
        *("web_search_call", "file_search_call", "code_interpreter_call", "image_generation_call"),
        *("mcp_call", "mcp_list_tools", "program", "program_output"),
        *("clock_call", "clock_call_output"),
    }
)
# What the host says of its own doings, in the course of a reply.
NOTES = ("compaction", "reasoning_deadline", "current_time_reminder", "configuration_update")
_ARGUMENT_FIELDS = ("arguments", "action", "actions", "operation", "input")


def kind_of(item: JsonObject) -> str:
    return string_in(item, "type") or ("message" if "role" in item else "item_reference")


def is_hosted(item: JsonObject) -> bool:
    in_container = string_in(object_in(item, "environment"), "type").startswith("container")
    return kind_of(item) in _RUN_BY_THE_SERVER or item.get("execution") == "server" or in_container


def is_call(item: JsonObject) -> bool:
    """Whether the client acts on it."""
    kind = kind_of(item)
    return kind == "mcp_approval_request" or (kind.endswith("_call") and not is_hosted(item))


def is_result(item: JsonObject) -> bool:
    return kind_of(item).endswith("_output") or kind_of(item) == "mcp_approval_response"


def call_id_of(item: JsonObject) -> str:
    return str(item.get("call_id") or item.get("approval_request_id") or item.get("id"))


def marks_of(item: JsonObject) -> list[str]:
    """Its id, and then its substance, since some clients send items back without their ids."""
    identities = [string_in(item, "id")]
    if kind_of(item) == "reasoning":
        thoughts = objects_in(item, "summary") + objects_in(item, "content")
        words = "".join(string_in(part, "text").strip() for part in thoughts)
        identities.append(string_in(item, "encrypted_content") or f"reasoning {words}")
    elif kind_of(item) not in ("message", "item_reference"):
        substance = string_in(item, "call_id") or string_in(item, "encrypted_content")
        identities.append(f"{kind_of(item)} {substance}")
    return [mark(identity) for identity in identities if identity]


def item_of(call: ToolCall) -> JsonObject:
    """The reverse of `OutputItem.call`."""
    kind = call.kind or "function_call"
    item: JsonObject = {"type": kind, "call_id": call.id, "status": "completed"}
    if call.item:
        item["id"] = call.item
    if kind not in events.CALL_STREAMS:
        return item | {"operation" if kind == "apply_patch_call" else "action": call.arguments}
    item["name"] = call.name
    if call.namespace:
        item |= {"name": call.name.removeprefix(f"{call.namespace}__"), "namespace": call.namespace}
    field, _ = events.CALL_STREAMS[kind]
    return item | {field: arguments_as_text(call.arguments)}


class OutputItem(Block):
    def __init__(self, item: JsonObject) -> None:
        super().__init__(deepcopy({**item}))
        self.kind = kind_of(item)
        self._parts_with_all_words: set[int] = set()
        self._open_parts: set[int] = set()
        self._argument_pieces: list[str] = []
        self._is_plain_thought = False
        self._has_a_summary = False

    @property
    def text(self) -> str:
        parts = objects_in(self.value, "content") if self.kind == "message" else []
        return "".join(string_in(part, "text") for part in parts)

    @property
    def flows(self) -> bool:
        if self.kind == "message":
            return self.whole or bool(self.text)
        if self.is_reasoning:
            return self.whole or self._is_plain_thought or self._has_a_summary
        # A kind that is not known here may be one that the client runs.
        harmless = self.kind in NOTES or is_hosted(self.value) or is_result(self.value)
        return self.whole and harmless

    @property
    def is_reasoning(self) -> bool:
        return self.kind == "reasoning"

    @property
    def marks(self) -> list[str]:
        return marks_of(self.value)

    @property
    def call(self) -> ToolCall | None:
        item = self.value
        if not is_call(item):
            return None
        name = string_in(item, "name") or self.kind.removesuffix("_call")
        if namespace := string_in(item, "namespace"):
            name = f"{namespace}__{name}"
        arguments: Json = next((item[field] for field in _ARGUMENT_FIELDS if field in item), {})
        if isinstance(arguments, str) and self.kind != "custom_tool_call":
            arguments = parse_arguments(arguments)
        kind = "" if self.kind == "function_call" else self.kind
        return ToolCall(call_id_of(item), name, arguments, string_in(item, "id"), kind, namespace)

    def take(self, event: JsonObject) -> None:
        field, stream = events.CALL_STREAMS.get(self.kind, ("", ""))
        self._is_plain_thought |= event["type"] == "response.reasoning_text.delta"
        self._has_a_summary |= event["type"] == "response.reasoning_summary_text.delta"
        if event["type"] == events.ITEM_DONE:
            self.value, self.whole = {**event["item"]}, True
            if self._argument_pieces and not self.value.get(field):
                self.value[field] = "".join(self._argument_pieces)
        elif stream and event["type"] == f"{stream}.delta":
            self._argument_pieces.append(string_in(event, "delta"))
        elif self.kind == "message" and not self.whole:
            self._build_message(event)

    def whole_events(self) -> list[JsonObject]:
        return events.of_item(self.value)

    def closing_events(self) -> list[JsonObject]:
        if self.is_reasoning and not self._is_plain_thought:
            # The API refuses reasoning that lacks its seal. Codex stores only the items that are
            # done, so one that is left open cannot spoil a session resumed without the proxy.
            return []
        closing = []
        for number in sorted(self._open_parts):
            ending = events.end_of_part(self.value["content"][number])
            where = {"item_id": self.value.get("id"), "content_index": number}
            unsent = ending[-1:] if number in self._parts_with_all_words else ending
            closing += [event | where for event in unsent]
        return [*closing, {"type": events.ITEM_DONE, "item": self.value | {"status": "incomplete"}}]

    def _build_message(self, event: JsonObject) -> None:
        parts = self.value["content"] = objects_in(self.value, "content")
        number = event.get("content_index", 0)
        match event["type"].split(".")[1:]:
            case ["content_part", "added"]:
                self._open_parts.add(len(parts))
                parts.append({**event["part"]})
            case ["content_part", "done"]:
                self._open_parts.discard(number)
                parts[number : number + 1] = [event["part"]]
            case ["output_text" | "refusal" as kind, "delta"]:
                if number == len(parts):  # some servers announce no part
                    parts.append({"type": kind, "annotations": []})
                name = events.WORDS_FIELD[kind]
                parts[number][name] = string_in(parts[number], name) + event["delta"]
            case ["output_text" | "refusal", "done"]:
                self._parts_with_all_words.add(number)
