"""A chat request: its history as the proxy sees it, and the edits that go upstream."""

from collections.abc import Sequence
from itertools import takewhile

from revise_proxy.core.values import Json, JsonObject
from revise_proxy.models.chat import details, vendors
from revise_proxy.models.chat.chunks import REASONING_FIELDS
from revise_proxy.models.chat.response import ChatResponse
from revise_proxy.models.codec import (
    NOTHING_LEFT,
    QUESTION_TOKENS,
    Cut,
    Edits,
    Message,
    ModelError,
    Role,
    count_in,
    string_in,
)

_ROLES = {"user": Role.USER, "assistant": Role.ASSISTANT, "tool": Role.TOOL, "function": Role.TOOL}
_GRAMMARS = ("regex", "ebnf", "json_schema")
_SHAPES_THE_ANSWER = (*_GRAMMARS, "response_format", "stop", "ignore_eos", "min_tokens", "audio")


class ChatPrompt:
    def __init__(self, body: JsonObject) -> None:
        wire = body.get("messages")
        if not (isinstance(wire, list) and wire and all(isinstance(m, dict) for m in wire)):
            raise ModelError(400, "`messages` must be a list of one or more message objects")
        if body.get("n") not in (None, 1):
            raise ModelError(400, "`n` must be 1: several choices cannot be aborted or corrected")
        if not isinstance(body.get("stream_options"), dict | None):
            raise ModelError(400, "`stream_options` must be an object")
        self._body = body
        self.messages = [_neutral(message) for message in wire]
        self.has_tools = bool(body.get("tools") or body.get("functions"))

    @property
    def has_open_reasoning(self) -> bool:
        since_the_user = takewhile(lambda m: m.get("role") != "user", self._body["messages"][::-1])
        return any(map(_has_unsigned_reasoning, since_the_user))

    def edited(self, edits: Edits) -> JsonObject:
        messages: list[JsonObject] = []
        for position, message in enumerate(self._body["messages"]):
            cut = edits.cuts.get(position)
            if details.FIELD in message:
                message = _with_details_of_the_last_leg(message, cut or Cut())
            messages.append(_trimmed(message, cut) if cut else message)
            for inserted in edits.insert_after.get(position, ()):
                _append(messages, inserted, edits.inline)
        request = _completed({**self._body, "messages": messages, "stream": True}, self._body)
        if not self._body.get("stream"):
            request["stream_options"] = {"include_usage": True}
        return request

    def response(self) -> ChatResponse:
        shape = self._body.get("response_format")
        return ChatResponse(
            model=self._body.get("model"),
            streams=bool(self._body.get("stream")),
            wants_usage=bool((self._body.get("stream_options") or {}).get("include_usage")),
            annotated=not (isinstance(shape, dict) and shape.get("type") != "text"),
        )


def with_question(request: JsonObject, added: Sequence[Message]) -> JsonObject:
    # The tools stay, since templates put them first and the prompt cache would miss without.
    asked = {key: value for key, value in request.items() if key not in _SHAPES_THE_ANSWER}
    if asked.get("tool_choice") not in (None, "none"):
        asked["tool_choice"] = "auto"
    for limit in asked.keys() & {"max_tokens", "max_completion_tokens"}:
        asked[limit] = max(QUESTION_TOKENS, count_in(asked, limit))
    asked["messages"] = list(request["messages"])
    for message in added:
        _append(asked["messages"], message)
    return _completed(asked, request)


def _completed(edited: JsonObject, original: JsonObject) -> JsonObject:
    """The request, once each assistant message that the proxy had a hand in is valid."""
    untouched = set(map(id, original["messages"]))
    messages = list(edited["messages"])
    for at, message in enumerate(messages):
        is_ours = id(message) not in untouched or vendors.has_own_call(message)
        if is_ours and message.get("role") == "assistant":
            messages[at] = vendors.completed(message, edited)
    return edited | {"messages": messages}


def _with_details_of_the_last_leg(message: JsonObject, cut: Cut) -> JsonObject:
    stored = details.in_(message)
    left = details.of_the_last_leg(stored, cut.blocks)
    return message if left == stored else message | {details.FIELD: left}


def _has_unsigned_reasoning(message: JsonObject) -> bool:
    if message.get("role") != "assistant" or message.get("reasoning_details"):
        return False
    return any(string_in(message, name) for name in REASONING_FIELDS)


def _neutral(message: JsonObject) -> Message:
    role = _ROLES.get(str(message.get("role")), Role.SYSTEM)
    if role is Role.TOOL:
        return Message(role, call_ids=(str(message.get("tool_call_id")),))
    calls = message.get("tool_calls")
    ids = (
        (str(c.get("id")) for c in calls if isinstance(c, dict)) if isinstance(calls, list) else ()
    )
    return Message(role, _text_of(message.get("content")), tuple(ids))


def _text_of(content: Json) -> str:
    if isinstance(content, list):
        return "\n".join(part["text"] for part in content if _is_text(part))
    return content if isinstance(content, str) else ""


def _is_text(part: Json) -> bool:
    return isinstance(part, dict) and isinstance(part.get("text"), str)


def _append(messages: list[JsonObject], inserted: Message, inline: bool = False) -> None:
    last, inline = messages[-1], inline or inserted.inline
    if not inline or inserted.role is not Role.USER or last.get("role") not in ("user", "tool"):
        messages.append({"role": inserted.role.value, "content": inserted.text})
        if inserted.reasoning is not None:
            messages[-1]["reasoning_content"] = inserted.reasoning
    elif isinstance(content := last.get("content"), list):
        messages[-1] = {**last, "content": [*content, {"type": "text", "text": inserted.text}]}
    else:
        messages[-1] = {**last, "content": f"{content or ''}\n\n{inserted.text}"}


def _trimmed(message: JsonObject, cut: Cut) -> JsonObject:
    content = message.get("content")
    if isinstance(content, str):
        content = cut.trim(content)
    elif isinstance(content, list):
        texts = iter(cut.trim_parts([part["text"] for part in content if _is_text(part)]))
        parts = ({**part, "text": next(texts)} if _is_text(part) else part for part in content)
        content = [part for part in parts if not _is_text(part) or part["text"]]
    if message.get("content") and not (content or message.get("tool_calls")):
        content = cut.stand_in or NOTHING_LEFT
    trimmed = {**message, "content": content or ""}
    for name in REASONING_FIELDS:
        if isinstance(message.get(name), str):
            trimmed[name] = Cut(before=cut.reasoning).trim(message[name])
    return trimmed
