"""A pair of message streams to a server, over stdio or HTTP."""

import logging
import os
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import anyio
import httpx2
from anyio.streams.memory import MemoryObjectReceiveStream, MemoryObjectSendStream
from mcp.client.sse import sse_client
from mcp.client.stdio import get_default_environment
from mcp.client.streamable_http import streamable_http_client
from mcp.shared.message import SessionMessage

from revise_proxy.config.network import is_loopback
from revise_proxy.config.redaction import redacted, secrets_of, strip_urls_from_record
from revise_proxy.config.schema import ServerConfig
from revise_proxy.tools.lines import (
    LineTooLong,
    as_message,
    encode_line,
    fields_of,
    parse_line,
    split_lines,
)
from revise_proxy.tools.process import Child, spawn

logger = logging.getLogger(__name__)
for _library in ("httpx2", "mcp.client.sse", "mcp.client.streamable_http"):
    logging.getLogger(_library).addFilter(strip_urls_from_record)

# Beyond the SDK's short list: what a server needs to reach the network and to find its own files.
# Tokens are left out on purpose, so that each server gets only those in its own `env:`.
_INHERITED = (
    *("LANG", "LC_ALL", "TZ", "TMPDIR", "DISPLAY", "WAYLAND_DISPLAY", "XAUTHORITY"),
    *("XDG_CACHE_HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME", "XDG_RUNTIME_DIR"),
    *("HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY", "http_proxy", "https_proxy", "no_proxy"),
    *("SSL_CERT_FILE", "SSL_CERT_DIR", "REQUESTS_CA_BUNDLE", "NODE_EXTRA_CA_CERTS"),
)


@dataclass(slots=True)
class Transport:
    read: Any
    write: Any
    ending: str = "closed the connection"  # why `read` ended, as far as is known


def open_transport(
    name: str, config: ServerConfig, folder: Path
) -> AbstractAsyncContextManager[Transport]:
    return _stdio(name, config, folder) if config.url is None else _http(config.url, config)


@asynccontextmanager
async def _http(url: str, config: ServerConfig) -> AsyncIterator[Transport]:
    headers = {name: value.get_secret_value() for name, value in config.headers.items()}
    if config.type == "sse":
        async with sse_client(url, headers, sse_read_timeout=24 * 3600) as streams:
            yield Transport(*streams)
        return
    client = httpx2.AsyncClient(
        headers=headers,
        timeout=httpx2.Timeout(None, connect=10),  # each call has its own time limit
        limits=httpx2.Limits(max_connections=None, keepalive_expiry=3),
        trust_env=not is_loopback(urlsplit(url).hostname or ""),
        event_hooks={"response": [partial(_limit_whole_body, config.max_message)]},
    )
    async with (
        client,
        streamable_http_client(
            url,
            http_client=client,
            max_sse_event_size=config.max_message,
            keep_open_on_network_error=True,
        ) as streams,
    ):
        yield Transport(*streams)


async def _limit_whole_body(limit: int, response: httpx2.Response) -> None:
    """The SDK limits each event of a stream, but reads any other answer to its end."""
    decoded = response.aiter_bytes

    async def counted(chunk_size: int | None = None) -> AsyncIterator[bytes]:
        size = 0
        async for chunk in decoded(chunk_size):
            if (size := size + len(chunk)) > limit:
                raise httpx2.StreamError(f"it exceeded the {limit} byte limit")  # as for an event
            yield chunk

    if not response.headers.get("content-type", "").lower().startswith("text/event-stream"):
        response.aiter_bytes = counted  # type: ignore[method-assign,assignment]


@asynccontextmanager
async def _stdio(name: str, config: ServerConfig, folder: Path) -> AsyncIterator[Transport]:
    assert config.command is not None
    env = get_default_environment() | {
        key: os.environ[key] for key in _INHERITED if key in os.environ
    }
    env |= {key: value.get_secret_value() for key, value in config.env.items()}
    command = [os.path.expanduser(config.command), *config.args]  # noqa: PTH111, ASYNC240
    to_proxy, read = anyio.create_memory_object_stream[SessionMessage]()
    write, from_proxy = anyio.create_memory_object_stream[SessionMessage](64)
    transport = Transport(read, write)

    async def receive(child: Child) -> None:
        with to_proxy:
            transport.ending = await _receive_all(name, child, to_proxy, config.max_message)

    with to_proxy, read, write, from_proxy:
        async with (
            spawn(name, command, env, folder / config.cwd, secrets_of(config)) as child,
            anyio.create_task_group() as pumps,
        ):
            pumps.start_soon(receive, child)
            pumps.start_soon(_send_all, from_proxy, child)
            yield transport
            pumps.cancel_scope.cancel()


async def _receive_all(
    name: str, child: Child, to_proxy: MemoryObjectSendStream[SessionMessage], limit: int
) -> str:
    async def stop_after_exit(reading: anyio.CancelScope) -> None:
        await child.exited()
        reading.deadline = anyio.current_time() + 0.5  # for what it wrote before it went

    too_long = False
    async with anyio.create_task_group() as reading:
        reading.start_soon(stop_after_exit, reading.cancel_scope)
        try:
            async for line in split_lines(child.stdout, limit):
                if message := as_message(parse_line(line)):
                    await to_proxy.send(message)
                else:
                    said = redacted(line[:4096].decode(errors="replace"), child.secrets)
                    logger.warning("%s wrote a line that is not JSON-RPC: %.200r", name, said)
        except LineTooLong:
            too_long = True
        except (anyio.BrokenResourceError, anyio.ClosedResourceError):
            pass
        reading.cancel_scope.cancel()
    if too_long:
        return sent_too_much(limit)
    return await child.obituary()


def sent_too_much(limit: int) -> str:
    return f"sent a message of more than {limit} bytes; raise its `max_message:` to allow that"


async def _send_all(from_proxy: MemoryObjectReceiveStream[SessionMessage], child: Child) -> None:
    # If the child has gone, the reader will say how.
    with from_proxy, suppress(anyio.BrokenResourceError, anyio.ClosedResourceError, OSError):
        async for message in from_proxy:
            await child.stdin.send(encode_line(fields_of(message)))
