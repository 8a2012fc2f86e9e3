from dataclasses import dataclass

from anyio.abc import TaskGroup

from revise_proxy.config.keys import Keys
from revise_proxy.config.load import Settings
from revise_proxy.models.pool import Pool
from revise_proxy.session.cache import ReadCache
from revise_proxy.tools.servers import Servers
from revise_proxy.workspace.versions import Versions


@dataclass(slots=True)
class Services:
    """What all the sessions of one proxy share."""

    settings: Settings  # replaced when the config is edited, so never keep a copy
    keys: Keys
    pool: Pool
    servers: Servers
    cache: ReadCache
    versions: Versions
    tasks: TaskGroup
    config_problem: str | None = None  # why the latest edit is not in force
    stopping: bool = False
