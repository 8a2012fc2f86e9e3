"""The start and the end of every tenant's sessions, and of what they share."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import get_args

import anyio
from anyio.abc import TaskGroup

from revise_proxy.config.keys import Keys
from revise_proxy.config.load import Settings
from revise_proxy.conversation.records import Record
from revise_proxy.core.events import Event
from revise_proxy.discovery import installed_profiles
from revise_proxy.hosting import upkeep
from revise_proxy.hosting.registry import Registry
from revise_proxy.hosting.residence import DRAIN_SECONDS
from revise_proxy.journal.journal import open_journal
from revise_proxy.models.pool import Pool, open_pool
from revise_proxy.receipts.views import UNSENT
from revise_proxy.session.cache import ReadCache
from revise_proxy.session.services import Services
from revise_proxy.telemetry.observer import Telemetry
from revise_proxy.tools.servers import Servers
from revise_proxy.workspace.versions import Versions

logger = logging.getLogger(__name__)


@asynccontextmanager
async def open_registries(
    settings: Settings, keys: dict[str, Keys], telemetry: Telemetry
) -> AsyncIterator[list[Registry]]:
    """One for each tenant in `keys`, in that order."""
    async with (
        open_journal(settings, [*get_args(Event), *get_args(Record)]) as journal,
        open_pool(settings.config.model) as pool,
        anyio.create_task_group() as tasks,
    ):
        journal.on_write = telemetry.metrics.journal_written
        versions = Versions(settings, tasks)
        registries = [
            Registry(_services(tenant, settings, own, pool, versions, tasks), journal, telemetry)
            for tenant, own in keys.items()
        ]
        for registry in registries:
            if not journal.shared:  # else a session belongs to whichever proxy is asked for it
                await registry.recover()
            tasks.start_soon(registry.services.servers.stop_idle_ones)
        tasks.start_soon(upkeep.keep_sweeping, registries)
        tasks.start_soon(upkeep.keep_pruning, registries)
        tasks.start_soon(journal.keep_renewing)
        try:
            yield registries
        finally:
            with anyio.CancelScope(shield=True):
                await _wind_down(registries, pool)
                for services in registries[0].folders:
                    await services.versions.close()
        tasks.cancel_scope.cancel()


def _services(
    tenant: str, settings: Settings, keys: Keys, pool: Pool, versions: Versions, tasks: TaskGroup
) -> Services:
    """Tenants share no connection to a server and no cached read, so none can leak through one."""
    own, cache = settings.of_tenant(tenant), ReadCache()
    servers = Servers(own.servers, own.home.folder, tasks, cache.forget_server)
    return Services(own, keys, pool, servers, cache, versions, tasks, installed_profiles(), tenant)


async def _wind_down(registries: list[Registry], pool: Pool) -> None:
    sessions = [session for registry in registries for session in registry]
    for registry in registries:
        registry.begin_shutdown()
    with anyio.move_on_after(DRAIN_SECONDS):
        await pool.aborts_done()  # each notes what its request had cost
    async with anyio.create_task_group() as closing:
        for registry in registries:
            closing.start_soon(registry.close)
    with anyio.move_on_after(DRAIN_SECONDS):
        await pool.aborts_done()
    for session in sessions:
        if unsent := [str(e) for e in session.ledger.effects.open if e.state in UNSENT]:
            logger.warning(
                "session %s has unsent or doubtful calls, kept for you: %s",
                session.name,
                ", ".join(unsent),
            )
