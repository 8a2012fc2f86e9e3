"""What each line does: start a turn, correct the one that runs, answer a question, or command."""

import asyncio
import json
import re
import shlex
from functools import partial
from pathlib import Path

import aiohttp
import click
from anyio import to_thread
from mcp import Client

from revise_proxy.cli import BadUsage, main, output
from revise_proxy.cli.autostart import find_or_start
from revise_proxy.cli.chat.window import COMMANDS, Window
from revise_proxy.cli.control import Control, path_of
from revise_proxy.cli.progress import progress
from revise_proxy.config.keys import client_key
from revise_proxy.config.paths import Home
from revise_proxy.core.values import Json, JsonObject
from revise_proxy.demo.agent import Agent, Called
from revise_proxy.session.receipt_text import Row, count, one_line
from revise_proxy.tools.errors import root_cause

_AT_REST = "Enter sends. /help lists the commands."
_AT_WORK = "Working. Enter corrects, a leading + adds, and Ctrl-C stops."
_ANSWERS = {"y": "/keep", "yes": "/keep", "n": "/drop", "no": "/drop"}
_RECEIPT_IN_A_REPLY = re.compile(r"\[revise-proxy\] (?:Correction|Addition|Stop) (\d+)")
_LATE = "Please act on my last correction."


class Dialogue:
    def __init__(
        self, window: Window, config: Path | None, session: str, model: str | None, idle: float
    ) -> None:
        self._window, self._config, self._session, self._model = window, config, session, model
        self._home, self._idle_seconds = Home.find(config), idle
        self._messages: list[JsonObject] = []
        self._turn: asyncio.Task[None] | None = None
        self._revising = asyncio.Lock()
        self._corrected_at = 0  # the version of the last correction that a model must still see
        self._receipts: dict[int, asyncio.Task[None]] = {}
        self._question: tuple[str, asyncio.Event] | None = None  # with the effect's id

    async def run(self) -> None:
        with progress("Starting the proxy"):
            await self._find_proxy()
        output.in_chat.set(True)
        proxy = await self._ask_proxy("GET", "/proxy")
        if not proxy["replicas"]:
            raise BadUsage("chat needs a model: set `model.replicas` in revise.yaml")
        servers = ", ".join(server["name"] for server in proxy["servers"]) or "no MCP servers"
        output.heading(f"Session {self._session}, with {servers}")
        self._window.hint(_AT_REST)
        with self._window.open():
            while (line := await self._window.read()) != "/quit":
                if line:
                    self._window.entered(line)
                    try:
                        await self._enter(line)
                    except click.ClickException as error:
                        output.show_rows([Row("failed", error.message)])
        await self._leave()

    async def _enter(self, line: str) -> None:
        if self._question is not None and line.lower() in _ANSWERS:
            await self._command(f"{_ANSWERS[line.lower()]} {self._question[0]}")
        elif line == "/stop" or (self._turn and line.lower() == "stop"):
            if self._turn is None:
                click.echo("  Nothing is running. /quit leaves.")
            else:
                await self._revise({"op": "cancel"})
        elif re.match(r"/\w+(\s|$)", line):  # a path may start a message
            await self._command(line)
            return
        elif self._turn is None:
            self._turn = asyncio.create_task(self._take_turns(line))
        elif line.startswith("+ "):
            await self._revise({"op": "append", "text": line[2:]})
        else:
            await self._revise({"text": line})
        if self._question is not None:
            self._question[1].set()

    async def _command(self, line: str) -> None:
        """Each is the command line's own, so that the two cannot drift apart."""
        try:
            name, *arguments = shlex.split(line)
        except ValueError as error:
            raise BadUsage(f"{error}; quote as you would in a shell") from None
        if name not in COMMANDS or name in ("/help", "/stop", "/quit") or "--watch" in arguments:
            output.show_rows(Row(*each) for each in COMMANDS.items())
            return
        if not self._messages:
            raise click.ClickException("there has been no turn yet; type a message first")
        where = ["--config", str(self._config)] if self._config else []
        where += ["--session", self._session]
        command = partial(main, [name[1:], *where, *arguments], standalone_mode=False)
        await self._find_proxy()
        await to_thread.run_sync(command)
        if self._question is not None and self._question[0] in arguments and name != "/diff":
            self._question[1].set()

    async def _revise(self, body: JsonObject) -> None:
        async with self._revising:
            receipt = await self._ask("POST", "/revisions", body)
            self._corrected_at = receipt["version"] if "text" in body else 0
        self._receipt(receipt)  # not awaited, so that the input stays live during a review

    def _receipt(self, revision: JsonObject) -> asyncio.Task[None]:
        """It is shown once, whether we hear of it first from the API or from the reply."""

        async def show() -> None:
            try:
                output.show_receipt(await self._ask("GET", f"/revisions/{revision['id']}?wait"))
            except click.ClickException as error:
                output.show_rows([Row("failed", error.message)])

        if revision["version"] not in self._receipts:
            self._receipts[revision["version"]] = asyncio.create_task(show())
        return self._receipts[revision["version"]]

    async def _take_turns(self, text: str) -> None:
        self._window.hint(_AT_WORK)
        try:
            await self._take_turn(text)
            while await self._missed_a_correction():
                await self._take_turn(_LATE)
        except Exception as wrapped:  # whatever went wrong, the conversation is kept
            error = root_cause(wrapped)
            self._window.end_line()
            remark = "send a message to try again, or see /status"
            output.show_rows([Row("failed", str(error) or repr(error), remark)])
        finally:
            self._turn = None
            self._window.hint(_AT_REST)

    async def _take_turn(self, text: str) -> None:
        await self._find_proxy()
        entrance = f"{self._control.url}/k/{client_key(self._home, 'agent')}/s/{self._session}"
        no_limit = aiohttp.ClientTimeout()
        async with (
            aiohttp.ClientSession(timeout=no_limit) as http,
            Client(f"{entrance}/mcp") as mcp,
        ):
            agent = Agent(http, f"{entrance}/v1", None, self._model, mcp, self._messages)
            async for event in agent.turn(text):
                if isinstance(event, Called):
                    self._window.end_line()
                    await self._show_call(event)
                else:
                    await self._show_reply(self._window.stream(event.text))
        self._window.end_line()
        view = await self._ask("GET", "")
        if not view["stopped"]:  # or else its receipt has said it all
            output.show_rows(output.effect_rows(e for e in view["effects"] if _is_news(e, view)))

    async def _show_reply(self, lines: list[str]) -> None:
        for line in lines:
            if found := _RECEIPT_IN_A_REPLY.match(line):
                revisions = (await self._ask("GET", ""))["revisions"]
                if 0 < (version := int(found[1])) <= len(revisions):
                    await asyncio.shield(self._receipt(revisions[version - 1]))
                    continue
            self._window.reply(line)

    async def _show_call(self, call: Called) -> None:
        subject = one_line(f"{call.tool} {call.arguments}", 70)
        if (effect_id := call.effect.get("id")) is None:
            output.show_rows([Row("called", subject, one_line(call.result, 60))])
            return
        [effect] = (e for e in (await self._ask("GET", ""))["effects"] if e["id"] == effect_id)
        output.show_rows(row._replace(command="") for row in output.effect_rows([effect]))
        if effect["held_for"] == "approval":
            # Whole, since the row may have cut them short.
            for name, value in effect["arguments"].items():
                output.show_rows([Row("", f"{name}: {json.dumps(value, ensure_ascii=False)}")])
            self._question = effect_id, asyncio.Event()
            self._window.hint(f"Approve {effect_id}? y or n. Anything else corrects.")
            try:
                await self._question[1].wait()
            finally:
                self._question = None
                self._window.hint(_AT_WORK)

    async def _missed_a_correction(self) -> bool:
        """One that was entered just as the turn ended."""
        async with self._revising:
            version, self._corrected_at = self._corrected_at, 0
            attempts = (await self._ask("GET", ""))["attempts"] if version else []
        asked = (attempt["version"] for attempt in attempts if attempt["kind"] == "model")
        return max(asked, default=0) < version

    async def _leave(self) -> None:
        if (turn := self._turn) is not None:
            await self._revise({"op": "cancel"})
            turn.cancel()
            await asyncio.wait([turn, *self._receipts.values()])
        if self._messages and (unsent := (await self._ask("GET", ""))["unsent"]):
            left = count(unsent, "unsent call")
            click.echo(f"You leave {left}: revise-proxy status --session {self._session}")

    async def _find_proxy(self) -> None:
        """At each turn, since a proxy that we started ends when it is idle."""
        url = await to_thread.run_sync(find_or_start, self._home, self._idle_seconds)
        self._control = Control(url, client_key(self._home, "user"))

    async def _ask(self, method: str, route: str, body: Json = None) -> Json:
        return await self._ask_proxy(method, path_of(self._session) + route, body)

    async def _ask_proxy(self, method: str, route: str, body: Json = None) -> Json:
        return await to_thread.run_sync(self._control.request, method, route, body)


def _is_news(effect: JsonObject, view: JsonObject) -> bool:
    """At the end of a turn: what its commit did, and what still waits."""
    was_staged = effect["kind"] == "staged" and effect["state"] != "dropped"
    return bool(effect["held_for"] or (was_staged and effect["turn"] == view["turn"]))
