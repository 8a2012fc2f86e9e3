"""What each line does. Nothing slow is awaited here, so a correction can always be entered."""

import asyncio
import re
import shlex
from functools import partial

import click
from anyio import to_thread

from revise_proxy.cli import BadUsage, main, output
from revise_proxy.cli.chat.link import Link, show_failure
from revise_proxy.cli.chat.turns import Turns
from revise_proxy.cli.chat.window import COMMANDS, Window
from revise_proxy.cli.progress import progress
from revise_proxy.conversation.words import read_control
from revise_proxy.core.values import JsonObject
from revise_proxy.receipts.shapes import Receipt
from revise_proxy.receipts.wording import Row, count
from revise_proxy.tools.errors import root_cause

_AT_REST = "Enter sends. /help lists the commands."
_ANSWERS = {"y": "/keep", "yes": "/keep", "n": "/drop", "no": "/drop"}
_LATE = "Please see my last message."


class Dialogue:
    def __init__(self, window: Window, link: Link, model: str | None) -> None:
        self._window, self._link, self._turns = window, link, Turns(window, link, model)
        self._turn: asyncio.Task[None] | None = None
        self._commands: dict[asyncio.Task[None], str] = {}
        self._one_command = asyncio.Lock()
        self._revising = asyncio.Lock()
        self._corrected_at = 0  # the version of the last correction that a model must still see

    async def run(self) -> None:
        with progress("Starting the proxy"):
            await self._link.connect()
        output.in_chat.set(True)
        proxy = await self._link.proxy()
        if not proxy["replicas"]:
            raise BadUsage("chat needs a model: set `model.replicas` in revise.yaml")
        servers = ", ".join(server["name"] for server in proxy["servers"]) or "no MCP servers"
        output.heading(f"Session {self._link.session}, with {servers}")
        self._window.hint(_AT_REST)
        with self._window.open():
            while (line := await self._window.read()).split()[:1] != ["/quit"]:
                try:
                    if line:
                        self._window.entered(line)
                        await self._enter(line)
                except click.ClickException as error:
                    show_failure(error)
        await self._leave()

    @property
    def _is_at_work(self) -> bool:
        return self._turn is not None or "/commit" in self._commands.values()

    async def _enter(self, line: str) -> None:
        if (control := read_control(line)) is not None:
            line = f"/{control.strip() or 'help'}"
        word, at_work = line.split()[0], self._is_at_work
        if self._turns.question and line.lower() in _ANSWERS:
            self._start_command(f"{_ANSWERS[line.lower()]} {self._turns.question}")
        elif at_work and line.lower() in ("y", "n"):
            raise click.ClickException("nothing is being asked; to correct, write a word or more")
        elif word == "/stop":
            await self._stop()
        elif word == "/help":
            output.show_rows(Row(*each) for each in COMMANDS.items())
        elif word in COMMANDS:
            self._start_command(line)
        elif control or re.fullmatch(r"/\w+( e\d+)*", line):  # others may start with a path
            raise click.ClickException(
                f"there is no command {word}, so nothing was done; see /help"
            )
        elif not at_work:
            self._turn = asyncio.create_task(self._take_turns(line))
        else:
            await self._send_during_the_turn(line)

    def _start_command(self, line: str) -> None:
        """Each is the command line's own, so that the two cannot drift apart."""
        try:
            name, *arguments = shlex.split(line)
        except ValueError as error:
            raise BadUsage(f"{error}; quote as you would in a shell") from None
        if not self._turns.messages:
            raise click.ClickException("there has been no turn yet; type a message first")
        where = ["--config", str(self._link.config)] if self._link.config else []
        task = asyncio.create_task(
            self._command([name[1:], *where, "--session", self._link.session, *arguments])
        )
        self._commands[task] = name
        task.add_done_callback(self._commands.pop)

    async def _command(self, arguments: list[str]) -> None:
        async with self._one_command:
            try:
                await self._link.connect()
                await to_thread.run_sync(partial(main, arguments, standalone_mode=False))
            except click.ClickException as error:
                show_failure(error)

    async def _revise(self, body: JsonObject) -> None:
        """The proxy reads the words. Its receipt says whether they were a stop."""
        async with self._revising:
            await self._link.connect()
            receipt: Receipt = await self._link.ask("POST", "/revisions", body)
            stopped = receipt["op"] == "cancel"
            self._corrected_at = 0 if stopped else receipt["version"]
        self._link.show_receipt(receipt)
        if stopped:
            await self._end_turn()

    async def _send_during_the_turn(self, line: str) -> None:
        try:
            await self._revise({"op": "message", "text": line})
        except click.ClickException:
            await self._end_turn()  # the line may have been a correction, and nothing fences it
            raise

    async def _stop(self) -> None:
        if not self._is_at_work:
            click.echo("Nothing is running. /quit leaves.")
            return
        try:
            await self._revise({"op": "cancel"})
        finally:
            await self._end_turn()  # even if the proxy is out of reach

    async def _end_turn(self) -> None:
        """The turn's message may not have reached the proxy yet, and would then lift the stop."""
        if (turn := self._turn) is not None:
            turn.cancel()
            await asyncio.wait([turn])
            self._turn = None

    async def _take_turns(self, text: str) -> None:
        try:
            await self._turns.take(text)
            while await self._missed_a_message():
                await self._turns.take(_LATE)
        except Exception as error:  # whatever went wrong, the conversation is kept
            self._window.end_line()
            show_failure(root_cause(error), "send a message to try again, or see /status")
        finally:
            self._turn = None
            self._window.end_line()
            self._window.hint(_AT_REST)

    async def _missed_a_message(self) -> bool:
        """One that was entered just as the turn ended."""
        async with self._revising:
            version, self._corrected_at = self._corrected_at, 0
            attempts = (await self._link.ask())["attempts"] if version else []
        asked = (attempt["version"] for attempt in attempts if attempt["kind"] == "model")
        return max(asked, default=0) < version

    async def _leave(self) -> None:
        if self._is_at_work:
            await self._stop()
        await asyncio.gather(self._link.receipts_shown(), *self._commands)
        if self._turns.messages:
            await self._link.connect()
            if unsent := (await self._link.ask())["unsent"]:
                left = count(unsent, "unsent call")
                click.echo(f"You leave {left}: revise-proxy status --session {self._link.session}")
