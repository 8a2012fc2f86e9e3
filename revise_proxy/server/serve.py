"""A running proxy: one for each state folder."""

import gc
import logging
import os
import signal
import socket
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import anyio
import uvicorn

from revise_proxy.config.keys import Keys, load_keys
from revise_proxy.config.limits import LimitsConfig
from revise_proxy.config.load import Settings
from revise_proxy.config.network import is_loopback
from revise_proxy.hosting.lifetime import open_registries
from revise_proxy.hosting.registry import Registry
from revise_proxy.server.app import App
from revise_proxy.server.http.protocol import LimitedConnection
from revise_proxy.server.listening import StartError as StartError
from revise_proxy.server.listening import listen, url_of
from revise_proxy.server.reload import ConfigWatcher
from revise_proxy.server.state_folder import StateFolder
from revise_proxy.server.tenants import Tenant, open_tenants
from revise_proxy.telemetry.metrics import Metrics
from revise_proxy.telemetry.observer import Telemetry
from revise_proxy.telemetry.tracing import open_tracer

logger = logging.getLogger(__name__)

_ALLOCATIONS_PER_COLLECTION = 10_000  # so that a request is over before one looks at its objects
_HANDOVER_SECONDS = 10  # for `run` to register its launch, unless it has been killed


class Handover(NamedTuple):
    """From a `run` that has not waited for the proxy, and has started its agent already."""

    listener: socket.socket
    launch_id: str


@dataclass(frozen=True, slots=True)
class Proxy:
    url: str
    keys: Keys
    tenants: dict[str, Tenant]
    app: App
    watcher: ConfigWatcher
    folder: StateFolder

    @property
    def registry(self) -> Registry:
        """The sessions of the proxy's own keys."""
        return self.tenants[""].registry


@asynccontextmanager
async def running_proxy(
    settings: Settings, handover: Handover | None = None
) -> AsyncIterator[Proxy]:
    home = settings.home
    home.prepare()
    keys = load_keys(home, *settings.configured_keys)
    everyone = {"": keys} | {
        name: Keys(*settings.tenant_keys(name)) for name in settings.config.tenants
    }
    with (
        closing(StateFolder(home)) as folder,
        closing(
            handover.listener if handover else listen(settings.config.listen, home)
        ) as listener,
    ):
        host, port = listener.getsockname()[:2]
        url = url_of(listener)
        # Before the journal is replayed: clients that come meanwhile wait in the socket's queue.
        folder.announce({"url": url, "port": port, "pid": os.getpid(), "guarded": settings.guarded})
        metrics = Metrics()
        async with (
            open_tracer(settings.config.telemetry.otlp) as tracer,
            open_registries(settings, everyone, Telemetry(metrics, tracer)) as registries,
            open_tenants(registries) as tenants,
            anyio.create_task_group() as tasks,
        ):
            app = App(tenants, metrics, loopback_only=is_loopback(host))
            watcher = ConfigWatcher(tenants)
            server = _Server(app, lambda: registries[0].services.settings.config.limits)
            tasks.start_soon(_admit_agents, app, tenants[0], handover)
            tasks.start_soon(server.run_shielded, listener)
            tasks.start_soon(watcher.watch)
            tasks.start_soon(folder.watch, registries[0])
            try:
                yield Proxy(
                    url, keys, dict(zip(everyone, tenants, strict=True)), app, watcher, folder
                )
            finally:
                server.should_exit = True
                for registry in registries:
                    registry.begin_shutdown()  # before the open requests are ended
                app.end_requests()
            tasks.cancel_scope.cancel()


async def serve(
    settings: Settings,
    idle_seconds: float | None,
    ready: Callable[[Proxy], None],
    handover: Handover | None = None,
) -> None:
    """Run until a signal comes, or until nothing has needed the proxy for `idle_seconds`."""
    with anyio.open_signal_receiver(signal.SIGINT, signal.SIGTERM, signal.SIGHUP) as signals:
        async with running_proxy(settings, handover) as proxy, anyio.create_task_group() as waiting:
            settings.home.leave_signpost()
            gc.collect()
            gc.freeze()  # or each full collection would walk all that has been imported
            gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
            ready(proxy)
            if idle_seconds is not None:
                waiting.start_soon(_end_when_idle, proxy, idle_seconds, waiting.cancel_scope)
            await anext(signals)
            waiting.cancel_scope.cancel()


async def _admit_agents(app: App, own: Tenant, handover: Handover | None) -> None:
    if handover is not None:
        with anyio.move_on_after(_HANDOVER_SECONDS):
            await own.switchboard.wait_for(handover.launch_id)
    app.admits_agents.set()


async def _end_when_idle(proxy: Proxy, seconds: float, scope: anyio.CancelScope) -> None:
    while True:
        await anyio.sleep(seconds / 4)
        sessions = (session for tenant in proxy.tenants.values() for session in tenant.registry)
        working = proxy.app.busy or any(session.has_work_ahead for session in sessions)
        if not working and anyio.current_time() - proxy.app.active_at >= seconds:
            logger.info("idle for %g s; stopping", seconds)
            scope.cancel()


class _Server(uvicorn.Server):
    def __init__(self, app: App, limits: Callable[[], LimitsConfig]) -> None:
        config = uvicorn.Config(
            app,
            http=partial(LimitedConnection, limits),  # type: ignore[arg-type]
            interface="asgi3",
            lifespan="off",
            ws="none",
            log_config=None,
            access_log=False,  # a path may hold the agent key
            server_header=False,
            proxy_headers=False,
            timeout_keep_alive=75,  # longer than clients keep theirs, so that they close first
            timeout_graceful_shutdown=2,
        )
        super().__init__(config)

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # `serve` handles them, so that writes under way are finished first

    async def run_shielded(self, listener: socket.socket) -> None:
        log = logging.getLogger("uvicorn.error")
        log.addFilter(self._is_news)
        try:
            with anyio.CancelScope(shield=True):
                await self.serve([listener])
        finally:
            log.removeFilter(self._is_news)

    def _is_news(self, record: logging.LogRecord) -> bool:
        """Stopping cuts the open streams on purpose."""
        return not (self.should_exit and "without completing response" in record.getMessage())
