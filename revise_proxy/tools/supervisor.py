"""The task that opens a server's connection, and opens it again when it ends."""

import logging
import math
from collections.abc import Callable, Coroutine
from contextlib import AbstractAsyncContextManager

import anyio
from anyio.abc import TaskGroup
from mcp_types import METHOD_NOT_FOUND

from revise_proxy.config.redaction import bare_urls, redacted, secrets_of
from revise_proxy.config.server import ServerConfig
from revise_proxy.tools.connection import ServerConnection
from revise_proxy.tools.errors import (
    Lost,
    NotSent,
    Rejected,
    RpcError,
    TurnedAway,
    UpstreamError,
    root_cause,
)
from revise_proxy.tools.health import standing_problem
from revise_proxy.tools.http_transport import open_http
from revise_proxy.tools.protocol import Dialect
from revise_proxy.tools.stdio_transport import open_stdio
from revise_proxy.tools.surroundings import Surroundings
from revise_proxy.tools.transport import Handlers, Transport

logger = logging.getLogger(__name__)

_STEADY_SECONDS = 10  # a connection that lasts this long is not in a crash loop
_LONGEST_PAUSE_SECONDS = 60
_QUICK_SECONDS = 2  # a remote server that fails within this is worth trying for each request
_LOGIN_POLL_SECONDS = 1.0


