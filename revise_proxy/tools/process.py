"""A server's process, from spawn to reaping, with everything that it starts."""

import asyncio
import logging
import os
import signal
import subprocess
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from pathlib import Path
from typing import cast

import anyio

from revise_proxy.config.redaction import redacted, secrets_of
from revise_proxy.config.server import ServerConfig
from revise_proxy.tools.environment import environment_of
from revise_proxy.tools.errors import NotSent

logger = logging.getLogger(__name__)

_STDIN, _STDOUT, _STDERR = range(3)
_GRACE_SECONDS = 2
_LAST_WORDS_SECONDS = 0.5
_POLL_SECONDS = 0.02
_STDERR_LINE_BYTES = 2000
# Its input is a pipe from the proxy. If the proxy is killed, the pipe closes, and this
# ends the group that the proxy no longer can.
_WATCHDOG = 'read _; sleep 1; kill -TERM -"$0" && sleep 2 && kill -KILL -"$0"'


class Child(asyncio.SubprocessProtocol):
    """A server's process and its pipes. The event loop calls the callbacks, outside any task."""

    transport: asyncio.SubprocessTransport

    def __init__(
        self,
        name: str,
        config: ServerConfig,
        on_output: Callable[[bytes], None],
        on_over: Callable[[], None],
    ) -> None:
        self.secrets = secrets_of(config)
        self.is_over = False  # nothing more is expected of it
        self.exited = asyncio.Event()
        self._name = name
        self._on_output = on_output
        self._on_over = on_over
        self._last_words: deque[str] = deque(maxlen=3)
        self._unended = b""  # of stderr
        self._silent = asyncio.Event()

    @property
    def input(self) -> asyncio.WriteTransport:
        return cast(asyncio.WriteTransport, self.transport.get_pipe_transport(_STDIN))

    @property
    def unread_bytes(self) -> int:
        return self.input.get_write_buffer_size()

    def write(self, data: bytes) -> None:
        if self.input.is_closing():
            self._end_soon()
        else:
            self.input.write(data)

    async def obituary(self) -> str:
        with anyio.move_on_after(_LAST_WORDS_SECONDS):
            await self.exited.wait()
            await self._silent.wait()
        if (status := self.transport.get_returncode()) is None:
            end = f"closed its {'input' if self.input.is_closing() else 'output'}"
        elif status < 0:
            end = f"was killed by signal {-status}"
        else:
            end = f"exited with status {status}"
        return f"{end}, saying: {' | '.join(self._last_words)}" if self._last_words else end

    def pipe_data_received(self, fd: int, data: bytes) -> None:
        if fd == _STDOUT:
            self._on_output(data)
            return
        *lines, unended = (self._unended + data).split(b"\n")
        self._unended = unended[:_STDERR_LINE_BYTES]
        for line in lines:
            self._hear(line)

    def pipe_connection_lost(self, fd: int, exc: Exception | None) -> None:
        if fd == _STDOUT:
            self._end()
        elif fd == _STDERR:
            self._hear(self._unended)
            self._silent.set()

    def process_exited(self) -> None:
        self.exited.set()
        self._end_soon()  # a grandchild may hold the pipes open

    def _end_soon(self) -> None:
        asyncio.get_running_loop().call_later(_LAST_WORDS_SECONDS, self._end)

    def _end(self) -> None:
        self.is_over = True
        self._on_over()

    def _hear(self, line: bytes) -> None:
        said = line[:_STDERR_LINE_BYTES].decode(errors="replace").strip()
        if text := redacted(said, self.secrets):
            logger.debug("%s: %s", self._name, text)
            self._last_words.append(text[:300])


@asynccontextmanager
async def spawn(child: Child, config: ServerConfig, folder: Path) -> AsyncIterator[None]:
    started = watchdog = None
    try:
        with anyio.CancelScope(shield=True):
            child.transport = started = await _start(child, config, folder)
            watchdog = await anyio.open_process(
                ["/bin/sh", "-c", _WATCHDOG, str(started.get_pid())],
                env={"PATH": os.environ.get("PATH", os.defpath)},
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        yield
    finally:
        with anyio.CancelScope(shield=True):
            if started is not None:
                await _end_group(child)
            if watchdog is not None:
                _signal_group(watchdog.pid, signal.SIGKILL)
                await watchdog.aclose()


async def _start(child: Child, config: ServerConfig, folder: Path) -> asyncio.SubprocessTransport:
    assert config.command is not None
    program = os.path.expanduser(config.command)  # noqa: PTH111, ASYNC240
    cwd = folder / config.cwd
    try:
        transport, _ = await asyncio.get_running_loop().subprocess_exec(
            lambda: child,
            program,
            *config.args,
            env=environment_of(config, folder),
            cwd=cwd,
            start_new_session=True,
        )
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise NotSent(
            f"cannot run `{program}` in {cwd} ({cause}); check its `command:` and `cwd:`"
        ) from None
    return transport


async def _end_group(child: Child) -> None:
    """Close its input, then ask, then insist. The group is signalled even if its leader is gone."""
    leader = child.transport.get_pid()
    child.input.close()
    with anyio.move_on_after(_GRACE_SECONDS):
        await child.exited.wait()
    for request in (signal.SIGTERM, signal.SIGKILL):
        _signal_group(leader, request)
        with anyio.move_on_after(_GRACE_SECONDS):
            while _signal_group(leader, 0):  # noqa: ASYNC110 - a group has no event to wait on
                await anyio.sleep(_POLL_SECONDS)
            break
    with anyio.move_on_after(_GRACE_SECONDS):
        await child.exited.wait()
    if child.unread_bytes:
        child.input.abort()
    child.transport.close()


def _signal_group(leader: int, request: int) -> bool:
    try:
        os.killpg(leader, request)
    except (ProcessLookupError, PermissionError):
        return False
    return True
