"""OpenAI's Responses."""

from collections.abc import Sequence

from revise_proxy.core.labels import Usage
from revise_proxy.core.values import Json, JsonObject
from revise_proxy.models.blocks import framed, typed_payload
from revise_proxy.models.codec import Message, ModelError, object_in, string_in
from revise_proxy.models.responses import events
from revise_proxy.models.responses.prompt import ResponsesPrompt, with_question
from revise_proxy.wire.sse import SseEvent


class ResponsesApi:
    route = "responses"

    def parse(self, body: JsonObject) -> ResponsesPrompt:
        return ResponsesPrompt(body)

    def question(self, request: JsonObject, added: Sequence[Message]) -> JsonObject:
        return with_question(request, added)

    def with_schema(self, request: JsonObject, schema: JsonObject) -> JsonObject:
        shape = {"format": {"type": "json_schema", "name": "answer", "schema": schema}}
        return {**request, "text": object_in(request, "text") | shape}

    def for_sglang(self, request: JsonObject, request_id: str) -> tuple[JsonObject, dict[str, str]]:
        return {**request, "request_id": request_id}, {}

    def events_of(self, whole: Json) -> list[SseEvent]:
        return [framed(event) for event in events.of_response(whole)]

    def only_opens(self, event: SseEvent) -> bool:
        return string_in(typed_payload(event), "type") in ("response.created", *events.PROGRESS)

    def error_in(self, event: SseEvent) -> ModelError | None:
        return events.error_in(typed_payload(event) or {})

    def usage_in(self, event: SseEvent) -> Usage | None:
        return events.usage_in(object_in(typed_payload(event), "response"))

    def error_body(self, error: ModelError) -> JsonObject:
        return events.error_body(error)


RESPONSES = ResponsesApi()
