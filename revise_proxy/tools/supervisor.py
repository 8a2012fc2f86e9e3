"""The task that opens a server's connection, and opens it again when it ends."""

import logging
from collections.abc import Callable, Coroutine
from contextlib import AbstractAsyncContextManager
from pathlib import Path

import anyio
from anyio.abc import TaskGroup

from revise_proxy.config.redaction import bare_urls, redacted, secrets_of
from revise_proxy.config.server import ServerConfig
from revise_proxy.tools.connection import ServerConnection
from revise_proxy.tools.errors import Lost, NotSent, RpcError, UpstreamError, root_cause
from revise_proxy.tools.http_transport import open_http
from revise_proxy.tools.protocol import Dialect
from revise_proxy.tools.stdio_transport import open_stdio
from revise_proxy.tools.transport import Handlers, Transport

logger = logging.getLogger(__name__)

_STEADY_SECONDS = 10  # a connection that lasts this long is not in a crash loop
_LONGEST_PAUSE_SECONDS = 60


class Supervisor:
    """Keeps one server connected, and backs off if the server keeps failing."""

    def __init__(
        self,
        name: str,
        config: ServerConfig,
        folder: Path,
        dialect: Dialect,
        handlers: Handlers,
        while_connected: Callable[[ServerConnection], Coroutine[object, object, None]],
    ) -> None:
        self.connection: ServerConnection | None = None
        self.problem: str | None = None
        self._name = name
        self._config = config
        self._folder = folder
        self._dialect = dialect
        self._handlers = handlers
        self._while_connected = while_connected
        self._stateless_first = dialect.stateless
        self._failures = 0
        self._news = anyio.Event()
        self._scope: anyio.CancelScope | None = None

    async def connected(self, tasks: TaskGroup) -> ServerConnection:
        """Wait for a server that is starting. Fail at once for one that is known to be down."""
        if self._scope is None:
            self._scope, self.problem, self._failures = anyio.CancelScope(), None, 0
            tasks.start_soon(self._own, self._scope)
        while self.connection is None or self.connection.closed.is_set():
            if self.problem is not None:
                raise NotSent(self.problem)
            await self._news.wait()
        return self.connection

    def worked(self) -> None:
        self._failures = 0

    def reconnect(self, connection: ServerConnection) -> None:
        self.worked()
        connection.closed.set()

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
        async with self._open_transport() as transport:
            connection = ServerConnection(self._name, transport, self._dialect)
            async with anyio.create_task_group() as tasks:
                with anyio.fail_after(self._config.startup_timeout):
                    await connection.greet(self._stateless_first)
                await anyio.lowlevel.checkpoint_if_cancelled()
                self._announce(connection, None)
                tasks.start_soon(self._while_connected, connection)
                began = anyio.current_time()
                await connection.closed.wait()
                tasks.cancel_scope.cancel()
            if not scope.cancel_called:
                self._report_end(connection, lasted=anyio.current_time() - began)

    def _open_transport(self) -> AbstractAsyncContextManager[Transport]:
        if self._config.url is None:
            return open_stdio(self._name, self._config, self._folder, self._handlers)
        return open_http(self._name, self._config, self._handlers)

    def _report_end(self, connection: ServerConnection, lasted: float) -> None:
        self._failures = 1 if lasted > _STEADY_SECONDS else self._failures + 1
        logger.warning("%s; starting it again", connection.ending)
        self._announce(None, connection.ending if self._failures > 1 else None)

    def _report_failure(self, error: BaseException) -> None:
        if self._stateless_first and isinstance(error, Lost | NotSent):
            # Some handshake servers die of a method that they do not know.
            self._stateless_first = False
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
        self._stateless_first = self._dialect.stateless and self._config.command is None
        self._announce(None, problem)

    def _announce(self, connection: ServerConnection | None, problem: str | None) -> None:
        self.connection, self.problem = connection, problem
        self._news.set()
        self._news = anyio.Event()
