"""A Messages request: its history as the proxy sees it, and the edits that go upstream."""

from collections.abc import Iterator, Sequence

from revise_proxy.core.values import JsonObject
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
from revise_proxy.models.messages import server_calls
from revise_proxy.models.messages.content import REASONING, blocks_of, mark_of, text_block
from revise_proxy.models.messages.response import MessagesResponse

_SHAPES_THE_ANSWER = ("stop_sequences", "output_format", "compaction")
_KEEPS_STATE = ("thread", "resumption")


class MessagesPrompt:
    def __init__(self, body: JsonObject) -> None:
        wire = objects_in(body, "messages")
        if not wire or len(wire) != len(body["messages"]):
            raise ModelError(400, "`messages` must be a list of one or more message objects")
        if object_in(body, "thread").get("type") == "continue":
            raise ModelError(
                400,
                "revise-proxy cannot correct a history that the server holds: leave `thread` "
                "out, and send the whole conversation in `messages`",
            )
        self._body = body
        self._wire = list(server_calls.divided_at_pauses(wire))
        self.messages: list[Message] = []
        self.has_tools = bool(body.get("tools"))
        # For each wire message: its positions, each with the number of blocks before its end.
        self._ends: list[dict[int, int]] = []
        for message in self._wire:
            self._ends.append(ends := {})
            for neutral, end in _neutral(message):
                ends[len(self.messages)] = end
                self.messages.append(neutral)

    @property
    def has_open_reasoning(self) -> bool:
        for message in reversed(self._body["messages"]):
            blocks = blocks_of(message)
            if message.get("role") == "user" and any(b.get("type") == "text" for b in blocks):
                return False
            if any(b.get("type") == "thinking" and not b.get("signature") for b in blocks):
                return True
        return False

    def edited(self, edits: Edits) -> JsonObject:
        if not edits:
            return {**self._body, "stream": True}
        messages: list[JsonObject] = []
        for message, ends in zip(self._wire, self._ends, strict=True):
            if cut := edits.cuts.get(min(ends)):
                # A stand-in at the very end would be taken as the start of the answer.
                messages += _trimmed(message, cut, may_vanish=ends is self._ends[-1])
            else:
                messages.append(message)
            inserts = [(end, m) for at, end in ends.items() for m in edits.insert_after.get(at, ())]
            if inserts:
                messages[-1:] = _with_inserts(messages[-1], inserts, edits.inline)
        return {**self._body, "messages": server_calls.settled(messages), "stream": True}

    def response(self) -> MessagesResponse:
        body = self._body
        shapes = (object_in(body, "output_config").get("format"), body.get("output_format"))
        annotated = not any(shapes) and body.get("compaction") is None
        return MessagesResponse(body.get("model"), bool(body.get("stream")), annotated)


def with_question(request: JsonObject, added: Sequence[Message]) -> JsonObject:
    # The tools, the thinking settings and the breakpoints stay, or the prompt cache would miss.
    asked = without(request, *_SHAPES_THE_ANSWER, *_KEEPS_STATE)
    if "format" in object_in(asked, "output_config"):
        asked["output_config"] = without(asked["output_config"], "format")
    if asked.get("mcp_servers"):
        asked["tool_choice"] = {"type": "none"}  # the server would run such a call by itself
    elif object_in(asked, "tool_choice").get("type") in ("any", "tool"):
        asked["tool_choice"] = without(asked["tool_choice"], "name") | {"type": "auto"}
    asked["max_tokens"] = max(QUESTION_TOKENS, count_in(asked, "max_tokens"))

    messages = list(request["messages"])
    spoken = [at for at, m in enumerate(messages) if m.get("role") in ("user", "assistant")]
    last = spoken[-1] if spoken else len(messages) - 1
    inserts = [(len(blocks_of(messages[last])), message) for message in added]
    messages[last : last + 1] = _with_inserts(messages[last], inserts, inline=False)
    return asked | {"messages": server_calls.settled(messages)}


def _neutral(message: JsonObject) -> Iterator[tuple[Message, int]]:
    """Each message in a wire message, and before which block any text after it goes."""
    blocks = blocks_of(message)
    kinds = [block.get("type") for block in blocks]
    if message.get("role") != "user":
        role = Role.ASSISTANT if message.get("role") == "assistant" else Role.SYSTEM
        text = "\n".join(string_in(b, "text") for b in blocks if b.get("type") == "text")
        calls = tuple(str(b.get("id")) for b in blocks if b.get("type") == "tool_use")
        yield Message(role, text, calls, paused=server_calls.is_paused(message)), len(blocks)
        return

    starts = [at for at, kind in enumerate(kinds) if kind in ("text", "tool_result")]
    if not starts:
        yield Message(Role.USER), len(blocks)
    # The API wants every result ahead of any text.
    first_free = max((at for at in starts if kinds[at] == "tool_result"), default=-1)
    for number, at in enumerate(starts):
        end = next((later for later in starts[number + 1 :] if later > first_free), len(blocks))
        if kinds[at] == "text":
            yield Message(Role.USER, string_in(blocks[at], "text")), end
        else:
            yield Message(Role.TOOL, call_ids=(str(blocks[at].get("tool_use_id")),)), end


def _with_inserts(
    message: JsonObject, inserts: list[tuple[int, Message]], inline: bool
) -> list[JsonObject]:
    """The message with text put between its blocks. Text of another role divides it."""
    blocks, taken = blocks_of(message), 0
    pieces = [{**message, "content": []}]

    def content_for(role: str) -> list[JsonObject]:
        if pieces[-1].get("role") != role:
            pieces.append({"role": role, "content": []})
        content: list[JsonObject] = pieces[-1]["content"]
        return content

    for end, inserted in inserts:
        if end > taken:
            content_for(message.get("role", "")).extend(blocks[taken:end])
            taken = end
        if inserted.text.strip():
            _append(content_for(inserted.role.value), inserted.text, inline or inserted.inline)
    if blocks[taken:]:
        content_for(message.get("role", "")).extend(blocks[taken:])
    return [piece for piece in pieces if piece["content"]]


def _append(content: list[JsonObject], text: str, inline: bool) -> None:
    if inline and content and (last := content[-1]).get("type") == "tool_result":
        content[-1] = {**last, "content": [*blocks_of(last), text_block(text)]}
    else:
        content.append(text_block(text))


def _trimmed(message: JsonObject, cut: Cut, may_vanish: bool) -> list[JsonObject]:
    blocks, unmatched = blocks_of(message), list(cut.blocks)
    texts = iter(cut.trim_parts([string_in(b, "text") for b in blocks if b.get("type") == "text"]))
    kept, lost_breakpoint = [], None
    for block in blocks:
        if block.get("type") == "text":
            block = {**block, "text": next(texts)}
            stays = bool(block["text"].strip())
        else:
            stays = not strike(mark_of(block), unmatched)
        if stays:
            kept.append(block)
        else:
            lost_breakpoint = block.get("cache_control") or lost_breakpoint
    if kept == blocks:
        return [message]
    if not kept and may_vanish:
        return []
    if not kept or kept[-1].get("type") in REASONING:  # a message may not end with that
        kept.append(text_block(cut.stand_in or NOTHING_LEFT))
    if lost_breakpoint:
        kept[-1] = {"cache_control": lost_breakpoint} | kept[-1]
    return [{**message, "content": kept}]
