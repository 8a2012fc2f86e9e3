"""What keeps a proxy that runs for months the size that it was on its first day."""

import gc
import logging
import time
from collections.abc import Awaitable, Callable, Sequence
from functools import partial

import anyio

from revise_proxy.config.paths import prune_signposts
from revise_proxy.core.errors import Refused
from revise_proxy.hosting.registry import Registry
from revise_proxy.journal.store import JournalError
from revise_proxy.session.files import step_of
from revise_proxy.workspace.errors import WorkspaceError
from revise_proxy.workspace.workspace import Workspace

logger = logging.getLogger(__name__)

_SWEEP_SECONDS = 60
_LEFT_SHARE = 0.25
_PRUNE_DELAY_SECONDS = 300
_PRUNE_SECONDS = 3600
_ALL = 2**31


async def keep_sweeping(registries: Sequence[Registry]) -> None:
    uncollected = 0
    while True:
        idle = registries[0].services.settings.config.limits.session_idle
        await anyio.sleep(min(idle / 2, _SWEEP_SECONDS))
        for registry in registries:
            uncollected += await registry.evict_idle()
        # A session's parts refer to each other, so only a full collection frees it, and a quiet
        # proxy has none for hours. One walks every session, so it waits until enough have left.
        if uncollected > _LEFT_SHARE * sum(1 for registry in registries for _ in registry):
            gc.collect()
            uncollected = 0


async def keep_pruning(registries: Sequence[Registry]) -> None:
    await anyio.sleep(_PRUNE_DELAY_SECONDS)
    while True:
        await prune(registries)
        await anyio.sleep(_PRUNE_SECONDS)


async def prune(registries: Sequence[Registry]) -> None:
    for registry in registries:
        await _try("abandoned sessions were not looked at", registry.adopt_abandoned)
    await _try("old sessions were not pruned", partial(_prune_journal, registries[0]))
    await _try("old snapshots were not pruned", partial(_prune_snapshots, registries[0]))
    await anyio.to_thread.run_sync(prune_signposts)


async def _prune_journal(registry: Registry) -> None:
    seconds = registry.services.settings.config.limits.keep_journal
    if seconds is not None and (count := await registry.journal.prune(time.time() - seconds)):
        logger.info("pruned %d old sessions from the journal", count)


async def _prune_snapshots(registry: Registry) -> None:
    if trees := [services.versions for services in registry.folders if services.versions.enabled]:
        sessions = await registry.listed(at_most=_ALL)
        effects = [effect for session in sessions for effect in session.ledger.effects.open]
        needed = {step for effect in effects if (step := step_of(effect))}
        for versions in trees:
            await versions.do(partial(Workspace.prune, needed=needed))


async def _try(consequence: str, chore: Callable[[], Awaitable[None]]) -> None:
    try:
        await chore()
    except (JournalError, WorkspaceError, Refused) as error:
        logger.warning("%s: %s", consequence, error)
