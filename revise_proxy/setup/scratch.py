"""The private folder in which a launch keeps the settings that it gives its agent.

Whoever keeps the launch alive holds a shared lock on the folder. So a folder with no lock is
left over, even after a crash, and `sweep` clears it away.
"""

import fcntl
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from revise_proxy.config.errors import ConfigError
from revise_proxy.config.locks import locked
from revise_proxy.config.paths import Home
from revise_proxy.setup.launcher import Launcher
from revise_proxy.setup.prepared_launch import LAUNCHERS

_locked = partial(locked, is_folder=True)


@contextmanager
def holding(home: Home, launch_id: str) -> Iterator[Path]:
    """The launch's folder. The last holder to leave clears it away."""
    launches = _launches(home)
    launches.mkdir(mode=0o700, parents=True, exist_ok=True)
    with ExitStack() as held:
        held.callback(sweep, home)
        with _locked(launches, fcntl.LOCK_SH):  # so that no sweep comes between the next two steps
            (folder := launches / launch_id).mkdir(mode=0o700, exist_ok=True)
            held.enter_context(_locked(folder, fcntl.LOCK_SH))
        yield folder


def sweep(home: Home) -> None:
    """Clear away the folders of launches that are over, but for what an agent may still read."""
    launches = _launches(home)
    with suppress(OSError), _locked(launches, fcntl.LOCK_EX):
        for folder in launches.iterdir():
            with suppress(OSError, ConfigError), _locked(folder, fcntl.LOCK_EX | fcntl.LOCK_NB):
                if not launcher_of(folder.name).retire(folder):
                    shutil.rmtree(folder)


def launcher_of(launch_id: str) -> type[Launcher]:
    return LAUNCHERS.load(launch_id.rpartition("-")[0]) or Launcher


def _launches(home: Home) -> Path:
    return home.state_dir / "launches"
