"""Keep a launch registered with the workspace's proxy, for as long as its agent runs."""

import json
import threading
from contextlib import suppress
from http.client import HTTPConnection, HTTPException, HTTPResponse
from urllib.parse import urlsplit

import click

from revise_proxy.cli.autostart import find_or_start
from revise_proxy.cli.control import Control
from revise_proxy.config.errors import ConfigError
from revise_proxy.config.keys import client_key
from revise_proxy.config.paths import Home
from revise_proxy.core.values import JsonObject
from revise_proxy.receipts.shapes import EffectView

_RETRY_SECONDS = 1


class Registration:
    """The proxy keeps a launch for as long as the response to its `PUT` stays open."""

    def __init__(self, home: Home, launch_id: str, spec: JsonObject, idle_seconds: float) -> None:
        self._home = home
        self._route = f"/launches/{launch_id}"
        self._spec = spec
        self._idle_seconds = idle_seconds
        self._key = client_key(home, "user")
        self._ended = threading.Event()
        self._registering = threading.Lock()
        self.url, self._response = self._register()
        threading.Thread(target=self._keep_registered, daemon=True).start()

    def end(self) -> dict[str, list[EffectView]]:
        """End the launch. Returns the effects that are left unsent, by session."""
        self._ended.set()
        with self._registering:
            try:
                answer = Control(self.url, self._key).request("DELETE", self._route)
            except click.ClickException:  # The proxy has just exited.
                self.url, self._response = self._register()
                answer = Control(self.url, self._key).request("DELETE", self._route)
        return {session: effects for session, effects in answer["unsent"].items() if effects}

    def _register(self) -> tuple[str, HTTPResponse]:
        url = find_or_start(self._home, self._idle_seconds)
        connection = HTTPConnection(urlsplit(url).netloc)
        headers = {"authorization": f"Bearer {self._key}"}
        try:
            connection.request("PUT", f"/api{self._route}", json.dumps(self._spec), headers)
            response = connection.getresponse()
            if response.status != 200:
                refusal = json.load(response)["error"]["message"]
                raise click.ClickException(f"the proxy at {url} refused the launch: {refusal}")
        except (OSError, HTTPException, ValueError) as error:
            raise click.ClickException(f"the proxy at {url} gave no answer ({error})") from None
        return url, response

    def _keep_registered(self) -> None:
        """Restart the proxy if it exits. It takes the same port, so the agent still finds it."""
        while True:
            with suppress(OSError, HTTPException, ValueError):
                self._response.read()
            with self._registering:
                if self._ended.is_set():
                    return
                # The terminal is the agent's, so a failure shows only in its hooks and requests.
                with suppress(click.ClickException, ConfigError):
                    self.url, self._response = self._register()
                    continue
            self._ended.wait(_RETRY_SECONDS)
