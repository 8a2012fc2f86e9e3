"""The disk and the MCP server. Each outlives a crash, and is cut off from the process that died."""

import asyncio
from collections import Counter

from revise_proxy.core.errors import Cause, Refused
from revise_proxy.tools.errors import Lost, NotSent
from tests.simulation.tools import TOOLS, UNDO_PREFIX, Call

SERVER = "tracker"


class Journal:
    """The runtime's `Log`."""

    def __init__(self, process):
        self._process = process
        self._world = process.world

    async def append(self, session, after, events):
        world, scenario = self._world, self._world.scenario
        await asyncio.sleep(scenario.delay(0.4 if scenario.strikes("slow disk") else 0.004))
        self._process.require_alive()
        assert after == len(world.disk), "the journal would have a gap, or a record twice"
        if scenario.strikes("full disk"):
            world.history.note("disk full")
            raise Refused(Cause.JOURNAL, "the disk is full")
        self._process.may_crash("before a write lands")
        world.disk += events
        self._process.may_crash("after a write lands")


class Tracker:
    """The one `Upstream`, and the `Servers` that it is found in. A call acts as it arrives."""

    name = SERVER
    retired = False

    def __init__(self, process):
        self._process = process
        self._world = process.world

    def get(self, *which):
        return self

    def all(self):
        return []

    async def connection(self):
        pass

    async def request(self, method, params, peer=None):
        self._process.require_alive()
        scenario, history = self._world.scenario, self._world.history
        undo = params["name"] not in TOOLS
        call = Call.of(params["name"].removeprefix(UNDO_PREFIX), params["arguments"])
        fails, loses = scenario.strikes("tool error"), scenario.strikes("lost tool reply")
        acts = not (fails or (loses and scenario.random.random() < 0.5))
        what = "undo" if undo else "read" if call.rule.effect == "read" else "write"
        sent_as = params.get("_meta", {}).get("exchange")
        exchange = history.begin(what, call=call, acts=acts, sent_as=sent_as)
        self._act(self._world.in_place, call, what, acts)
        try:
            self._process.may_crash("while a call is out")
            await asyncio.sleep(scenario.delay(0.6))
            self._process.require_alive()
            if loses:
                raise Lost("the connection broke")
            history.end(exchange, "refused" if fails else "answered")
        finally:
            history.end(exchange, "lost")
        if fails and scenario.random.random() < 0.3:
            raise NotSent("the server turned the request away")
        return {"content": [{"type": "text", "text": "no" if fails else "ok"}], "isError": fails}

    @staticmethod
    def _act(in_place: Counter, call, what, acts):
        if acts:
            in_place[call] = max(0, in_place[call] + (-1 if what == "undo" else 1))
