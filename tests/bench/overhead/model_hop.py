"""CPU for a small chat request and for a streamed chunk, and memory at rest, beside LiteLLM."""

import asyncio
import itertools
import json
import tempfile
from contextlib import AsyncExitStack
from pathlib import Path

from tests.bench.overhead import processes
from tests.bench.records import recording, rotated

ROUNDS = 15
REQUESTS = 80
STREAMS = 16
CHUNKS = 200
PACE_SECONDS = 0.01
TOOLS = [{"type": "function", "function": {"name": "look", "parameters": {"type": "object"}}}]

_numbers = itertools.count()


def as_sglang(url):
    """The scripted server takes SGLang's ids and aborts, but does not say that it is SGLang."""
    return {"kind": "sglang", "replicas": [url]}


async def ask(http, url, session, tokens, stream):
    """A new task each time, which is the dearest kind: it is on disk before it goes on."""
    messages = [{"role": "user", "content": f"Task {next(_numbers)}."}]
    body = {"model": "m", "messages": messages, "tools": TOOLS, "max_tokens": tokens}
    headers = processes.AS_AGENT | {"x-revise-session": f"s{session}"}
    url += "/v1/chat/completions"
    async with http.post(url, json=body | {"stream": stream}, headers=headers) as response:
        text = await response.text()
    assert ("word " if tokens == 1 else f'"{tokens - 1} "') in text, text


async def set_up(stack, folder):
    enter = stack.enter_async_context
    model = await enter(processes.module(folder, "paced_model", PACE_SECONDS))
    route = {"model": "openai/m", "api_base": f"{model.url}/v1", "api_key": "none"}
    config = {
        "model_list": [{"model_name": "m", "litellm_params": route}],
        "general_settings": {"master_key": processes.KEYS["agent"]},
    }
    (file := folder / "litellm.yaml").write_text(json.dumps(config))
    litellm = [processes.peer("litellm"), "--config", file, "--host", "127.0.0.1", "--port"]
    return {
        "ours": await enter(processes.revise_proxy(folder, model=as_sglang(model.url))),
        "LiteLLM": await enter(processes.listening(folder, lambda port: [*litellm, port])),
        "byte relay": await enter(processes.module(folder, "byte_relay", model.url)),
    }


async def measure(http, proxy):
    async def small(stream):
        for _ in range(REQUESTS):
            await ask(http, proxy.url, 0, 1, stream)

    async def streams(tokens):
        await asyncio.gather(*(ask(http, proxy.url, n, tokens, True) for n in range(STREAMS)))

    whole, streamed, short, long = [
        await processes.cpu_of(work, proxy.pid)
        for work in (small(False), small(True), streams(1), streams(1 + CHUNKS))
    ]
    return {
        "A small request, ms": whole / REQUESTS * 1e3,
        "A small request, streamed, ms": streamed / REQUESTS * 1e3,
        "A chunk, us": (long - short) / (STREAMS * CHUNKS) * 1e6,
    }


async def start(stack, http, folder, record, case):
    proxies = await set_up(stack, Path(folder))
    for name, proxy in proxies.items():
        await ask(http, proxy.url, 0, 1, True)
        record(round=0, case=case, of=name, value=processes.resident_mib(proxy.pid))
    return proxies


async def main():
    with tempfile.TemporaryDirectory() as folder, recording("model_hop") as record:
        async with AsyncExitStack() as stack, processes.http_client() as http:
            # A first start also loads the migrations, to make the journal.
            await start(stack, http, folder, record, "Idle memory after the first start, MiB")
            await stack.aclose()
            proxies = await start(stack, http, folder, record, "Idle memory, MiB")
            for proxy in proxies.values():
                await measure(http, proxy)  # to warm up
            for number in range(ROUNDS):
                for name, proxy in rotated(proxies.items(), number):
                    for case, value in (await measure(http, proxy)).items():
                        record(round=number, case=case, of=name, value=value)


if __name__ == "__main__":
    asyncio.run(main())
