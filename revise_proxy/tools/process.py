"""A server's process, from spawn to reaping, with everything that it starts."""

import logging
import os
import signal
import subprocess
from collections import deque
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import anyio
from anyio.abc import Process

from revise_proxy.config.redaction import redacted
from revise_proxy.tools.errors import NotSent

logger = logging.getLogger(__name__)

_GRACE_SECONDS = 2
_POLL_SECONDS = 0.02
_STDERR_LINE_BYTES = 2000
# Its input is a pipe from the proxy. If the proxy is killed, the pipe closes, and this
# ends the group that the proxy no longer can.
_WATCHDOG = 'read _; sleep 1; kill -TERM -"$0" && sleep 2 && kill -KILL -"$0"'


class Child:
    def __init__(self, name: str, process: Process, secrets: Mapping[str, str]) -> None:
        assert process.stdin
        assert process.stdout
        self.stdin = process.stdin
        self.stdout = process.stdout
        self.secrets = secrets
        self._name = name
        self._process = process
        self._last_words: deque[str] = deque(maxlen=3)
        self._silent = anyio.Event()

    async def exited(self) -> None:
        # Polled, because `wait` also waits for the pipes, which a grandchild may hold open.
        while self._process.returncode is None:
            with anyio.move_on_after(0.5):
                await self._process.wait()

    async def obituary(self) -> str:
        with anyio.move_on_after(0.5):
            await self._process.wait()
            await self._silent.wait()
        status = self._process.returncode
        if status is None:
            end = "closed its output"
        else:
            end = (
                f"exited with status {status}" if status >= 0 else f"was killed by signal {-status}"
            )
        return f"{end}, saying: {' | '.join(self._last_words)}" if self._last_words else end

    async def drain_stderr(self) -> None:
        assert self._process.stderr
        partial = b""
        with suppress(anyio.ClosedResourceError, anyio.BrokenResourceError):
            async for chunk in self._process.stderr:
                *lines, partial = (partial + chunk).split(b"\n")
                partial = partial[:_STDERR_LINE_BYTES]
                for line in lines:
                    self._hear(line)
        self._hear(partial)
        self._silent.set()

    def _hear(self, line: bytes) -> None:
        said = line[:_STDERR_LINE_BYTES].decode(errors="replace").strip()
        if text := redacted(said, self.secrets):
            logger.debug("%s: %s", self._name, text)
            self._last_words.append(text[:300])


@asynccontextmanager
async def spawn(
    name: str, command: Sequence[str], env: Mapping[str, str], cwd: Path, secrets: Mapping[str, str]
) -> AsyncIterator[Child]:
    process = watchdog = None
    try:
        with anyio.CancelScope(shield=True):
            process = await _open(command, env, cwd)
            child = Child(name, process, secrets)
            watchdog = await anyio.open_process(
                ["/bin/sh", "-c", _WATCHDOG, str(process.pid)],
                env={"PATH": os.environ.get("PATH", os.defpath)},
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(child.drain_stderr)
            yield child
            tasks.cancel_scope.cancel()
    finally:
        with anyio.CancelScope(shield=True):
            if process is not None:
                await _end_group(process)
            if watchdog is not None:
                _signal_group(watchdog, signal.SIGKILL)
                await watchdog.aclose()


async def _open(command: Sequence[str], env: Mapping[str, str], cwd: Path) -> Process:
    try:
        return await anyio.open_process(list(command), env=env, cwd=cwd, start_new_session=True)
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise NotSent(
            f"cannot run `{command[0]}` in {cwd} ({cause}); check its `command:` and `cwd:`"
        ) from None


async def _end_group(process: Process) -> None:
    """Close its input, then ask, then insist. The group is signalled even if its leader is gone."""
    assert process.stdin
    with anyio.move_on_after(_GRACE_SECONDS), suppress(OSError, anyio.BrokenResourceError):
        await process.stdin.aclose()
        while process.returncode is None:  # noqa: ASYNC110 - see `Child.exited`
            await anyio.sleep(_POLL_SECONDS)
    for request in (signal.SIGTERM, signal.SIGKILL):
        _signal_group(process, request)
        with anyio.move_on_after(_GRACE_SECONDS):
            while _signal_group(process, 0):  # noqa: ASYNC110 - a group has no event to wait on
                await anyio.sleep(_POLL_SECONDS)
            break
    with anyio.move_on_after(_GRACE_SECONDS), suppress(OSError, anyio.BrokenResourceError):
        await process.aclose()


def _signal_group(leader: Process, request: int) -> bool:
    try:
        os.killpg(leader.pid, request)
    except (ProcessLookupError, PermissionError):
        return False
    return True
