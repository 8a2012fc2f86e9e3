"""A case as a session would show it to the model: the agent's last request, and the question."""

import json
from dataclasses import replace

from revise_proxy.conversation import notices
from revise_proxy.conversation.questions import Item, Question
from revise_proxy.core.effects import Effect, Write
from revise_proxy.core.labels import Delivery, FileChange, Trace
from revise_proxy.core.revisions import Op, Revisions
from revise_proxy.core.values import JsonObject
from revise_proxy.models.chat import CHAT
from revise_proxy.models.codec import Message
from revise_proxy.models.generation import ModelRequest
from revise_proxy.setup.review_check.cases import Call, Case, Turn

_SYSTEM = "You are an agent. Use your tools to do what the user asks."


def last_request(turn: Turn, model: str) -> ModelRequest:
    """It sets no sampling options or limits, since each vendor refuses some of those."""
    messages: list[JsonObject] = [
        {"role": "system", "content": _SYSTEM},
        {"role": "user", "content": turn.task},
    ]
    if turn.calls:
        made = [_tool_call(name, call) for name, call in turn.calls.items()]
        messages.append({"role": "assistant", "content": "", "tool_calls": made})
    for name, call in turn.calls.items():
        staged = f"{notices.TAG} Staged as {name}, not run yet."
        result = "Done." if call.has_run else staged
        messages.append({"role": "tool", "tool_call_id": _call_id(name), "content": result})
    body = {"model": model, "messages": messages, "tools": _tools(turn), "stream": True}
    return ModelRequest(CHAT, body, headers={})


def shown(turn: Turn, inline: bool) -> Message | None:
    return notices.of_unfinished_reply(turn.writing, inline) if turn.writing else None


def question(case: Case) -> Question:
    draft = Revisions().draft_text(case.name, Op.REPLACE, case.text)
    messages = [notices.of_revision(replace(draft, provisional=case.asks_about_reply))]
    items = [Item(name, _label(name, call), call.has_run) for name, call in case.turn.calls.items()]
    if case.asks_about_reply:
        return Question(messages, items, about_the_reply=True, next_calls=case.turn.next)
    return Question(messages, items)


def _label(name: str, call: Call) -> str:
    server, _, tool = call.tool.rpartition(".")
    delivery = Delivery(command=call.arguments["command"]) if tool == "Bash" else Delivery()
    write = Write(server, tool, call.arguments, delivery=delivery)
    return notices.label(Effect(name, index=0, attempt="", write=write, trace=_trace(call)))


def _trace(call: Call) -> Trace | None:
    if call.file is None:
        return None
    path = call.path or call.arguments["path"]
    return Trace(
        step="",
        count=1,
        files=[FileChange(path=path, change=call.file, added=0, removed=0)],
        uncovered=[],
        unwatched=[],
        git=[],
        declared=True,
        doubt=None,
    )


def _tools(turn: Turn) -> list[JsonObject]:
    """Agents send their tools with a review too, and a weak model may call one."""
    parameters: dict[str, JsonObject] = {tool: {} for tool in turn.next}
    for call in turn.calls.values():
        parameters[call.tool] = {
            name: {"type": "integer" if isinstance(value, int) else "string"}
            for name, value in call.arguments.items()
        }
    return [
        {
            "type": "function",
            "function": {
                "name": _function_name(tool),
                "parameters": {"type": "object", "properties": properties},
            },
        }
        for tool, properties in parameters.items()
    ]


def _tool_call(name: str, call: Call) -> JsonObject:
    function = {"name": _function_name(call.tool), "arguments": json.dumps(call.arguments)}
    return {"id": _call_id(name), "type": "function", "function": function}


def _function_name(tool: str) -> str:
    return tool.replace(".", "_")  # vendors allow no dot


def _call_id(name: str) -> str:
    return f"call{name:0>5}"  # some chat templates insist on nine letters or digits
