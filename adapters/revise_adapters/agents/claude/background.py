"""Claude Code's background sessions, which its daemon runs with the options of their launch.

The daemon lists the sessions that run in `daemon/roster.json`. It stops one that is idle, and
keeps its options in `jobs/` to start it again, which fails if a settings file has gone. So the
files of a launch that is over are replaced by plain ones, for as long as a job names them.
"""

import json
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from revise_proxy.plugin import JsonObject, LaunchError, read_settings

_NOTES = "background.json"
_DISPATCH_SECONDS = 5  # A job is written a moment before the daemon lists it.


def prepare(scratch: Path, config_folder: Path, plain_files: dict[str, JsonObject]) -> None:
    """Note all that `retire` needs, since another process may have to call it."""
    notes = {"config_folder": str(config_folder.absolute()), "plain_files": plain_files}
    (scratch / _NOTES).write_text(json.dumps(notes))


def is_running(scratch: Path) -> bool:
    if any(time.time() - changed < _DISPATCH_SECONDS for changed in _job_changes(scratch)):
        return True
    roster = _read(_config_folder(scratch) / "daemon" / "roster.json")
    workers = roster.get("workers", {}).values()
    return any(scratch.name in str(w) and _is_alive(w.get("pid", -1)) for w in workers)


def retire(scratch: Path) -> bool:
    """Returns whether a job still names the launch's files."""
    if not list(_job_changes(scratch)):
        return False
    for name, content in _read(scratch / _NOTES)["plain_files"].items():
        (draft := scratch / "draft").write_text(json.dumps(content))
        draft.replace(scratch / name)
    return True


def _job_changes(scratch: Path) -> Iterator[float]:
    """When each of the launch's jobs last changed."""
    for job in _config_folder(scratch).glob("jobs/*/state.json"):
        with suppress(OSError):
            if scratch.name in str(_read(job).get("respawnFlags")):
                yield job.stat().st_mtime


def _config_folder(scratch: Path) -> Path:
    return Path(_read(scratch / _NOTES).get("config_folder", scratch))


def _read(file: Path) -> JsonObject:
    try:
        return read_settings(file)
    except LaunchError:
        return {}


def _is_alive(pid: int) -> bool:
    import psutil  # late, to keep it out of a launch's start-up

    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except (psutil.Error, ValueError):
        return False
