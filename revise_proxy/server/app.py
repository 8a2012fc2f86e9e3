"""The ASGI application: check the caller, find the session, and hand the request to its route."""

import re
from collections.abc import Sequence

import anyio
from starlette.requests import ClientDisconnect, Request
from starlette.types import Message, Receive, Scope, Send

from revise_proxy.core.errors import Cause, Refused
from revise_proxy.hosting.switchboard import Caller
from revise_proxy.journal.store import JournalError
from revise_proxy.server import hooks as hook_routes
from revise_proxy.server.console.routes import ConsoleRoutes
from revise_proxy.server.http import auth
from revise_proxy.server.http.responses import HttpError, json_response
from revise_proxy.server.metrics import MetricsRoute
from revise_proxy.server.model import routes as model_routes
from revise_proxy.server.tenants import Tenant
from revise_proxy.telemetry.metrics import Metrics

SESSION_HEADER = "x-revise-session"

_PROCESS_HEADER = "x-revise-process"
_AGENT_ROUTE = re.compile(
    r"(?:/k/(?P<key>[^/]+))?(?:/s/(?P<session>[^/]+))?/(?P<kind>v1|mcp|hooks)(?:/(?P<rest>.*?))?/?",
    re.DOTALL,
)


class App:
    def __init__(self, tenants: Sequence[Tenant], metrics: Metrics, loopback_only: bool) -> None:
        self.active_at = anyio.current_time()
        # Not set while an agent that started before the proxy has not had its key registered.
        self.admits_agents = anyio.Event()
        self._services = tenants[0].registry.services
        self._keyring = auth.Keyring(tenants)
        self._console = ConsoleRoutes()
        self._metrics = MetricsRoute(metrics, [tenant.registry for tenant in tenants])
        self._loopback_only = loopback_only
        self._requests: set[anyio.CancelScope] = set()

    @property
    def busy(self) -> bool:
        return bool(self._requests)

    def end_requests(self) -> None:
        """Streams would otherwise hold a shutdown up for as long as their clients liked."""
        for request in self._requests:
            request.cancel()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = False

        async def send_noting_start(message: Message) -> None:
            nonlocal started
            started = True
            await send(message)

        error = None
        with anyio.CancelScope() as lifetime:
            self._requests.add(lifetime)
            try:
                await self._route(Request(scope, receive), send_noting_start)
            except ClientDisconnect:
                pass
            except (HttpError, Refused) as refusal:
                error = HttpError.of(refusal)
            except JournalError as failure:
                error = HttpError(503, str(failure), Cause.JOURNAL)
            finally:
                self._requests.discard(lifetime)
                self.active_at = anyio.current_time()
        if not started:
            await (error or _SHUTTING_DOWN).response()(scope, receive, send)

    async def _route(self, request: Request, send: Send) -> None:
        path = request.scope["path"]
        hosts = self._services.settings.config.hosts
        auth.require_own_site(request.headers, self._loopback_only, hosts)
        if self._services.stopping:
            raise _SHUTTING_DOWN
        if path == "/healthz":
            await json_response({"status": "ok"})(request.scope, request.receive, send)
        elif path in ("/", "/console") or path.startswith("/console/"):
            await (await self._console.for_anyone(request))(request.scope, request.receive, send)
        elif path.startswith("/api/console/"):
            tenant = self._keyring.require_user(request.headers)
            answer = await self._console.for_user(tenant.registry, request)
            await answer(request.scope, request.receive, send)
        elif path.startswith("/api/"):
            tenant = self._keyring.require_user(request.headers)
            await tenant.control(request.scope, request.receive, send)
        elif path == "/metrics":
            self._keyring.require_operator(request.headers)
            await self._metrics.response()(request.scope, request.receive, send)
        elif route := _AGENT_ROUTE.fullmatch(path):
            await self._route_for_agent(route, request, send)
        else:
            message = "there is no such route; agents use /v1/... and /mcp, and users /api/..."
            raise HttpError(404, message, Cause.NOT_FOUND)

    async def _route_for_agent(self, route: re.Match[str], request: Request, send: Send) -> None:
        if not self.admits_agents.is_set():
            await self.admits_agents.wait()
        headers, rest = request.headers, route["rest"] or ""
        tenant, launch = self._keyring.require_agent(headers, route["key"], route["kind"] == "v1")
        named = route["session"] or headers.get(SESSION_HEADER)
        caller = Caller(named, launch, headers.get(_PROCESS_HEADER, ""))
        if route["kind"] == "mcp":
            await tenant.mcp.serve(caller, rest or None, request, send)
        elif route["kind"] == "hooks":
            answer = await hook_routes.serve(tenant.switchboard, caller, rest, request)
            await answer(request.scope, request.receive, send)
        else:
            session, hints = await tenant.switchboard.for_request(caller, headers)
            await model_routes.serve(session, hints, rest, request, send, tenant.registry)


_SHUTTING_DOWN = HttpError(503, "the proxy is shutting down", "stopping")
