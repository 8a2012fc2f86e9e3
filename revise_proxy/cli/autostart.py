"""Find the workspace's proxy, or start one in the background."""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

import click

from revise_proxy.cli import BadUsage
from revise_proxy.cli.control import Control
from revise_proxy.cli.locating import home_with_a_past, running_at
from revise_proxy.cli.planning import listen_address
from revise_proxy.cli.progress import progress
from revise_proxy.config.locks import locked
from revise_proxy.config.paths import Home
from revise_proxy.server.listening import StartError, listen, url_of

_START_SECONDS = 120
_FOR_A_COMMAND_SECONDS = 60
_LOG_BYTES = 5 * 2**20


class EarlyStart(NamedTuple):
    """Lets a launch's agent start before a new proxy is up. The proxy will wait for the launch."""

    launch_id: str
    announce: Callable[[str], None]  # is given the URL as soon as its port is open


def find_or_start(home: Home, idle_seconds: float, early: EarlyStart | None = None) -> str:
    """The URL of a proxy that answers. Of two callers at once, the second finds the first's."""
    home.prepare()
    with locked(home.state_dir / "start.lock"):
        deadline = time.monotonic() + _START_SECONDS
        started = None
        while time.monotonic() < deadline:
            # Our own child is left to take the lock in peace, which shows in the address file.
            url = running_at(home) if started is None or started.has_announced() else None
            if url is not None and _answers(url):
                return url
            if started is not None and started.failed() and running_at(home) is None:
                raise started.error()
            if started is None and url is None:
                started = _start(home, idle_seconds, early)
            time.sleep(0.05)
    raise click.ClickException(f"the proxy does not answer; see {home.log}")


def control_of_the_past(config: Path | None) -> Control:
    """For a command on stored sessions, which the user may want long after the proxy has left."""
    if config is not None or not os.environ.get("REVISE_GATEWAY"):
        home = home_with_a_past(config)
        if home.journal.exists() and running_at(home) is None:
            with progress("Starting the proxy"):
                find_or_start(home, _FOR_A_COMMAND_SECONDS)
    return Control.find(config)


def _start(home: Home, idle_seconds: float, early: EarlyStart | None) -> "_Started":
    options = ["--exit-when-idle", str(idle_seconds)]
    if home.config_file.exists():
        options += ["--config", str(home.config_file)]
    if home.found:
        options += ["--found"]
    if early is None:
        return _Started(home, options)
    try:
        listener = listen(listen_address(home), home)
    except StartError as error:
        raise click.ClickException(f"the proxy did not start: {error}") from None
    with listener:
        options += ["--handover", str(listener.fileno()), early.launch_id]
        started = _Started(home, options, listener.fileno())
        early.announce(url_of(listener))
    return started


class _Started:
    """A proxy that we have started in the background."""

    def __init__(self, home: Home, options: list[str], *descriptors: int) -> None:
        self._home = home
        command = [sys.executable, "-P", "-m", "revise_proxy", "serve", *options]
        if home.log.exists() and home.log.stat().st_size > _LOG_BYTES:
            home.log.replace(home.log.with_suffix(".old.log"))
        with os.fdopen(os.open(home.log, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)) as log:
            self._log_start = home.log.stat().st_size
            # In a session of its own, so that it outlives the agent that happened to start it.
            self._process = subprocess.Popen(
                command,
                cwd=home.folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                pass_fds=descriptors,
            )
        threading.Thread(target=self._process.wait, daemon=True).start()  # to reap it

    def has_announced(self) -> bool:
        return self.failed() or self._home.address().get("pid") == self._process.pid

    def failed(self) -> bool:
        return self._process.returncode is not None

    def error(self) -> click.ClickException:
        said = self._home.log.read_bytes()[self._log_start :].decode(errors="replace").strip()
        failure = BadUsage if self._process.returncode == 2 else click.ClickException
        return failure(f"the proxy did not start: {said.removeprefix('Error: ')[-2000:]}")


def _answers(url: str) -> bool:
    connection = HTTPConnection(urlsplit(url).netloc, timeout=5)
    try:
        connection.request("GET", "/healthz")
        return connection.getresponse().status == 200
    except (OSError, HTTPException):
        return False
    finally:
        connection.close()
