"""Anthropic's rules for Messages."""

import json
from itertools import takewhile
from typing import NamedTuple

from anthropic.types.beta.message_create_params import MessageCreateParamsStreaming

from tests.support import vendors

THINKING = ("thinking", "redacted_thinking")
_SERVER_CALLS = ("server_tool_use", "mcp_tool_use")
# The SDK no longer lists the first three, and Claude Code sends the last one to a beta.
_NOT_IN_THE_SDK = ("temperature", "top_p", "top_k", "safeguards")
_SUBSTANCE = ("type", "text", "id", "name", "input", "tool_use_id", "source")


class Thought(NamedTuple):
    """A thinking block, with all that its signature is bound to."""

    signature: str
    text: str
    prefix: str
    previous: str | None  # the signature of the thought before it


def unknown_fields(body):
    return vendors.unknown_fields(body, MessageCreateParamsStreaming, also=_NOT_IN_THE_SDK)


def faults(body, issued):
    yield from _of_settings(body)
    yield from _of_roles(body["messages"])
    yield from _of_calls(body["messages"])
    yield from _of_thinking(body, issued)


def thoughts_in(body, reply=()):
    """Each thought in a request, and in the blocks that have answered it so far.

    A real signature also covers `system` and `tools`. Those are left out here: the proxy does not
    edit them, and Claude Code changes them by itself, as when an MCP server connects late.
    """
    prefix, previous = [], None
    for message in [*body.get("messages", ()), {"role": "assistant", "content": reply}]:
        for block in _blocks(message):
            if block["type"] in THINKING:
                signature = block.get("signature") or block.get("data") or ""
                bound_to = json.dumps(prefix, sort_keys=True)
                yield Thought(signature, block.get("thinking", ""), bound_to, previous)
                previous = signature
            else:
                prefix.append([message["role"], _substance(block)])


def _of_settings(body):
    budget = (body.get("thinking") or {}).get("budget_tokens")
    if budget is not None and not 1024 <= budget < body.get("max_tokens", budget + 1):
        yield "`budget_tokens` must be at least 1024, and less than `max_tokens`"
    if budget and (body.get("tool_choice") or {}).get("type") in ("any", "tool"):
        yield "thinking excludes a forced `tool_choice`"
    if body.get("compaction") and body.get("context_management"):
        yield "`compaction` excludes `context_management`"
    parts = [*(body.get("tools") or ()), *_blocks({"content": body.get("system")})]
    parts += [block for message in body["messages"] for block in _blocks(message)]
    lives = [part["cache_control"].get("ttl", "5m") for part in parts if part.get("cache_control")]
    if len(lives) > 4 or lives != sorted(lives):
        yield "at most four cache breakpoints are allowed, with those of an hour first"


def _of_roles(messages):
    roles = [message["role"] for message in messages]
    for at, message in enumerate(messages):
        blocks = _blocks(message)
        if message["role"] == "system":
            if at == 0 or roles[at - 1] == "assistant" or roles[at + 1 : at + 2] == ["user"]:
                yield f"system message {at} must stand between the user and the assistant"
        elif not blocks:
            yield f"message {at} is empty"
        elif blocks[-1]["type"] in THINKING:
            yield f"message {at} ends in thinking"
        if any(block["type"] == "text" and not block["text"].strip() for block in blocks):
            yield f"message {at} has a blank text block"


def _of_calls(messages):
    called, at_the_server = set(), set()
    for role, blocks in _turns(messages):
        results = list(takewhile(lambda block: block["type"] == "tool_result", blocks))
        is_late = any(block["type"] == "tool_result" for block in blocks[len(results) :])
        if is_late or sorted(called) != sorted(result["tool_use_id"] for result in results):
            yield "each `tool_use` needs one `tool_result`, at the start of the next message"
        if role == "user" and at_the_server and results != blocks:
            yield "a server tool's call has no result yet, so only results may follow it"
        called = {block["id"] for block in blocks if block["type"] == "tool_use"}
        at_the_server |= {block["id"] for block in blocks if block["type"] in _SERVER_CALLS}
        at_the_server -= {block.get("tool_use_id") for block in blocks}
    if role == "assistant" and (called or not at_the_server):
        yield "the conversation must end with the user, or with a paused reply"


def _of_thinking(body, issued):
    for thought in thoughts_in(body):
        made = [
            each
            for each in issued
            if isinstance(each, Thought)
            and (each.signature, each.text) == (thought.signature, thought.text)
        ]
        if not made:
            yield f"the thought {thought.text!r} is not one that the model finished"
        elif not thought.signature:
            continue  # SGLang signs nothing, and so binds nothing.
        elif all(_opening(each) != _opening(thought) for each in made):
            continue  # Claude Code keeps its last thoughts when it replaces the rest by a summary.
        elif thought.prefix not in (each.prefix for each in made):
            change = _first_change(made[-1].prefix, thought.prefix)
            yield f"the thought {thought.text!r} is bound to a different conversation: {change}"
        elif thought.previous not in (None, *(each.previous for each in made)):
            yield f"the thinking before {thought.text!r} has a gap"


def _opening(thought):
    return json.loads(thought.prefix)[:1]


def _first_change(was, now):
    pairs = enumerate(zip(was, now, strict=False))
    at = max(next((at for at, (old, new) in pairs if old != new), len(now)) - 80, 0)
    return f"{was[at : at + 300]!r} has become {now[at : at + 300]!r}"


def _turns(messages):
    """The API joins neighbours that have one role."""
    turns = []
    for message in messages:
        if turns and turns[-1][0] == message["role"]:
            turns[-1][1].extend(_blocks(message))
        elif message["role"] != "system":
            turns.append((message["role"], _blocks(message)))
    return turns


def _blocks(message):
    content = message.get("content") or ()
    return [{"type": "text", "text": content}] if isinstance(content, str) else list(content)


def _substance(block):
    fields = {name: block[name] for name in _SUBSTANCE if name in block}
    if block["type"] == "tool_result":
        fields["content"] = [_substance(part) for part in _blocks(block)]
    return fields
