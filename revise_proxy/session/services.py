"""What a tenant's sessions share."""

from collections.abc import Mapping
from dataclasses import dataclass
from hashlib import sha256

from anyio.abc import TaskGroup

from revise_proxy.config.keys import Keys
from revise_proxy.config.load import Settings
from revise_proxy.conversation.profile import Profile
from revise_proxy.models.pool import Pool
from revise_proxy.session.cache import ReadCache
from revise_proxy.tools.servers import Servers
from revise_proxy.workspace.versions import Versions


@dataclass(slots=True)
class Services:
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
    stopping: bool = False

    @property
    def cache_salt(self) -> str | None:
        """Of a fixed length, as some SGLang versions join it to another key with no separator."""
        return sha256(self.tenant.encode()).hexdigest()[:32] if self.tenant else None