class Supervisor:
    """Keeps one server connected, and backs off if the server keeps failing."""

    def __init__(
        self,
        name: str,
        config: ServerConfig,
        surroundings: Surroundings,
        dialect: Dialect,
        handlers: Handlers,
        while_connected: Callable[[ServerConnection], Coroutine[object, object, None]],
    ) -> None:
        self.connection: ServerConnection | None = None
        self.failure: NotSent | None = None  # why there is no connection
        self.started_at = anyio.current_time()  # of the latest attempt to connect
        self._login = surroundings.logins.to(name, config.url) if config.url else None
        self._login_tried: int | None = None  # when the login of that attempt was granted
        self._name = name
        self._config = config
        self._surroundings = surroundings
        self._dialect = dialect
        self._handlers = handlers
        self._while_connected = while_connected
        self._stateless_first = dialect.stateless
        self._failures = 0
        self._pause_ends: anyio.Event | None = None  # while a request may cut the pause short
        self._news = anyio.Event()
        self._scope: anyio.CancelScope | None = None

    @property
    def is_starting(self) -> bool:
        return self._scope is not None and self.connection is None and self.failure is None

    @property
    def problem(self) -> str | None:
        """Why the last attempt failed, unless the user has logged in since."""
        return None if self.failure is None or self._has_a_new_login() else str(self.failure)

    async def connected(self, tasks: TaskGroup) -> ServerConnection:
        """Wait for a server that is starting. Fail at once for one that is known to be down."""
        if self._config.unusable:
            raise TurnedAway(standing_problem(self._name, self._config, self._surroundings.logins))
        if self._scope is None:
            self._scope, self.failure, self._failures = anyio.CancelScope(), None, 0
            self.started_at = anyio.current_time()
            tasks.start_soon(self._own, self._scope)
        elif self._pause_ends is not None:
            self._pause_ends.set()
            await self._news.wait()
        while self.connection is None or self.connection.closed.is_set():
            if self.failure is not None:
                raise type(self.failure)(str(self.failure))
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
            self._announce(None, NotSent(f"the server `{self._name}` was stopped"))

    async def _own(self, scope: anyio.CancelScope) -> None:
        with scope:
            while True:
                self.started_at, self._login_tried = anyio.current_time(), self._granted_at()
                try:
                    await self._connect_by_either_transport(scope)
                except Exception as failure:
                    await anyio.lowlevel.checkpoint_if_cancelled()
                    self._report_failure(root_cause(failure))
                if self.failure is not None:
                    await self._pause()

    async def _pause(self) -> None:
        """Back off. A new login ends the pause, and so does a request, if trying costs little."""
        ended = anyio.Event()
        was_quick = anyio.current_time() - self.started_at < _QUICK_SECONDS
        if self._config.url is not None and (was_quick or isinstance(self.failure, TurnedAway)):
            self._pause_ends = ended
        with anyio.move_on_after(min(2 ** min(self._failures - 1, 6), _LONGEST_PAUSE_SECONDS)):
            while not (ended.is_set() or self._has_a_new_login()):
                with anyio.move_on_after(_LOGIN_POLL_SECONDS):
                    await ended.wait()

    def _has_a_new_login(self) -> bool:
        return self._granted_at() != self._login_tried

    def _granted_at(self) -> int | None:
        return self._login.granted_at if self._login else None

    async def _connect_by_either_transport(self, scope: anyio.CancelScope) -> None:
        """A server of the old HTTP+SSE transport shows itself by refusing the first POST."""
        try:
            await self._connect_and_serve(self._config, scope)
        except Exception as refusal:
            if not self._may_speak_sse(root_cause(refusal)):
                raise
            try:
                await self._connect_and_serve(
                    self._config.model_copy(update={"type": "sse"}), scope
                )
            except Exception as failure:
                if isinstance(root_cause(failure), TurnedAway):
                    raise
                raise refusal from None

    def _may_speak_sse(self, error: BaseException) -> bool:
        not_found = isinstance(error, RpcError) and error.code == METHOD_NOT_FOUND
        is_untried = self._config.url is not None and self._config.type != "sse"
        return is_untried and (not_found or isinstance(error, Rejected))

    async def _connect_and_serve(self, config: ServerConfig, scope: anyio.CancelScope) -> None:
        # One deadline for opening and greeting: the old transport may hang in either.
        with anyio.fail_after(config.startup_timeout) as starting:
            async with self._open_transport(config) as transport:
                connection = ServerConnection(self._name, transport, self._dialect)
                await connection.greet(self._stateless_first and config.type != "sse")
                await anyio.lowlevel.checkpoint_if_cancelled()
                starting.deadline = math.inf
                self._announce(connection, None)
                began = anyio.current_time()
                async with anyio.create_task_group() as tasks:
                    tasks.start_soon(self._while_connected, connection)
                    await connection.closed.wait()
                    tasks.cancel_scope.cancel()
                if not scope.cancel_called:
                    self._report_end(connection, lasted=anyio.current_time() - began)

    def _open_transport(self, config: ServerConfig) -> AbstractAsyncContextManager[Transport]:
        if config.url is None:
            return open_stdio(self._name, config, self._surroundings.folder, self._handlers)
        return open_http(self._name, config, self._surroundings, self._handlers)

    def _report_end(self, connection: ServerConnection, lasted: float) -> None:
        self._failures = 1 if lasted > _STEADY_SECONDS else self._failures + 1
        logger.warning("%s; starting it again", connection.ending)
        self._announce(None, NotSent(connection.ending) if self._failures > 1 else None)

    def _report_failure(self, error: BaseException) -> None:
        if self._stateless_first and isinstance(error, Lost | NotSent):
            # Some handshake servers die of a method that they do not know.
            self._stateless_first = False
            if self._config.command is not None:
                return
        failure = self._explain(error)
        if str(failure) != str(self.failure):
            logger.warning("%s", failure)
        self._failures += 1
        self._stateless_first = self._dialect.stateless and self._config.command is None
        self._announce(None, failure)

    def _explain(self, error: BaseException) -> NotSent:
        if isinstance(error, TurnedAway):
            return error
        if isinstance(error, TimeoutError):
            seconds = self._config.startup_timeout
            cause = f"it did not answer within its `startup_timeout:` of {seconds:g} s"
        elif isinstance(error, RpcError):
            cause = f"it refused the handshake: {error}"
        else:
            cause = str(error) if isinstance(error, UpstreamError) else bare_urls(repr(error))
        cause = redacted(cause, secrets_of(self._config))
        return NotSent(f"the server `{self._name}` did not start: {cause}")

    def _announce(self, connection: ServerConnection | None, failure: NotSent | None) -> None:
        self.connection, self.failure, self._pause_ends = connection, failure, None
        self._news.set()
        self._news = anyio.Event()
