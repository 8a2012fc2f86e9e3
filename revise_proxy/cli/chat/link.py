"""The chat's session, as the control API gives it."""

import asyncio
from pathlib import Path

import click
from anyio import to_thread

from revise_proxy.cli import output
from revise_proxy.cli.autostart import find_or_start
from revise_proxy.cli.control import Control, path_of
from revise_proxy.config.keys import client_key
from revise_proxy.config.paths import Home
from revise_proxy.core.values import Json
from revise_proxy.receipts.shapes import RevisionView
from revise_proxy.receipts.wording import Row


class Link:
    def __init__(self, config: Path | None, session: str, idle_seconds: float) -> None:
        self.config, self.session = config, session
        self._home, self._idle_seconds = Home.find(config), idle_seconds
        self._receipts: dict[int, asyncio.Task[None]] = {}

    async def connect(self) -> None:
        """Before each thing that the user asks for, since the proxy may have ended or idled out."""
        url = await to_thread.run_sync(find_or_start, self._home, self._idle_seconds)
        self._control = Control(url, client_key(self._home, "user"))

    @property
    def entrance(self) -> str:
        return f"{self._control.url}/k/{client_key(self._home, 'agent')}/s/{self.session}"

    async def proxy(self) -> Json:
        return await to_thread.run_sync(self._control.request, "GET", "/proxy")

    async def ask(self, method: str = "GET", route: str = "", body: Json = None) -> Json:
        path = path_of(self.session) + route
        return await to_thread.run_sync(self._control.request, method, path, body)

    async def effect(self, name: str) -> Json:
        return next(effect for effect in (await self.ask())["effects"] if effect["id"] == name)

    def show_receipt(self, revision: RevisionView) -> asyncio.Task[None]:
        """Once, whether we hear of it first from the API or from the reply."""

        async def show() -> None:
            try:
                output.show_receipt(await self.ask("GET", f"/revisions/{revision['id']}?wait"))
            except click.ClickException as error:
                show_failure(error)

        if revision["version"] not in self._receipts:
            self._receipts[revision["version"]] = asyncio.create_task(show())
        return self._receipts[revision["version"]]

    async def receipts_shown(self) -> None:
        await asyncio.gather(*self._receipts.values())


def show_failure(error: BaseException, advice: str = "") -> None:
    text = error.format_message() if isinstance(error, click.ClickException) else str(error)
    output.show_rows([Row("failed", text or repr(error), advice)])
