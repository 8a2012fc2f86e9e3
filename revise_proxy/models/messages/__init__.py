"""Anthropic's Messages."""

from collections.abc import Sequence

from revise_proxy.core.labels import Usage
from revise_proxy.core.values import Json, JsonObject
from revise_proxy.models.blocks import framed, typed_payload
from revise_proxy.models.codec import Message, ModelError, object_in, string_in
from revise_proxy.models.messages import events
from revise_proxy.models.messages.prompt import MessagesPrompt, with_question
from revise_proxy.wire.sse import SseEvent


class MessagesApi:
    route = "messages"

    def parse(self, body: JsonObject) -> MessagesPrompt:
        return MessagesPrompt(body)

    def question(self, request: JsonObject, added: Sequence[Message]) -> JsonObject:
        return with_question(request, added)

    def with_schema(self, request: JsonObject, schema: JsonObject) -> JsonObject:
        shape = {"format": {"type": "json_schema", "schema": schema}}
        return {**request, "output_config": object_in(request, "output_config") | shape}

    def for_sglang(self, request: JsonObject, request_id: str) -> tuple[JsonObject, dict[str, str]]:
        # This route has no field for an id. A server that ignores the header stops on the close.
        return request, {"x-override-rid": request_id}

    def events_of(self, whole: Json) -> list[SseEvent]:
        return [framed(event) for event in events.of_message(whole)]

    def only_opens(self, event: SseEvent) -> bool:
        return string_in(typed_payload(event), "type") in ("message_start", "ping")

    def error_in(self, event: SseEvent) -> ModelError | None:
        return events.error_in(typed_payload(event) or {})

    def usage_in(self, event: SseEvent) -> Usage | None:
        payload = typed_payload(event) or {}
        return events.neutral_usage(object_in(object_in(payload, "message") or payload, "usage"))

    def error_body(self, error: ModelError) -> JsonObject:
        return events.error_body(error)


MESSAGES = MessagesApi()
