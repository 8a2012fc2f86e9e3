"""A chat client for nodes. A request that a revision makes stale is aborted on the server."""

import asyncio
import json
from collections.abc import Sequence
from concurrent.futures import CancelledError
from contextlib import AsyncExitStack
from typing import Any, Literal, Self
from weakref import WeakKeyDictionary

from revise_proxy.config.model import ModelConfig
from revise_proxy.core.values import JsonObject
from revise_proxy.models.chat import CHAT
from revise_proxy.models.codec import Edits, Reply
from revise_proxy.models.generation import Aborted, ModelRequest
from revise_proxy.models.pool import Pool, open_pool
from revise_proxy.models.replicas import Affinity
from revise_proxy.workflow.fingerprints import fingerprint
from revise_proxy.workflow.memory import CallKind, Entry, Request
from revise_proxy.workflow.recall import answer
from revise_proxy.workflow.tracking import plain
from revise_proxy.workflow.work import current_caller

Messages = str | Sequence[JsonObject]


class Model:
    """Use it as `async with Model(url, name) as model:`, around the runs that need it.

    With `remember=False`, a node that runs again sends each of its requests again.
    """

    def __init__(
        self,
        replicas: str | Sequence[str],
        name: str,
        kind: Literal["sglang", "generic"] = "sglang",
        api_key: str | None = None,
        admin_key: str | None = None,
        remember: bool = True,
    ) -> None:
        settings = {"kind": kind, "replicas": replicas, "api_key": api_key, "admin_key": admin_key}
        self._config = ModelConfig.model_validate(settings)
        self._name = name
        self._remembers = remember
        self._stack = AsyncExitStack()
        self._open: tuple[Pool, asyncio.AbstractEventLoop] | None = None
        self._affinities = WeakKeyDictionary[object, Affinity]()  # by run, for the prefix cache

    async def __aenter__(self) -> Self:
        pool = await self._stack.enter_async_context(open_pool(self._config))
        self._stack.push_async_callback(pool.aborts_done)
        self._open = pool, asyncio.get_running_loop()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._open = None
        await self._stack.aclose()

    async def chat(self, messages: Messages, **fields: Any) -> Reply:
        """Ask once. `fields` go into the request; the reply has `text`, `calls` and `usage`."""
        pool, caller = self._opened()[0], current_caller.get()
        if isinstance(messages, str):
            messages = [{"role": "user", "content": messages}]
        body = plain({"model": self._name, "messages": messages, **fields})
        body = json.loads(json.dumps(body))  # or what is not JSON would be coerced
        if caller is None:
            return await _generate(pool, body, Affinity(), {})
        affinity = self._affinities.setdefault(caller.memory, Affinity())

        async def send(entry: Entry) -> Reply:
            return await _generate(pool, body, affinity, entry.usage)

        key = fingerprint([self._config.replicas, body]) if self._remembers else None
        reply: Reply = await answer(caller, Request(CallKind.MODEL, key), send)
        return reply

    def chat_sync(self, messages: Messages, **fields: Any) -> Reply:
        """The same, for a node that is not async. If the node is cancelled, this raises."""
        loop, work = self._opened()[1], current_caller.get()
        if asyncio._get_running_loop() is loop:
            raise RuntimeError("chat_sync would block the event loop: await chat here")
        if work is not None and work.cancelled:
            raise CancelledError
        future = asyncio.run_coroutine_threadsafe(self.chat(messages, **fields), loop)
        if work is not None:
            work.on_cancel.append(future.cancel)
            if work.cancelled:  # between the two lines above
                future.cancel()
        return future.result()

    def _opened(self) -> tuple[Pool, asyncio.AbstractEventLoop]:
        if self._open is None:
            raise RuntimeError("the model is not open: use it inside `async with model:`")
        return self._open


async def _generate(pool: Pool, body: JsonObject, affinity: Affinity, usage: JsonObject) -> Reply:
    prompt = CHAT.parse(body)
    request, response = ModelRequest(CHAT, prompt.edited(Edits()), {}), prompt.response()

    async def note_abort(aborted: Aborted) -> None:
        usage.update(aborted.usage or {})

    async with pool.generate(request, affinity, note_abort) as generation:
        while not response.complete and (events := await generation.read()):
            for event in events:
                response.feed(event)
        generation.ended = True
    reply = response.reply()
    usage.update(reply.usage or {})
    return reply
