"""Take on edits to the config while running.

A bad edit leaves the old policy in force. So does an agent's, or a new power that came with a
pull, until the user accepts it.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace

import anyio

from revise_proxy.config.errors import ConfigError
from revise_proxy.config.lasting import AcceptedConfig
from revise_proxy.config.load import load_settings
from revise_proxy.config.schema import Config, TenantConfig
from revise_proxy.core.effects import IN_FLIGHT
from revise_proxy.server.tenants import Tenant

logger = logging.getLogger(__name__)

_POLL_SECONDS = 0.5
_NEED_A_RESTART = (
    *("listen", "state_dir", "journal", "lease", "workspace", "snapshots"),
    *("keys", "model", "telemetry"),
)


class ConfigWatcher:
    def __init__(self, tenants: Sequence[Tenant]) -> None:
        self._tenants = tenants
        self._services = tenants[0].registry.services
        self._file = self._services.settings.home.config_file
        self._accepted = AcceptedConfig.of(self._file)
        if notice := self._services.settings.notice:
            self._report(notice)

    async def watch(self) -> None:
        seen = self._services.settings.stamp
        loaded = seen, self._services.settings.held_edit
        while True:
            await anyio.sleep(_POLL_SECONDS)
            before, seen = seen, self._services.settings.home.config_stamp()
            # Only once it has stood still: half of a file can be a valid, laxer policy.
            if seen == before and (seen, self._accepted.exists()) != loaded:
                await self.reload()
                loaded = seen, self._accepted.exists()

    async def reload(self) -> None:
        services, old = self._services, self._services.settings
        try:
            self._hold_if_an_agent_is_writing()
            services.settings = old = replace(old, stamp=old.home.config_stamp())
            new = load_settings(self._file, found=old.home.found)
            if not new.config.model_fields_set and old.config.model_fields_set:
                raise ConfigError(f"{self._file}: is empty; restart the proxy if that is meant")
            if not new.held_edit:
                self._accepted.forget()
        except ConfigError as error:
            self._report(f"the edit was not loaded, and the old policy stays: {error}")
            return
        if new.unasked:
            services.settings = replace(old, unasked=new.unasked)
            self._report(str(new.notice))
            return
        fixed = {key: getattr(old.config, key) for key in _NEED_A_RESTART}
        fixed["tenants"] = _with_the_same_keys(new.config, old.config)
        settings = replace(
            old,
            config=new.config.model_copy(update=fixed),
            written=new.written,
            held_edit=new.held_edit,
            unasked=(),
        )
        for own in (tenant.registry.services for tenant in self._tenants):
            own.settings = settings.of_tenant(own.tenant)
            own.servers.reconfigure(own.settings.servers)
            own.cache.clear()
        services.config_problem = None
        if new.notice:
            self._report(new.notice)
        else:
            logger.info("loaded the edit to %s", self._file)
        if waiting := [key for key, value in fixed.items() if getattr(new.config, key) != value]:
            self._report(f"the change to `{'`, `'.join(waiting)}` needs a restart of the proxy")
        for tenant in self._tenants:
            tenant.mcp.announce_changes()

    def _hold_if_an_agent_is_writing(self) -> None:
        for session in self._tenants[0].registry:
            for effect in session.ledger.effects.open:
                if effect.state in IN_FLIGHT:
                    self._services.hold_config_edit(effect.write)
        self._services.store_hold()

    def _report(self, problem: str) -> None:
        self._services.config_problem = problem
        logger.error("%s", problem)


def _with_the_same_keys(new: Config, old: Config) -> dict[str, TenantConfig]:
    """A tenant's servers can change in a running proxy. Who has which key cannot."""
    return {
        name: tenant.model_copy(update={"servers": new.tenants.get(name, tenant).servers})
        for name, tenant in old.tenants.items()
    }
