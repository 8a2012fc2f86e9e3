"""Connections to model servers, which are kept from one request to the next."""

from types import SimpleNamespace
from typing import Any

import aiohttp

from revise_proxy.models.codec import ModelError
from revise_proxy.wire.sse import MAX_EVENT_BYTES

CREDENTIAL_HEADERS = ("authorization", "x-api-key", "api-key")

_IDLE_SOCKET_SECONDS = 3  # below the 5 s after which SGLang closes its end


def new_client() -> aiohttp.ClientSession:
    tracing = aiohttp.TraceConfig()
    tracing.on_connection_reuseconn.append(_note_reuse)
    return aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(limit=0, keepalive_timeout=_IDLE_SOCKET_SECONDS),
        # No limit on a reply: a queue or a long prefill can be silent for minutes.
        timeout=aiohttp.ClientTimeout(total=None, sock_connect=10),
        cookie_jar=aiohttp.DummyCookieJar(),
        trace_configs=[tracing],
    )


async def request(
    http: aiohttp.ClientSession, method: str, url: str, **options: Any
) -> aiohttp.ClientResponse:
    """Follows redirects, since an agent that followed one itself would go round the proxy."""
    origins = []

    async def keep_keys_at_home(
        sent: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
    ) -> aiohttp.ClientResponse:
        origins.append((sent.url.scheme, sent.url.host, sent.url.port))
        if origins[-1] != origins[0]:
            for name in CREDENTIAL_HEADERS:
                sent.headers.popall(name, None)
        return await send(sent)

    return await http.request(method, url, middlewares=(keep_keys_at_home,), **options)


async def post(http: aiohttp.ClientSession, url: str, **options: Any) -> aiohttp.ClientResponse:
    """Tries once more if a kept connection fails: the server may just have been closing it."""
    connection = {"reused": False}
    try:
        return await request(http, "POST", url, trace_request_ctx=connection, **options)
    except aiohttp.ClientConnectionError:
        if not connection["reused"]:
            raise
    return await request(http, "POST", url, **options)


async def whole_body(response: aiohttp.ClientResponse, begun: bytes = b"") -> bytes:
    body = bytearray(begun)
    async for chunk in response.content.iter_any():  # as decoded, so it may be far more than came
        body += chunk
        if len(body) > MAX_EVENT_BYTES:
            limit = MAX_EVENT_BYTES // 2**20
            raise ModelError(502, f"the model server's answer is larger than {limit} MiB")
    return bytes(body)


async def _note_reuse(_http: object, context: SimpleNamespace, _details: object) -> None:
    if context.trace_request_ctx is not None:
        context.trace_request_ctx["reused"] = True
