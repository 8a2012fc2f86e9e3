"""What an endpoint offers, gathered from its servers, and which server each name leads to."""

from collections.abc import Callable, Coroutine, Mapping
from contextlib import suppress

import anyio
from mcp_types import INVALID_PARAMS

from revise_proxy.core.values import Json, JsonObject
from revise_proxy.handlers.mcp import own_tools
from revise_proxy.policy.matching import Match
from revise_proxy.session.session import Session
from revise_proxy.tools.catalog import Route, is_read_only, name_table
from revise_proxy.tools.connection import ServerConnection
from revise_proxy.tools.errors import RpcError, UpstreamError
from revise_proxy.tools.protocol import PROXY_INFO, Dialect, without_tasks
from revise_proxy.tools.upstream import LISTS, Upstream

# Among several servers, a slow one is left out for now. Its arrival is announced as a change.
# Codex gives the greeting and the first list 10 s together.
PATIENCE_SECONDS = 7.0
_NAMED = {"tools/list": own_tools.NAMES, "prompts/list": frozenset[str]()}


class Directory:
    """The servers behind one endpoint, as one client of one session sees them."""

    def __init__(self, session: Session, only: str | None, dialect: Dialect) -> None:
        self.session = session
        self.only = only
        self._dialect = dialect

    @property
    def upstreams(self) -> list[Upstream]:
        names = self.session.services.settings.servers if self.only is None else [self.only]
        return [self._upstream(name) for name in names]

    async def greeting(self) -> tuple[JsonObject, JsonObject, str | None]:
        """The endpoint's name, capabilities and instructions."""
        connections: dict[str, ServerConnection] = {}

        async def connect(upstream: Upstream) -> None:
            with suppress(UpstreamError):  # its lists and calls will say what is wrong
                connections[upstream.name] = await upstream.connection()

        await self._for_each(connect)
        ordered = {u.name: connections[u.name] for u in self.upstreams if u.name in connections}
        capabilities: JsonObject = {"tools": {}}
        for connection in ordered.values():
            capabilities = _merged(capabilities, without_tasks(connection.capabilities))
        for name in capabilities.keys() & {"tools", "prompts", "resources"}:
            # A restart or a policy edit can change a list, whatever the server itself does.
            capabilities[name] = _merged(capabilities[name], {"listChanged": True})

        texts = [
            connection.instructions if self.only else f"{name}: {connection.instructions}"
            for name, connection in ordered.items()
            if connection.instructions
        ]
        if self._may_write():
            texts.append(own_tools.INSTRUCTIONS)
        info = ordered[self.only].info if self.only in ordered else {}
        return PROXY_INFO | info, capabilities, "\n\n".join(texts) or None

    async def listen(self) -> None:
        """Return once the servers will report their changes."""

        async def subscribe(upstream: Upstream) -> None:
            with suppress(UpstreamError):
                await upstream.subscribe([])

        await self._for_each(subscribe)

    async def listing(self, method: str) -> JsonObject:
        try:
            await self._refresh(method)
        finally:  # The first message need not wait for a server that has failed.
            if method == "tools/list":
                self._note_listed()
        field = LISTS[method][1]
        upstreams = [upstream for upstream in self.upstreams if method in upstream.known]
        if method in _NAMED:
            items = [
                self._listed(method, name, route) for name, route in self._table(method).items()
            ]
        else:
            items = [item for upstream in upstreams for item in upstream.known[method][field]]
        if method == "tools/list" and self._may_write():
            items += own_tools.DEFINITIONS
        return (upstreams[0].known[method] if self.only else {}) | {field: items}

    def _note_listed(self) -> None:
        launch = self.session.toolbox.launch
        if launch and launch.head_start:
            for upstream in self.upstreams:
                launch.head_start.note_listed(upstream.name)

    async def find(self, method: str, name: str) -> tuple[Upstream, str]:
        """The server of a tool or a prompt, and its own name for it."""
        if self.only is not None and name not in _NAMED[method]:  # then there is no clash to name
            upstream = self._upstream(self.only)
            if name in upstream.named(method):
                return upstream, name
        route = self._table(method).get(name)
        if route is None:
            await self._refresh(method)
            route = self._table(method).get(name)
        if route is None and self.only is not None and method == "prompts/list":
            route = Route(self.only, name)  # so that the error is the server's own
        if route is None:
            down = "".join(f"; {u.problem}" for u in self.upstreams if u.problem)
            raise RpcError(INVALID_PARAMS, f"Unknown {LISTS[method][0][:-1]}: {name}{down}")
        return self._upstream(route.server), route.name

    async def find_resource(self, uri: str) -> Upstream:
        if self.only is not None:
            return self._upstream(self.only)
        if (owner := self._owner_of(uri)) is None:
            await self._refresh("resources/list")
            await self._refresh("resources/templates/list")
            owner = self._owner_of(uri)
        # A tool may link to a resource that no list shows. With one candidate, that is no puzzle.
        candidates = [upstream for upstream in self.upstreams if upstream.offers("resources")]
        if owner is None and len(candidates) != 1:
            raise RpcError(INVALID_PARAMS, f"no server lists the resource {uri}", {"uri": uri})
        return owner or candidates[0]

    def _owner_of(self, uri: str) -> Upstream | None:
        claimants = [upstream for upstream in self.upstreams if _claim(upstream, uri)]
        return max(claimants, key=lambda upstream: _claim(upstream, uri), default=None)

    def _table(self, method: str) -> Mapping[str, Route]:
        # From each server's last known list, so that names stay put while one is down.
        offered = {upstream.name: upstream.named(method) for upstream in self.upstreams}
        return name_table(offered, reserved=_NAMED[method])

    def _listed(self, method: str, name: str, route: Route) -> JsonObject:
        item = self._upstream(route.server).named(method)[route.name] | {"name": name}
        if method == "tools/list":
            item.pop("execution", None)  # it says whether the tool runs as a task, and none does
            rules = [m.rule for m in self._candidates(route.server, route.name, item)]
            if any(rule.effect == "staged" for rule in rules):
                # A staged answer cannot match the schema, and strict clients would reject it.
                item.pop("outputSchema", None)
        return item

    def _may_write(self) -> bool:
        for upstream in self.upstreams:
            if "tools/list" not in upstream.known:
                return True
            for name, tool in upstream.named("tools/list").items():
                effects = {
                    match.rule.effect for match in self._candidates(upstream.name, name, tool)
                }
                if effects - {"read", "deny"}:
                    return True
        return False

    def _candidates(self, server: str, name: str, tool: JsonObject) -> list[Match]:
        policy = self.session.toolbox.policy(server)
        return list(policy.candidates(name, is_read_only(tool)))

    async def _refresh(self, method: str) -> None:
        if self.only is not None:
            await self._upstream(self.only).fetch_list(method)
            return

        async def fetch(upstream: Upstream) -> None:
            with suppress(UpstreamError):
                await upstream.fetch_list(method)

        for upstream in await self._for_each(fetch):
            upstream.fetch_late(method)

    async def _for_each(
        self, action: Callable[[Upstream], Coroutine[object, object, None]]
    ) -> list[Upstream]:
        """Returns the servers that were too slow. None is waited for twice in one silence."""
        slow = []

        async def patiently(upstream: Upstream) -> None:
            left = max(PATIENCE_SECONDS - upstream.silent_for, 0)
            with anyio.move_on_after(left if self.only is None else None) as waiting:
                await action(upstream)
            if waiting.cancelled_caught:
                slow.append(upstream)

        async with anyio.create_task_group() as tasks:
            for upstream in self.upstreams:
                tasks.start_soon(patiently, upstream)
        return slow

    def _upstream(self, server: str) -> Upstream:
        return self.session.toolbox.upstream(server, self._dialect)


def _claim(upstream: Upstream, uri: str) -> int:
    """How well a server's lists match a URI: the length of the prefix that they share."""
    if any(item.get("uri") == uri for item in upstream.items("resources/list")):
        return len(uri) + 1
    templates = (
        str(item.get("uriTemplate")) for item in upstream.items("resources/templates/list")
    )
    prefixes = (template.partition("{")[0] for template in templates)
    return max((len(prefix) for prefix in prefixes if uri.startswith(prefix)), default=0)


def _merged(ours: Json, theirs: Json) -> Json:
    if not (isinstance(ours, dict) and isinstance(theirs, dict)):
        return theirs if ours is None else ours or theirs
    return ours | {key: _merged(ours.get(key), value) for key, value in theirs.items()}
