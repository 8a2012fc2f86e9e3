"""A scripted chat server, `paced_model PORT SECONDS`: `max_tokens` chunks, that far apart."""

import asyncio
import json
import sys
import time

from aiohttp import web

USAGE = {"prompt_tokens": 9, "completion_tokens": 1, "total_tokens": 10}
ENVELOPE = {"id": "c", "created": 1, "model": "m"}

port, pace = int(sys.argv[1]), float(sys.argv[2])
streaming, aborted_at = set(), asyncio.Queue()


def chunk(delta, reason=None):
    choices = [{"index": 0, "delta": delta, "finish_reason": reason}]
    body = ENVELOPE | {"object": "chat.completion.chunk", "choices": choices}
    return f"data: {json.dumps(body)}\n\n".encode()


async def chat(request):
    body = await request.json()
    if not body.get("stream"):
        message = {"role": "assistant", "content": "word "}
        choices = [{"index": 0, "message": message, "finish_reason": "stop"}]
        whole = {"object": "chat.completion", "choices": choices, "usage": USAGE}
        return web.json_response(ENVELOPE | whole)
    response = web.StreamResponse(headers={"content-type": "text/event-stream"})
    await response.prepare(request)
    await response.write(chunk({"role": "assistant", "content": ""}))
    streaming.add(rid := body.get("rid", request.task))
    for number in range(body["max_tokens"]):
        await asyncio.sleep(pace if number else 0)
        if rid not in streaming:
            break
        await response.write(chunk({"content": "word " if not number else f"{number} "}))
    await response.write(chunk({}, "stop" if rid in streaming else "abort") + b"data: [DONE]\n\n")
    streaming.discard(rid)
    return response


async def abort(request):
    aborted_at.put_nowait(time.monotonic())  # a clock that all processes share
    streaming.discard((await request.json())["rid"])
    return web.Response()


async def next_abort(request):
    return web.json_response(await aborted_at.get())


async def count_streams(request):
    return web.json_response(len(streaming))


app = web.Application()
app.router.add_post("/v1/chat/completions", chat)
app.router.add_post("/abort_request", abort)
app.router.add_get("/next_abort", next_abort)
app.router.add_get("/{any:.*}", count_streams)  # which passes for a health check too
web.run_app(
    app, host="127.0.0.1", port=port, print=None, handler_cancellation=True, shutdown_timeout=0.1
)
