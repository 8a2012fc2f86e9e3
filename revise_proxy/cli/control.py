"""A client of the control API, light enough for a command to start at once."""

import json
import os
import re
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection
from pathlib import Path
from urllib.parse import quote, urlsplit

import click

from revise_proxy.cli import BadUsage
from revise_proxy.cli.locating import from_here, home_in_use
from revise_proxy.cli.locating import running_at as running_at
from revise_proxy.config.keys import client_key
from revise_proxy.config.paths import find_document
from revise_proxy.core.values import Json, JsonObject
from revise_proxy.receipts.printable import printable


@dataclass(frozen=True, slots=True)
class Control:
    url: str
    key: str = field(repr=False)
    root: Path | None = None  # of its workspace, if that is on this machine
    folder: Path | None = None  # where the command was run, since a proxy may serve many projects

    @classmethod
    def find(cls, config: Path | None) -> "Control":
        if config is None and (gateway := os.environ.get("REVISE_GATEWAY")):
            return cls._of_gateway(gateway)
        home = home_in_use(config)
        url = running_at(home)
        if url is None:
            find_document(config)  # a file that cannot be read is the likelier cause
            raise click.ClickException(
                f"no proxy is running for {home.root}; start one with `revise-proxy serve`, "
                "or name its config with --config"
            )
        return cls(url, client_key(home, "user"), home.root, None if config else Path.cwd())

    @classmethod
    def _of_gateway(cls, url: str) -> "Control":
        if not re.fullmatch(r"https?://[\w.:\[\]-]+/?", url):
            raise BadUsage("write REVISE_GATEWAY like https://gateway.example:8443, with no path")
        if not re.fullmatch(r"[!-~]+", key := os.environ.get("REVISE_USER_KEY", "").strip()):
            raise BadUsage("REVISE_GATEWAY is set, so set REVISE_USER_KEY to your user key there")
        return cls(url.rstrip("/"), key)

    def paths(self, typed: Iterable[str]) -> list[str]:
        """Paths that were typed in the current folder, as the proxy takes them."""
        return [from_here(path, self.root) if self.root else path for path in typed]

    def request(self, method: str, path: str, body: Json = None) -> Json:
        with self._response(method, path, body) as response:
            return json.loads(response.read())

    def events(self, path: str) -> Iterator[JsonObject]:
        with self._response("GET", path, None) as response:
            yield from (json.loads(line[5:]) for line in response if line.startswith(b"data:"))

    @contextmanager
    def _response(self, method: str, path: str, body: Json) -> Iterator[HTTPResponse]:
        address = urlsplit(self.url)
        secure = address.scheme == "https"
        connection = (HTTPSConnection if secure else HTTPConnection)(address.netloc)
        headers = {"authorization": f"Bearer {self.key}", "content-type": "application/json"}
        if self.folder is not None:
            headers["x-revise-folder"] = quote(os.fsencode(self.folder))
        try:
            connection.request(
                method, f"/api{path}", None if body is None else json.dumps(body), headers
            )
            response = connection.getresponse()
            if response.status != 200:
                failure = BadUsage if response.status == 400 else click.ClickException
                raise failure(printable(json.load(response)["error"]["message"]))
            yield response
        except (OSError, HTTPException, ValueError) as error:
            raise click.ClickException(
                f"the proxy at {self.url} gave no answer ({error}); "
                "`revise-proxy status` will show what it has on record"
            ) from None
        finally:
            connection.close()

    def candidates(self, chosen: str | None) -> list[str]:
        """The sessions that a command may mean: those active, or else the one used last."""
        sessions: list[JsonObject] = self.request("GET", "/sessions?summary")
        names = [session["id"] for session in sessions]
        if chosen and not any(name.startswith(chosen) for name in names):
            names = [session["id"] for session in self.request("GET", "/sessions?summary&older")]
        # Agents' ids are long, so the start of one will do.
        if chosen and len(longer := [name for name in names if name.startswith(chosen)]) == 1:
            chosen = longer[0]
        if chosen is not None and chosen not in names:
            self.request("GET", path_of(chosen))  # an old one is in the journal, though not listed
        if chosen is not None:
            return [chosen]
        newest_first = sorted(
            sessions, key=lambda s: (s["turn"] > 0, s["updated_at"]), reverse=True
        )
        return [s["id"] for s in [s for s in newest_first if s["active"]] or newest_first[:1]]

    def session_path(self, chosen: str | None) -> str:
        """The route of the one session that a command is to change."""
        names = self.candidates(chosen) or ["default"]
        if len(names) > 1:
            from revise_proxy.cli.output import session_lines

            known = {each["id"]: each for each in self.request("GET", "/sessions?summary")}
            lines = session_lines([known[n] for n in names if n in known], list(known), time.time())
            listed = "".join(f"\n  --session {line}" for line in lines)
            raise click.UsageError(
                f"several sessions are active; choose one (newest first):{listed}"
            )
        return path_of(names[0])


def path_of(session: str) -> str:
    return f"/sessions/{quote(session, safe='')}"
