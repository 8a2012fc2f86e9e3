"""Run the agent for a turn, show what it does, and ask for approvals."""

import asyncio
import json
import re
from contextlib import aclosing

import aiohttp
import anyio
from mcp import Client

from revise_proxy.cli import output
from revise_proxy.cli.chat.link import Link
from revise_proxy.cli.chat.window import Window
from revise_proxy.cli.status import show_problems
from revise_proxy.core.values import JsonObject
from revise_proxy.demo.agent import Agent, Called
from revise_proxy.receipts.layout import continues_a_report
from revise_proxy.receipts.shapes import EffectView, SessionView
from revise_proxy.receipts.wording import Row, one_line

_AT_WORK = "Working. Enter sends a message or a correction, and Ctrl-C stops."
_RECEIPT_IN_A_REPLY = re.compile(r"\[revise-proxy\] (?:Correction|Message|Addition|Stop) (\d+)")
_LOOK_AGAIN_SECONDS = 0.2


class Turns:
    def __init__(self, window: Window, link: Link, model: str | None) -> None:
        self.messages: list[JsonObject] = []
        self.question: str | None = None  # the effect that the user is being asked about
        self._window, self._link, self._model = window, link, model
        self._asked: set[str] = set()
        self._in_a_receipt = False

    async def take(self, text: str) -> None:
        self._window.hint(_AT_WORK)
        await self._link.connect()
        entrance, no_limit = self._link.entrance, aiohttp.ClientTimeout()
        async with (
            aiohttp.ClientSession(timeout=no_limit) as http,
            Client(f"{entrance}/mcp") as mcp,
        ):
            await mcp.list_tools()  # which starts the servers, and so shows any that is down
            show_problems(await self._link.proxy())
            agent = Agent(http, f"{entrance}/v1", None, self._model, mcp, self.messages)
            async with aclosing(agent.turn(text)) as events:
                async for event in events:
                    if isinstance(event, Called):
                        await self._show_call(event)
                    else:
                        await self._show_reply(self._window.stream(event.text))
        self._window.end_line()
        view = await self._link.ask()
        output.show_rows(output.effect_rows(e for e in view["effects"] if self._is_news(e, view)))

    async def _show_reply(self, lines: list[str]) -> None:
        """A receipt in the reply gives way to the one that the command line would print."""
        for line in lines:
            if self._in_a_receipt and continues_a_report(line):
                continue
            self._in_a_receipt = False
            if found := _RECEIPT_IN_A_REPLY.match(line):
                revisions = (await self._link.ask())["revisions"]
                if 0 < (version := int(found[1])) <= len(revisions):
                    await asyncio.shield(self._link.show_receipt(revisions[version - 1]))
                    self._in_a_receipt = True
                    continue
            self._window.reply(line)

    async def _show_call(self, call: Called) -> None:
        self._window.end_line()
        if "id" not in call.effect:
            subject = one_line(f"{call.tool} {call.arguments}", 70)
            output.show_rows([Row("called", subject, one_line(call.result, 60))])
            return
        effect = await self._link.effect(call.effect["id"])
        output.show_rows(row._replace(command="") for row in output.effect_rows([effect]))
        if effect["held_for"] == "approval":
            await self._wait_for_approval(effect)

    async def _wait_for_approval(self, effect: EffectView) -> None:
        for name, value in effect["arguments"].items():  # whole, as the row may have cut them
            output.show_rows([Row("", f"{name}: {json.dumps(value, ensure_ascii=False)}")])
        self._asked.add(name := effect["id"])
        self.question = name
        self._window.hint(f"Approve {name}? y or n. Anything else corrects.")
        try:
            while effect["held_for"] == "approval":  # it may be answered elsewhere
                await anyio.sleep(_LOOK_AGAIN_SECONDS)
                effect = await self._link.effect(name)
        finally:
            self.question = None
            self._window.hint(_AT_WORK)

    def _is_news(self, effect: EffectView, view: SessionView) -> bool:
        """At the end of a turn: what was sent late, and what still waits."""
        waited = effect["kind"] == "staged" or effect["id"] in self._asked
        was_due = waited and effect["state"] != "dropped" and effect["turn"] == view["turn"]
        return bool(effect["held_for"] or was_due)
