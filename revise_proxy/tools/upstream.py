"""One server, as the rest of the proxy sees it, across restarts and in either protocol."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial

import anyio
from anyio.abc import TaskGroup
from mcp_types import CLIENT_CAPABILITIES_META_KEY, LOG_LEVEL_META_KEY, METHOD_NOT_FOUND

from revise_proxy.config.server import ServerConfig
from revise_proxy.core.values import JsonObject
from revise_proxy.tools import protocol
from revise_proxy.tools.audience import Audience, Mailbox
from revise_proxy.tools.connection import ServerConnection
from revise_proxy.tools.errors import (
    EndpointGone,
    Lost,
    NotSent,
    RpcError,
    SessionExpired,
    UpstreamError,
)
from revise_proxy.tools.paging import all_pages
from revise_proxy.tools.protocol import Dialect, Peer
from revise_proxy.tools.subscriptions import ACKNOWLEDGED, Subscriptions
from revise_proxy.tools.supervisor import Supervisor
from revise_proxy.tools.surroundings import Surroundings
from revise_proxy.tools.transport import Handlers

# The capability behind each list, and the field that its items come in.
LISTS = {
    "tools/list": ("tools", "tools"),
    "prompts/list": ("prompts", "prompts"),
    "resources/list": ("resources", "resources"),
    "resources/templates/list": ("resources", "resourceTemplates"),
}
_MAX_INPUT_ROUNDS = 32


class Upstream:
    """Sends requests to one server, caches its lists, and translates between the protocols."""

    def __init__(
        self,
        name: str,
        config: ServerConfig,
        surroundings: Surroundings,
        dialect: Dialect,
        tasks: TaskGroup,
        on_change: Callable[[str], None] = lambda server: None,
    ) -> None:
        self.name = name
        self.config = config
        self.audience = Audience(tasks, config.shared)
        self.used_at = anyio.current_time()
        self.dialect = dialect
        self.is_stateless = False  # as far as is known
        self.retired = False
        self.known: dict[str, JsonObject] = {}  # each list as last seen, by method
        self._tasks = tasks
        self._on_change = on_change
        self._subscriptions = Subscriptions()
        handlers = Handlers(self.audience.ask, self._notified)
        self._supervisor = Supervisor(
            name, config, surroundings, dialect, handlers, self._connected
        )
        self._named: dict[str, dict[str, JsonObject]] = {}
        self._tool_changes = 0
        self._tools_listed_at = -1  # the count of changes when they were last listed
        self._log_level: str | None = None
        self._requests = 0
        self._overdue: set[str] = set()  # lists that are being fetched for no waiting client
        self._missed = False  # whether a client has had to go without it, or knew an earlier one

    @property
    def problem(self) -> str | None:
        return self._supervisor.problem

    @property
    def silent_for(self) -> float:
        """How long it has been starting, or has owed a list that a client went on without."""
        if self._supervisor.is_starting:
            return anyio.current_time() - self._supervisor.started_at
        return math.inf if self._overdue else 0

    @property
    def idle(self) -> bool:
        return not self.audience and not self._requests

    def offers(self, capability: str) -> bool:
        return self._supervisor.connection is not None and self._supervisor.connection.offers(
            capability
        )

    async def connection(self) -> ServerConnection:
        if self.retired:
            raise NotSent(f"the settings of the server `{self.name}` have changed; try again")
        self.used_at = anyio.current_time()
        try:
            return await self._supervisor.connected(self._tasks)
        except BaseException:
            self._missed = True
            raise

    def stop(self) -> None:
        self._supervisor.stop()

    async def retire(self) -> None:
        """Stop for good, once the calls that are under way have ended."""
        self.retired = True
        while self._requests:  # noqa: ASYNC110 - rare, and in no hurry
            await anyio.sleep(0.1)
        self.stop()

    async def request(
        self, method: str, params: JsonObject, peer: Peer | None = None
    ) -> JsonObject:
        """Make a client's request. If a stateless server needs input, ask a handshake client."""
        token = (params.get("_meta") or {}).get(protocol.PROGRESS_TOKEN)
        params = protocol.without_hop_meta(params)
        if peer is None:
            return await self._send(method, params)
        with self.audience.calling(peer, token) as mailbox:
            try:
                result = await self._converse(method, params, mailbox)
            except UpstreamError:
                await mailbox.deliver()
                raise
            await mailbox.deliver()
            return result

    async def fetch_list(self, method: str) -> JsonObject:
        """Every page of a list, as one result."""
        capability, field = LISTS[method]
        changes = self._tool_changes
        result: JsonObject = {field: []}
        if (await self.connection()).offers(capability):
            try:
                result = await all_pages(partial(self._send, method), field, self.name)
            except RpcError as error:
                if error.code != METHOD_NOT_FOUND:
                    raise
        if method == "tools/list":
            result[field] = [
                tool for tool in result[field] if self.config.enables(tool.get("name"))
            ]
        self.known[method] = result
        self._named[method] = {
            i["name"]: i for i in result[field] if isinstance(i.get("name"), str)
        }
        if method == "tools/list":
            self._tools_listed_at = changes
        return result

    def fetch_late(self, method: str) -> None:
        """Get a list that a client could not wait for, and then announce it as a change."""

        async def fetch() -> None:
            with suppress(UpstreamError):
                await self.fetch_list(method)
                self.audience.notify(f"notifications/{LISTS[method][0]}/list_changed", {})
            self._overdue.discard(method)

        # One that is still starting announces all its lists when it arrives.
        if self._supervisor.connection and method not in {*self.known, *self._overdue}:
            self._overdue.add(method)
            self._tasks.start_soon(fetch)

    async def tools(self) -> dict[str, JsonObject]:
        """The tools by name, listed afresh only if the server may have changed them."""
        if self._tools_listed_at != self._tool_changes:
            await self.fetch_list("tools/list")
        return self.named("tools/list")

    def named(self, method: str) -> dict[str, JsonObject]:
        return self._named.get(method, {})

    def items(self, method: str) -> Sequence[JsonObject]:
        return self.known[method][LISTS[method][1]] if method in self.known else ()

    async def want_logs(self, level: str) -> None:
        """Clients share the connection, so the server is set to the most that any has wanted."""
        levels = protocol.LOG_LEVELS
        if self._log_level is None or levels.index(level) < levels.index(self._log_level):
            self._log_level = level
            if self._supervisor.connection is not None:
                await self._set_log_level(self._supervisor.connection)

    async def subscribe(self, uris: Iterable[str]) -> None:
        await self._subscriptions.add(await self.connection(), uris)

    async def unsubscribe(self, uris: Iterable[str]) -> None:
        await self._subscriptions.remove(self._supervisor.connection, uris)

    async def roots_changed(self) -> None:
        if (
            (connection := self._supervisor.connection) is not None
            and not connection.stateless
            and not self.config.shared
        ):
            await connection.notify("notifications/roots/list_changed")

    async def _converse(self, method: str, params: JsonObject, mailbox: Mailbox) -> JsonObject:
        peer = mailbox.peer
        if mailbox.their_token is not None:
            params = protocol.with_meta(params, {protocol.PROGRESS_TOKEN: mailbox.token})
        if peer.dialect.stateless and peer.log_level is not None:
            await self.want_logs(peer.log_level)
        answers: JsonObject = {}
        for _ in range(_MAX_INPUT_ROUNDS):
            result = await self._send(method, params | answers, peer)
            if not protocol.needs_input(result) or peer.dialect.stateless:
                return result
            answers = await self._gather_input(result, peer)
        raise NotSent(f"the server `{self.name}` kept asking for more input")

    async def _gather_input(self, result: JsonObject, peer: Peer) -> JsonObject:
        responses = {}
        for key, question in (result.get("inputRequests") or {}).items():
            if not peer.can_answer(question["method"]):
                raise NotSent(f"the server needs {question['method']}, which this client lacks")
            responses[key] = await peer.ask(question["method"], question.get("params"))
        state = {"requestState": result["requestState"]} if "requestState" in result else {}
        return state | ({"inputResponses": responses} if responses else {})

    async def _send(self, method: str, params: JsonObject, peer: Peer | None = None) -> JsonObject:
        self._requests += 1
        try:
            connection = await self.connection()
            try:
                result = await self._send_on(connection, method, params, peer)
            except SessionExpired:
                self._supervisor.reconnect(connection)
                result = await self._send_on(await self.connection(), method, params, peer)
            except EndpointGone:  # No specification says that the call did not run.
                self._supervisor.reconnect(connection)
                raise
        finally:
            self._requests -= 1
            self.used_at = anyio.current_time()
        if method not in LISTS:
            self._supervisor.worked()
        return result

    async def _send_on(
        self, connection: ServerConnection, method: str, params: JsonObject, peer: Peer | None
    ) -> JsonObject:
        schema = None
        if connection.stateless and peer is not None:
            about_peer: JsonObject = {CLIENT_CAPABILITIES_META_KEY: peer.dialect.capabilities}
            about_peer |= {LOG_LEVEL_META_KEY: peer.log_level} if peer.log_level else {}
            params = protocol.with_meta(params, about_peer)
        if connection.stateless and method == "tools/call" and self.config.url is not None:
            try:
                schema = (await self.tools()).get(params["name"], {}).get("inputSchema")
            except (Lost, RpcError) as error:  # of the list, so the call itself was not sent
                raise NotSent(str(error)) from None
        return await connection.request(method, params, self.config.timeout, schema)

    async def _connected(self, connection: ServerConnection) -> None:
        self.is_stateless = connection.stateless
        if self._missed:
            for method in protocol.LIST_CHANGES:
                if connection.offers(method.split("/")[1]):
                    self._notified(method, {})
        self._missed = True
        await self._set_log_level(connection)
        await self._subscriptions.maintain(connection)

    async def _set_log_level(self, connection: ServerConnection) -> None:
        if (
            self._log_level is not None
            and not connection.stateless
            and connection.offers("logging")
        ):
            with suppress(UpstreamError):
                await connection.request(
                    "logging/setLevel", {"level": self._log_level}, self.config.timeout
                )

    def _notified(self, method: str, params: JsonObject) -> None:
        if method == ACKNOWLEDGED:
            self._subscriptions.acknowledge()
            return
        if method == protocol.TOOLS_CHANGED:
            self._tool_changes += 1
        if method in protocol.LIST_CHANGES or method == protocol.RESOURCE_UPDATED:
            self._on_change(self.name)
        self.audience.notify(method, params)
