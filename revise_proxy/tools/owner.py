"""The one task that owns a server's connection: it opens it, and opens it again when it ends."""

import logging
from collections.abc import Callable, Coroutine
from contextlib import AbstractAsyncContextManager
from pathlib import Path

import anyio
from anyio.abc import TaskGroup

from revise_proxy.config.redaction import bare_urls, redacted, secrets_of
from revise_proxy.config.schema import ServerConfig
from revise_proxy.tools.errors import Lost, NotSent, RpcError, UpstreamError, root_cause
from revise_proxy.tools.http_wire import open_http
from revise_proxy.tools.link import Link
from revise_proxy.tools.protocol import Dialect
from revise_proxy.tools.stdio_wire import open_stdio
from revise_proxy.tools.wire import Handlers, Wire

logger = logging.getLogger(__name__)

_STEADY_SECONDS = 10  # a connection that lasts this long is not in a crash loop
_LONGEST_PAUSE_SECONDS = 60


class Owner:
    def __init__(
        self,
        name: str,
        config: ServerConfig,
        folder: Path,
        dialect: Dialect,
        handlers: Handlers,
        while_connected: Callable[[Link], Coroutine[object, object, None]],
    ) -> None:
        self.link: Link | None = None
        self.problem: str | None = None
        self._name = name
        self._config = config
        self._folder = folder
        self._dialect = dialect
        self._handlers = handlers
        self._while_connected = while_connected
        self._new_first = dialect.new
        self._failures = 0
        self._news = anyio.Event()
        self._scope: anyio.CancelScope | None = None

    async def connected(self, tasks: TaskGroup) -> Link:
        """Wait for a server that is starting. Fail at once for one that is known to be down."""
        if self._scope is None:
            self._scope, self.problem, self._failures = anyio.CancelScope(), None, 0
            tasks.start_soon(self._own, self._scope)
        while self.link is None or self.link.closed.is_set():
            if self.problem is not None:
                raise NotSent(self.problem)
            await self._news.wait()
        return self.link

    def worked(self) -> None:
        self._failures = 0

    def reconnect(self, link: Link) -> None:
        self.worked()
        link.closed.set()

    def stop(self) -> None:
        """End the server. The next request starts it again."""
        if self._scope is not None:
            self._scope.cancel()
            self._scope = None
            self._announce(None, f"the server `{self._name}` was stopped")

    async def _own(self, scope: anyio.CancelScope) -> None:
        with scope:
            while True:
                try:
                    await self._connect_and_serve(scope)
                except Exception as failure:
                    await anyio.lowlevel.checkpoint_if_cancelled()
                    self._report_failure(root_cause(failure))
                if self._failures > 1 or self.problem:
                    await anyio.sleep(min(2 ** min(self._failures - 1, 6), _LONGEST_PAUSE_SECONDS))

    async def _connect_and_serve(self, scope: anyio.CancelScope) -> None:
        async with self._open_wire() as wire:
            link = Link(self._name, wire, self._dialect)
            async with anyio.create_task_group() as tasks:
                with anyio.fail_after(self._config.startup_timeout):
                    await link.greet(self._new_first)
                await anyio.lowlevel.checkpoint_if_cancelled()
                self._announce(link, None)
                tasks.start_soon(self._while_connected, link)
                began = anyio.current_time()
                await link.closed.wait()
                tasks.cancel_scope.cancel()
            if not scope.cancel_called:
                self._report_end(link, lasted=anyio.current_time() - began)

    def _open_wire(self) -> AbstractAsyncContextManager[Wire]:
        if self._config.url is None:
            return open_stdio(self._name, self._config, self._folder, self._handlers)
        return open_http(self._name, self._config, self._handlers)

    def _report_end(self, link: Link, lasted: float) -> None:
        self._failures = 1 if lasted > _STEADY_SECONDS else self._failures + 1
        logger.warning("%s; starting it again", link.ending)
        self._announce(None, link.ending if self._failures > 1 else None)

    def _report_failure(self, error: BaseException) -> None:
        if self._new_first and isinstance(error, Lost | NotSent):
            self._new_first = False  # some old servers die of a method that they do not know
            if self._config.command is not None:
                return
        if isinstance(error, TimeoutError):
            seconds = self._config.startup_timeout
            cause = f"it did not answer within its `startup_timeout:` of {seconds:g} s"
        elif isinstance(error, RpcError):
            cause = f"it refused the handshake: {error}"
        else:
            cause = str(error) if isinstance(error, UpstreamError) else bare_urls(repr(error))
        cause = redacted(cause, secrets_of(self._config))
        problem = f"the server `{self._name}` did not start: {cause}"
        if problem != self.problem:
            logger.warning("%s", problem)
        self._failures += 1
        self._new_first = self._dialect.new and self._config.command is None
        self._announce(None, problem)

    def _announce(self, link: Link | None, problem: str | None) -> None:
        self.link, self.problem = link, problem
        self._news.set()
        self._news = anyio.Event()
