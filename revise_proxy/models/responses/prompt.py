"""A Responses request: its history as the proxy sees it, and the edits that go upstream."""

from collections.abc import Iterator, Sequence
from itertools import takewhile

from revise_proxy.core.values import Json, JsonObject
from revise_proxy.models.blocks import strike
from revise_proxy.models.codec import (
    NOTHING_LEFT,
    QUESTION_TOKENS,
    Cut,
    Edits,
    Message,
    ModelError,
    Role,
    count_in,
    object_in,
    objects_in,
    string_in,
    without,
)
from revise_proxy.models.own_calls import is_own_item
from revise_proxy.models.responses.events import CALL_STREAMS
from revise_proxy.models.responses.items import (
    NOTES,
    call_id_of,
    is_call,
    is_hosted,
    is_result,
    kind_of,
    marks_of,
)
from revise_proxy.models.responses.response import ResponsesResponse

_HELD_BY_THE_SERVER = (
    "revise-proxy cannot correct a history that the server holds: leave `{}` out, and send the "
    "whole conversation in `input`"
)
_REFUSED = {
    "previous_response_id": _HELD_BY_THE_SERVER,
    "conversation": _HELD_BY_THE_SERVER,
    "background": "revise-proxy cannot guard the calls of a response that is fetched later: leave "
    "`{}` out, and use `stream` for a long answer",
}
_TEXT_OUTPUTS = ("function_call_output", "custom_tool_call_output")


class ResponsesPrompt:
    def __init__(self, body: JsonObject) -> None:
        for name, refusal in _REFUSED.items():
            if body.get(name):
                raise ModelError(400, refusal.format(name))
        items = _items_of(body)
        if not items or (isinstance(body["input"], list) and len(items) != len(body["input"])):
            raise ModelError(400, "`input` must be a string, or a list of one or more item objects")
        self._body = body
        self.messages: list[Message] = []
        self.has_tools = bool(body.get("tools")) or "additional_tools" in map(kind_of, items)
        self._runs: list[tuple[Role, list[JsonObject], range]] = []  # each with its positions
        for role, run in _runs(items):
            first = len(self.messages)
            self.messages += _neutral(role, run)
            self._runs.append((role, run, range(first, len(self.messages))))

    @property
    def has_open_reasoning(self) -> bool:
        since_the_user = takewhile(lambda run: run[0] is not Role.USER, reversed(self._runs))
        items = (item for _, run, _ in since_the_user for item in run if _is_reasoning(item))
        return any(item.get("content") and not item.get("encrypted_content") for item in items)

    def edited(self, edits: Edits) -> JsonObject:
        items: list[JsonObject] = []
        for role, run, positions in self._runs:
            if role is Role.ASSISTANT:
                cut = edits.cuts.get(positions[0])
                run, stand_in = _for_the_model(run, cut), cut.stand_in if cut else ""
                is_gone = all(kind_of(item) in NOTES for item in run)
                if is_gone and (stand_in or edits.inline) and positions.stop < len(self.messages):
                    run += [_message(Message(role, stand_in or NOTHING_LEFT))]
            elif role is Role.USER and (cut := edits.cuts.get(positions[0])):
                left = [item for item in _trimmed(run, cut) if item is not None]
                run = left if left or cut.before else run  # only `before` takes a whole message
                while not run and items and _is_reasoning(items[-1]):
                    items.pop()  # the message cut its reply short, and nothing would follow it
            items += run
            for position in positions:
                for inserted in edits.insert_after.get(position, ()):
                    _append(items, inserted, edits.inline)
        unchanged = items == _items_of(self._body)
        return {**self._body, "input": self._body["input"] if unchanged else items, "stream": True}

    def response(self) -> ResponsesResponse:
        body = self._body
        annotated = object_in(object_in(body, "text"), "format").get("type") in (None, "text")
        limit = count_in(body, "max_output_tokens")
        return ResponsesResponse(body.get("model"), bool(body.get("stream")), annotated, limit)


def with_question(request: JsonObject, added: Sequence[Message]) -> JsonObject:
    # The tools, the reasoning settings and the cache key stay, or the prompt cache would miss.
    asked = {**without(request, "stop"), "store": False, "input": _items_of(request)}
    if "format" in object_in(asked, "text"):
        asked["text"] = without(asked["text"], "format")
    if any(tool.get("type") == "mcp" for tool in objects_in(asked, "tools")):
        asked["tool_choice"] = "none"  # the server would run such a call by itself
    elif asked.get("tool_choice") not in (None, "none"):
        asked["tool_choice"] = "auto"
    if limit := count_in(asked, "max_output_tokens"):
        asked["max_output_tokens"] = max(QUESTION_TOKENS, limit)
    for message in added:
        _append(asked["input"], message)
    return asked


def _items_of(body: JsonObject) -> list[JsonObject]:
    text = string_in(body, "input")
    return [{"role": "user", "content": text}] if text else objects_in(body, "input")


