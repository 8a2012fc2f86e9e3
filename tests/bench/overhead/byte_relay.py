"""`byte_relay PORT UPSTREAM`: the least that a proxy on our server and our client could do."""

import sys
from functools import cache

import aiohttp
import uvicorn

port, upstream = int(sys.argv[1]), sys.argv[2]
http = cache(aiohttp.ClientSession)


async def relay(scope, receive, send):
    body = (await receive())["body"]
    async with http().post(upstream + scope["path"], data=body) as answer:
        headers = [(b"content-type", answer.content_type.encode())]
        await send({"type": "http.response.start", "status": answer.status, "headers": headers})
        async for data in answer.content.iter_any():
            await send({"type": "http.response.body", "body": data, "more_body": True})
    await send({"type": "http.response.body"})


uvicorn.run(relay, host="127.0.0.1", port=port, lifespan="off", log_level="warning")
