"""Keeps a launch alive for the agent's background sessions, once `run` has returned to the shell.

It is a process of its own, `python -m revise_proxy.cli.keeper`, and reads the launch from stdin.
"""

import pickle
import signal
import subprocess
import sys
import threading

from revise_proxy.cli.registration import Registration
from revise_proxy.config.paths import Home
from revise_proxy.core.values import JsonObject
from revise_proxy.setup import scratch

_POLL_SECONDS = 1


def hand_over(home: Home, launch_id: str, spec: JsonObject, idle_seconds: float) -> bool:
    """Start a keeper. Returns whether it now holds the launch."""
    with home.log.open("ab") as log:
        keeper = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            cwd=home.folder,
            stdin=subprocess.PIPE,  # The launch has secrets, so it is never written to a file.
            stdout=subprocess.PIPE,
            stderr=log,
            start_new_session=True,
        )
    assert keeper.stdin
    assert keeper.stdout
    with keeper.stdin:
        pickle.dump((home, launch_id, spec, idle_seconds), keeper.stdin)
    with keeper.stdout:
        return bool(keeper.stdout.readline())


def _keep(home: Home, launch_id: str, spec: JsonObject, idle_seconds: float) -> None:
    told_to_end = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: told_to_end.set())
    launcher = scratch.launcher_of(launch_id)
    with scratch.holding(home, launch_id) as folder:
        Registration(home, launch_id, spec, idle_seconds).wait()
        print("holding", flush=True)
        while launcher.has_background_sessions(folder) and not told_to_end.wait(_POLL_SECONDS):
            pass


if __name__ == "__main__":
    _keep(*pickle.load(sys.stdin.buffer))
