"""Keep a launch registered with the workspace's proxy, for as long as its agent runs."""

import json
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from http.client import HTTPConnection, HTTPException, HTTPResponse
from urllib.parse import urlsplit

import click

from revise_proxy.cli.autostart import EarlyStart, find_or_start
from revise_proxy.cli.control import Control
from revise_proxy.config.errors import ConfigError
from revise_proxy.config.keys import client_key
from revise_proxy.config.paths import Home
from revise_proxy.core.values import JsonObject
from revise_proxy.setup.editors import InputMessage

_RETRY_SECONDS = 1


class Registration:
    """The proxy keeps a launch for as long as the response to its `PUT` stays open.

    A thread does the work, so that the agent can start while the proxy does.
    """

    def __init__(self, home: Home, launch_id: str, spec: JsonObject, idle_seconds: float) -> None:
        self._home = home
        self._launch_id = launch_id
        self._route = f"/launches/{launch_id}"
        self._spec = spec
        self._idle_seconds = idle_seconds
        self._key = client_key(home, "user")
        self._url = ""
        self.began_a_proxy = False  # so that `address` did not wait for it to be up
        self._failure: Exception | None = None
        self._has_address, self._settled, self._ended = (threading.Event() for _ in range(3))
        self._registering = threading.Lock()
        threading.Thread(target=self._keep_registered, daemon=True).start()

    def address(self) -> str:
        """The proxy's URL, as soon as an agent may call it. The proxy may still be starting."""
        self._has_address.wait()
        if self._failure is not None:
            raise self._failure
        return self._url

    def wait(self) -> None:
        """Return once the launch is registered, or raise what prevented that."""
        self._settled.wait()
        self.address()

    def on_failure(self, act: Callable[[], None]) -> None:
        """Call `act` if the launch turns out not to be registered."""

        def watch() -> None:
            self._settled.wait()
            if self._failure is not None:
                act()

        threading.Thread(target=watch, daemon=True).start()

    def report(self, message: InputMessage) -> None:
        """Tell the proxy of a message that the agent is about to get."""
        self._settled.wait()
        Control(self._url, self._key).request("POST", f"{self._route}/messages", asdict(message))

    def end(self) -> JsonObject:
        """End the launch. The answer has the effects left `unsent`, and what was `not_covered`."""
        self.wait()
        self._ended.set()
        with self._registering:
            try:
                return dict(Control(self._url, self._key).request("DELETE", self._route))
            except click.ClickException:  # The proxy has just exited.
                with self._register():
                    return dict(Control(self._url, self._key).request("DELETE", self._route))

    def _keep_registered(self) -> None:
        """Restart the proxy if it exits. It takes the same port, so the agent still finds it."""
        try:
            response = self._register(EarlyStart(self._launch_id, self._announce))
        except Exception as error:
            self._failure = error
            return
        finally:
            self._has_address.set()
            self._settled.set()
        while True:
            with suppress(OSError, HTTPException, ValueError):
                response.read()
            with self._registering:
                if self._ended.is_set():
                    return
                # The terminal is the agent's, so a failure shows only in its hooks and requests.
                with suppress(click.ClickException, ConfigError):
                    response = self._register()
                    continue
            self._ended.wait(_RETRY_SECONDS)

    def _announce(self, url: str) -> None:
        self._url, self.began_a_proxy = url, True
        self._has_address.set()

    def _register(self, early: EarlyStart | None = None) -> HTTPResponse:
        self._url = url = find_or_start(self._home, self._idle_seconds, early)
        connection = HTTPConnection(urlsplit(url).netloc)
        headers = {"authorization": f"Bearer {self._key}"}
        try:
            connection.request("PUT", f"/api{self._route}", json.dumps(self._spec), headers)
            response = connection.getresponse()
            if response.status != 200:
                refusal = json.load(response)["error"]["message"]
                raise click.ClickException(f"the proxy at {url} refused the launch: {refusal}")
            response.readline()  # Only now does the proxy count us among the launch's holders.
        except (OSError, HTTPException, ValueError) as error:
            raise click.ClickException(f"the proxy at {url} gave no answer ({error})") from None
        return response
