"""A stand-in for SGLang that follows a script. There is no model here, and it judges nothing."""

import json
import re
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from uuid import uuid4

import anyio
from aiohttp import web

from revise_proxy.core.values import JsonObject
from revise_proxy.wire.sse import SseEvent

CORRECTION = "not issue 2"
WORDS_BEFORE_CORRECTION = 6

_SECONDS_PER_WORD = 0.04


@dataclass(frozen=True, slots=True)
class _Line:
    text: str
    calls: tuple[tuple[str, JsonObject], ...] = ()
    interrupted: bool = False  # the user speaks during this one


def _next_line(request: JsonObject, reviewing: bool) -> _Line:
    messages = request["messages"]
    if reviewing:
        held = re.findall(r"- (e\d+) \S+ \{\"id\": (\d+)", messages[-1]["content"])
        keep, drop = ([e for e, issue in held if (issue == "2") is two] for two in (False, True))
        return _Line(json.dumps({"keep": keep, "drop": drop}))
    corrected = any(
        CORRECTION in message["content"] for message in messages if message["role"] == "user"
    )
    called = [call["function"]["name"] for m in messages for call in m.get("tool_calls", ())]
    if "list_issues" not in called:
        return _Line("Let me look at the tracker.", (("list_issues", {}),))
    if "comment" not in called:
        comments = (("comment", {"id": issue, "body": "Fixed in 2.4."}) for issue in (1, 2))
        return _Line("Two issues are about login. I will comment on both.", tuple(comments))
    if "close_issue" not in called and corrected:
        return _Line("Understood. I will close issue 1 only.", (("close_issue", {"id": 1}),))
    if "close_issue" not in called:
        text = "Both have their comment, so now I will close them, first issue 1 and then issue 2."
        return _Line(text, tuple(("close_issue", {"id": issue}) for issue in (1, 2)), True)
    if called.count("close_issue") == 2:
        return _Line("Sorry, that came too late: issue 2 has the comment, and is closed.")
    return _Line("Done. Issue 1 is closed, and issue 2 is untouched.")


def _chunks(line: _Line) -> Iterator[tuple[JsonObject, str | None]]:
    yield {"role": "assistant", "content": ""}, None
    for word in re.findall(r"\S+\s*", line.text):
        yield {"content": word}, None
    for index, (name, arguments) in enumerate(line.calls):
        function = {"name": name, "arguments": json.dumps(arguments)}
        call = {
            "index": index,
            "id": f"call_{uuid4().hex}",
            "type": "function",
            "function": function,
        }
        yield {"tool_calls": [call]}, None
    yield {}, "tool_calls" if line.calls else "stop"


class ScriptedModel:
    def __init__(self) -> None:
        self.user_has_spoken = anyio.Event()
        self._aborted: set[str] = set()

    async def chat(self, request: web.Request) -> web.StreamResponse:
        body = await request.json()
        line = _next_line(body, reviewing=request.headers.get("x-revise-purpose") == "review")
        request_id = body.get("rid") or uuid4().hex
        envelope = {"id": request_id, "object": "chat.completion.chunk", "model": "scripted"}
        response = web.StreamResponse(headers={"content-type": "text/event-stream"})
        with suppress(ConnectionError):
            await response.prepare(request)
            for position, (delta, finish_reason) in enumerate(_chunks(line)):
                if line.interrupted and position > WORDS_BEFORE_CORRECTION:
                    await self.user_has_spoken.wait()
                await anyio.sleep(_SECONDS_PER_WORD)
                if request_id in self._aborted:
                    delta, finish_reason = {}, "abort"
                choice = {"index": 0, "delta": delta, "finish_reason": finish_reason}
                await response.write(SseEvent.of(envelope | {"choices": [choice]}).encode())
                if finish_reason:
                    break
            await response.write(SseEvent(b"[DONE]").encode())
        return response

    async def abort(self, request: web.Request) -> web.Response:
        self._aborted.add((await request.json())["rid"])
        return web.Response()

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[str]:
        app = web.Application()
        app.router.add_post("/v1/chat/completions", self.chat)
        app.router.add_post("/abort_request", self.abort)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
        await runner.setup()
        try:
            await web.TCPSite(runner, "127.0.0.1", 0).start()
            yield f"http://127.0.0.1:{runner.addresses[0][1]}"
        finally:
            await runner.cleanup()
