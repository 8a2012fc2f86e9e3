"""Real SGLang on the CPU, and what its own metrics say."""

import json
import os
import re
from contextlib import contextmanager

import anyio

from tests.live.model_server import ModelServer, running
from tests.live.parts import free_port, part

_FLAGS = """
    --served-model-name m --host 127.0.0.1 --device cpu --model-impl transformers
    --attention-backend torch_native --sampling-backend pytorch --disable-overlap-schedule
    --max-total-tokens 16384 --max-running-requests 2 --chunked-prefill-size 256 --sleep-on-idle
    --enable-metrics --enable-cache-report --decode-log-interval 1 --tool-call-parser qwen
"""


class Sglang(ModelServer):
    async def metric(self, name, label=""):
        text = await anyio.to_thread.run_sync(self.get, "/metrics")
        samples = re.findall(rf"^sglang:{name}\{{(.*)\}} (\S+)$", text, re.MULTILINE)
        return sum(float(value) for labels, value in samples if label in labels)

    async def decoded(self):
        """Counted by the scheduler as it goes, so it includes requests that no one waits for."""
        return await self.metric("realtime_tokens_total", 'mode="decode"')

    async def load(self):
        loads = json.loads(await anyio.to_thread.run_sync(self.get, "/v1/loads"))["loads"][0]
        return loads["num_running_reqs"], loads["num_waiting_reqs"]

    async def idle(self):
        async def nothing_runs():
            return await self.load() == (0, 0)

        await self.until(nothing_runs)


def scripted(text, *calls):
    """Fields that make the real server decode exactly this: the model is too small to choose."""
    for name, arguments in calls:
        text += f"\n<tool_call>\n{json.dumps({'name': name, 'arguments': arguments})}\n</tool_call>"
    pattern = re.sub(r"[][\\.^$*+?(){}|]", r"\\\g<0>", text).replace("\n", "\\n")
    return {"extra_body": {"regex": pattern}, "temperature": 0, "max_tokens": 1000}


@contextmanager
def running_sglang(folder):
    home, port = part("sglang"), free_port()
    env = os.environ | {
        "PATH": f"{home / 'bin'}:{os.environ['PATH']}",
        "OMP_NUM_THREADS": "1",
        "TORCHDYNAMO_DISABLE": "1",
        "HF_HUB_OFFLINE": "1",
        "SGLANG_ENABLE_REQUEST_HEADER_OVERRIDES": "1",  # so that Messages can be aborted
        # Torch would otherwise open its rendezvous on every interface.
        "SGLANG_HOST_IP": "127.0.0.1",
        "GLOO_SOCKET_IFNAME": "lo",
        "SGLANG_DISTRIBUTED_INIT_METHOD_OVERRIDE": f"file://{folder}/rendezvous",
    }
    command = [home / "bin" / "python", "-m", "sglang.launch_server", *_FLAGS.split()]
    command += ["--model-path", home / "model", "--port", str(port)]
    with running(command, folder / "sglang.log", ready="fired up", env=env):
        yield Sglang(f"http://127.0.0.1:{port}")
