"""OpenAI's chat completions."""

from collections.abc import Sequence

from revise_proxy.core.labels import Usage
from revise_proxy.core.values import Json, JsonObject
from revise_proxy.models.chat import chunks
from revise_proxy.models.chat.prompt import ChatPrompt, with_question
from revise_proxy.models.codec import Message, ModelError, parse_object
from revise_proxy.wire.sse import SseEvent


class ChatApi:
    route = "chat/completions"

    def parse(self, body: JsonObject) -> ChatPrompt:
        return ChatPrompt(body)

    def question(self, request: JsonObject, added: Sequence[Message]) -> JsonObject:
        return with_question(request, added)

    def with_schema(self, request: JsonObject, schema: JsonObject) -> JsonObject:
        shape = {"name": "answer", "schema": schema}
        return {**request, "response_format": {"type": "json_schema", "json_schema": shape}}

    def for_sglang(self, request: JsonObject, request_id: str) -> tuple[JsonObject, dict[str, str]]:
        options = {**(request.get("stream_options") or {}), "include_usage": True}
        return {**request, "rid": request_id, "stream_options": options}, {}

    def events_of(self, whole: Json) -> list[SseEvent]:
        return [SseEvent.of(chunks.from_completion(whole)), SseEvent(chunks.DONE)]

    def only_opens(self, event: SseEvent) -> bool:
        return False

    def error_in(self, event: SseEvent) -> ModelError | None:
        return chunks.error_in(parse_object(event.data) or {}, event.data)

    def usage_in(self, event: SseEvent) -> Usage | None:
        return chunks.usage_in(parse_object(event.data) or {})

    def error_body(self, error: ModelError) -> JsonObject:
        return chunks.error_body(error)


CHAT = ChatApi()