def _runs(items: list[JsonObject]) -> Iterator[tuple[Role, list[JsonObject]]]:
    """The items in groups that no text may divide: one reply, or one batch of results."""
    run: list[JsonObject] = []
    role = Role.SYSTEM
    for item, next_role in zip(items, _roles_of(items), strict=True):
        if run and (next_role is not role or role in (Role.USER, Role.SYSTEM)):
            yield role, run
            run = []
        role = next_role
        run.append(item)
    yield role, run


def _roles_of(items: list[JsonObject]) -> list[Role]:
    """What the host did in the course of a reply is part of that reply."""
    roles, hosted_calls = [], set()
    for item in items:
        if hosted := is_hosted(item):
            hosted_calls.add(call_id_of(item))
        elif hosted_calls:
            hosted = is_result(item) and call_id_of(item) in hosted_calls
        roles.append(Role.ASSISTANT if hosted else _role_of(item))
    for at in reversed(range(len(items) - 1)):
        if roles[at + 1] is Role.ASSISTANT and kind_of(items[at]) in NOTES:
            roles[at] = Role.ASSISTANT
    return roles


def _role_of(item: JsonObject) -> Role:
    if kind_of(item) == "message":
        roles = {"user": Role.USER, "assistant": Role.ASSISTANT}
        return roles.get(string_in(item, "role"), Role.SYSTEM)
    if is_call(item) or kind_of(item) in ("reasoning", "item_reference"):
        return Role.ASSISTANT
    return Role.TOOL if is_result(item) else Role.SYSTEM


def _neutral(role: Role, run: list[JsonObject]) -> list[Message]:
    if role is Role.TOOL:
        return [Message(role, call_ids=(call_id_of(item),)) for item in run]
    texts = [text for item in run for text in _texts_of(item)]
    if role is Role.USER:
        return [Message(role, text) for text in texts or [""]]
    return [Message(role, "\n".join(texts), tuple(call_id_of(i) for i in run if is_call(i)))]


def _texts_of(item: JsonObject) -> list[str]:
    if kind_of(item) != "message":
        return []
    if isinstance(item.get("content"), str):
        return [item["content"]]
    return [part["text"] for part in objects_in(item, "content") if _is_text(part)]


def _is_text(part: JsonObject) -> bool:
    return isinstance(part.get("text"), str)


def _message(message: Message) -> JsonObject:
    content: Json = [_input_text(message.text)] if message.role is Role.USER else message.text
    return {"type": "message", "role": message.role.value, "content": content}


def _input_text(text: str) -> JsonObject:
    return {"type": "input_text", "text": text}


def _append(items: list[JsonObject], inserted: Message, inline: bool = False) -> None:
    last = items[-1] if items else {}
    name = "output" if kind_of(last) in _TEXT_OUTPUTS else "content"
    takes_text = name == "output" or last.get("role") == "user"
    if not ((inline or inserted.inline) and takes_text and inserted.role is Role.USER):
        items.append(_message(inserted))
    elif isinstance(last.get(name), list):
        items[-1] = {**last, name: [*last[name], _input_text(inserted.text)]}
    else:
        items[-1] = {**last, name: f"{last.get(name) or ''}\n\n{inserted.text}"}


def _for_the_model(reply: list[JsonObject], cut: Cut | None) -> list[JsonObject]:
    """A reply without what was cut, and without ids that the server never gave."""
    left: list[JsonObject | None] = [*reply] if cut is None else _trimmed(reply, cut)
    kept = []
    for at, item in enumerate(left):
        if item is None or (_is_reasoning(item) and _has_lost_its_sequel(reply, left, at)):
            continue
        if not _is_own(item):
            kept.append(item)
        elif kind_of(item) == "message":
            kept.append(_message(Message(Role.ASSISTANT, "".join(_texts_of(item)))))
        elif kind_of(item) in CALL_STREAMS:
            kept.append(without(item, "id"))
        elif is_call(item):  # the other kinds must have an id
            kept.append(item)
    return kept


def _has_lost_its_sequel(reply: list[JsonObject], left: list[JsonObject | None], at: int) -> bool:
    """The API refuses reasoning without the item that it led to. Our own lines do not count."""
    later = [position for position in range(at, len(reply)) if not _is_reasoning(reply[position])]
    sequel = next((position for position in later if not _is_own(reply[position])), None)
    return bool(later) if sequel is None else left[sequel] is None


def _is_reasoning(item: Json) -> bool:
    return string_in(item, "type") == "reasoning"


def _is_own(item: Json) -> bool:
    return is_own_item(string_in(item, "id"))


def _trimmed(reply: list[JsonObject], cut: Cut) -> list[JsonObject | None]:
    """What is left of each item, if anything."""
    texts = iter(cut.trim_parts([text for item in reply for text in _texts_of(item)]))
    unmatched = list(cut.blocks)
    left: list[JsonObject | None] = []
    for item in reply:
        if kind_of(item) != "message":
            surest = next(iter(marks_of(item)), "")
            left.append(None if strike(surest, unmatched) else item)
            continue
        content: Json = item.get("content")
        if isinstance(content, str):
            content = next(texts)
        else:
            parts = objects_in(item, "content")
            parts = [part | {"text": next(texts)} if _is_text(part) else part for part in parts]
            content = [part for part in parts if part.get("text") != ""]
        left.append(item | {"content": content} if content else None)
    return left
