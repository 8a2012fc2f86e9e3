"""The demo's two runs. Only the model is scripted; the proxy, MCP and the store are real."""

import json
import sys
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import aiohttp
from mcp import Client, StdioServerParameters

from revise_proxy.config.load import load_settings
from revise_proxy.core.values import JsonObject
from revise_proxy.demo.agent import Agent, Called, Streamed
from revise_proxy.demo.scripted_model import CORRECTION, WORDS_BEFORE_CORRECTION, ScriptedModel
from revise_proxy.demo.tracker import Tracker
from revise_proxy.models.replicas import Replica
from revise_proxy.receipts.shapes import Receipt
from revise_proxy.server.serve import running_proxy

TASK = 'Comment "Fixed in 2.4." on the open login issues, then close them.'

_RULES = {
    "list_issues": {"effect": "read", "reads": ["issues"]},
    "comment": {"effect": "staged", "reads": [], "writes": ["issues/{id}/comments"]},
    "close_issue": {"effect": "staged", "reads": [], "writes": ["issues/{id}/state"]},
}


@dataclass(frozen=True, slots=True)
class Said:
    text: str


@dataclass(frozen=True, slots=True)
class Ended:
    issues: list[JsonObject]  # read from the tracker's own database
    receipt: Receipt | None = None


Show: TypeAlias = Callable[[Said | Streamed | Called | Ended], None]


@dataclass(frozen=True, slots=True)
class RealModel:
    url: str
    name: str | None
    api_key: str | None
    kind: str | None


class _Stage:
    """One run's model and tracker."""

    def __init__(self, folder: Path, real: RealModel | None, show: Show) -> None:
        self.folder = folder
        self.real = real
        self.show = show
        self.script = ScriptedModel()
        self.tracker = Tracker(folder / "tracker.db")
        self.tracker_args = ["-m", "revise_proxy.demo.tracker", str(folder / "tracker.db")]

    async def model_url(self, stack: AsyncExitStack) -> str:
        return (
            self.real.url if self.real else await stack.enter_async_context(self.script.serving())
        )

    @property
    def model(self) -> str | None:
        return self.real.name if self.real else "scripted"

    async def play(
        self, turn: AsyncIterator[Streamed | Called], correct: Callable[[], Awaitable[None]]
    ) -> None:
        """Run the turn. The user speaks during the reply that follows the first write."""
        self.show(Said(TASK))
        written, chunks = False, 0
        cue = 0 if self.real else WORDS_BEFORE_CORRECTION  # a real reply may have no words
        async for event in turn:
            self.show(event)
            if isinstance(event, Called):
                written |= event.tool in _RULES and event.tool != "list_issues"
            elif written and (chunks := chunks + 1) == cue + 1:
                self.show(Said(CORRECTION))
                await correct()
                self.script.user_has_spoken.set()


async def without_proxy(folder: Path, real: RealModel | None, show: Show) -> None:
    stage = _Stage(folder, real, show)
    async with AsyncExitStack() as stack:
        base_url = Replica.at(await stage.model_url(stack)).base
        http = await stack.enter_async_context(aiohttp.ClientSession())
        server = StdioServerParameters(command=sys.executable, args=stage.tracker_args)
        tools = await stack.enter_async_context(Client(server))
        agent = Agent(http, base_url, real.api_key if real else None, stage.model, tools)

        async def type_into_the_agent() -> None:
            agent.queued.append(CORRECTION)

        await stage.play(agent.turn(TASK), type_into_the_agent)
    show(Ended(stage.tracker.list_issues()))


async def with_proxy(folder: Path, real: RealModel | None, show: Show) -> None:
    stage = _Stage(folder, real, show)
    async with AsyncExitStack() as stack:
        config = _write_config(stage, await stage.model_url(stack))
        proxy = await stack.enter_async_context(running_proxy(load_settings(config)))
        http = await stack.enter_async_context(aiohttp.ClientSession())
        entrance = f"{proxy.url}/k/{proxy.keys.agent}"
        tools = await stack.enter_async_context(Client(f"{entrance}/mcp"))
        agent = Agent(http, f"{entrance}/v1", real.api_key if real else None, stage.model, tools)
        revisions = f"{proxy.url}/api/sessions/default/revisions"
        as_user = {"authorization": f"Bearer {proxy.keys.user}"}

        async def say() -> None:
            body = {"id": "demo", "text": CORRECTION}
            async with http.post(revisions, json=body, headers=as_user, raise_for_status=True):
                pass

        await stage.play(agent.turn(TASK), say)
        async with http.get(f"{revisions}/demo", headers=as_user) as response:
            receipt = await response.json() if response.ok else None
    show(Ended(stage.tracker.list_issues(), receipt))


def _write_config(stage: _Stage, model_url: str) -> Path:
    config = {
        "state_dir": "state",
        "model": {"kind": stage.real.kind if stage.real else "sglang", "replicas": [model_url]},
        "servers": {
            "tracker": {"command": sys.executable, "args": stage.tracker_args, "tools": _RULES}
        },
    }
    file = stage.folder / "revise.yaml"
    file.write_text(json.dumps(config))
    return file
