"""A real model server in a process of its own."""

import os
import signal
import subprocess
import time
from contextlib import contextmanager, suppress
from urllib.request import ProxyHandler, build_opener

import anyio

_START_SECONDS = 600


class ModelServer:
    def __init__(self, url):
        self.url = url

    def get(self, path):
        with build_opener(ProxyHandler({})).open(self.url + path) as response:
            return response.read().decode()

    async def until(self, condition):
        with anyio.fail_after(300):
            while not await condition():  # noqa: ASYNC110 - another process has no event to await
                await anyio.sleep(0.05)


@contextmanager
def running(command, log, ready, env=None):
    """Start a server, and wait until its log has the text `ready`."""
    with log.open("wb") as output:
        process = subprocess.Popen(
            command, env=env, stdout=output, stderr=output, start_new_session=True
        )
    try:
        deadline = time.monotonic() + _START_SECONDS
        while ready not in log.read_text(errors="replace"):
            assert process.poll() is None, log.read_text(errors="replace")[-4000:]
            assert time.monotonic() < deadline, log.read_text(errors="replace")[-4000:]
            time.sleep(0.2)
        yield
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
