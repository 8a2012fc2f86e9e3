"""What a tenant's sessions share."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path

from anyio.abc import TaskGroup

from revise_proxy.config.errors import ConfigError
from revise_proxy.config.keys import KEYS_FILE, Keys
from revise_proxy.config.lasting import AcceptedConfig, rules_folder
from revise_proxy.config.load import Settings
from revise_proxy.config.standing import StandingRules
from revise_proxy.conversation.profile import Profile
from revise_proxy.core.effects import Write
from revise_proxy.models.pool import Pool
from revise_proxy.policy.footprint import FILE
from revise_proxy.session.cache import ReadCache
from revise_proxy.tools.servers import Servers
from revise_proxy.workspace.versions import Versions


@dataclass(slots=True)
class Services:
    """The settings, connections and workspace that the sessions of one project use."""

    settings: Settings  # replaced when the config is edited, so never keep a copy
    keys: Keys
    pool: Pool
    servers: Servers
    cache: ReadCache
    versions: Versions
    tasks: TaskGroup
    profiles: Mapping[str, Profile]  # of the installed agents, by name
    tenant: str = ""  # none for the proxy's own keys
    config_problem: str | None = None  # why the latest edit is not in force
    state_problem: str | None = None  # what has happened to the state folder
    stopping: bool = False
    host: "Services | None" = None  # the proxy's own, if these are for another project
    standing: StandingRules = field(init=False)
    private_files: tuple[Path, ...] = field(init=False)  # with these, an agent could be the user
    _hold_is_unsaved: bool = False  # an agent may have edited the config; not yet noted on disk

    def __post_init__(self) -> None:
        self.standing = StandingRules(self.settings.home.root)
        rules = rules_folder().resolve()
        keys = self.settings.home.state_dir.resolve() / KEYS_FILE
        self.private_files = keys, rules, rules.with_name("logins")

    def standing_rules(self, of_run: Iterable[str] = ()) -> Mapping[str, str]:
        """The `forbid` rules that no session has set, each with its scope."""
        return self.standing.listed(self.settings.config.forbid, of_run)

    def hold_config_edit(self, write: Write) -> None:
        """Have a config edit wait for the user's acceptance, if this write may have made it.

        Call this while an agent's write runs, or as it ends.
        """
        home = self.settings.home
        if self.tenant or home.config_stamp() == self.settings.stamp:
            return
        files = (home.root / "/".join(each.path) for each in write.writes if each.artifact == FILE)
        config = Path(os.path.realpath(home.config_file))
        if not write.declares_its_paths or any(
            config.is_relative_to(os.path.realpath(file)) for file in files if "\0" not in str(file)
        ):
            self._hold_is_unsaved = True
            with suppress(ConfigError):  # it is tried again before the edit is loaded
                self.store_hold()

    def store_hold(self) -> None:
        """Store that a config edit awaits acceptance, if one does. Raises `ConfigError`."""
        if self._hold_is_unsaved:
            AcceptedConfig.of(self.settings.home.config_file).keep(self.settings.written)
            self._hold_is_unsaved = False

    @property
    def cache_salt(self) -> str | None:
        """Keeps tenants' prompt caches apart.

        Its length is fixed, as some SGLang versions join it to another key with no separator.
        """
        return sha256(self.tenant.encode()).hexdigest()[:32] if self.tenant else None
