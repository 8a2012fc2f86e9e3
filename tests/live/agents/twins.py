"""Play one scenario in a real agent twice, alone and under `run`, and compare what happened.

A scenario is an async function of a `Desk`. It must not use the proxy's commands, and where it
scripts a review it asks `desk.proxied` first. What it returns is compared too.
"""

import asyncio
import difflib
import json
import re
from dataclasses import dataclass, field

import pytest

from tests.live.agents.desk import Desk

_BUSY = {
    "claude": "esc to interrupt",
    "codex": "esc to interrupt",
    "opencode": "esc interrupt",
    "pi": "Working",
}
# The proxy names each request, so that it can abort it.
_REQUEST_NAMES = ("rid", "request_id")
# Each of these is numbered in order of appearance, so a result must still follow its own call.
_ID = re.compile(
    r"\b(?:toolu|call|fc|ctc|msg|rs|ses)_[0-9A-Za-z-]+"
    r"|[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}|\b[0-9a-f]{64}\b"
    # Claude Code's sub-agents, commands and jobs, and then worktrees, plans and nicknames.
    r"|\ba[0-9a-f]{16}\b|(?:(?<=ID: )|(?<=tasks/)|(?<=<task-id>))b\w{8}\b|(?<=jobs/)\w{8}"
    r'|(?<=\.codex/worktrees/)\w{4}|(?<=\.claude/plans/)[\w-]+|(?<=nickname\\":\\")[\w ]+'
)
_NOISE = re.compile(
    r"(?<=127\.0\.0\.1:)\d+|(?<=Chunk ID: )\w+|(?<=Wall time: )[\d.]+"
    r"|\d{4}-\d\d-\d\d|\w{3} \w{3} \d\d \d{4}|\b1\d{9}(?:\d{3}|\.\d+)\b"
    r'|(?<=<duration_ms>)\d+|(?:(?<=session ID )|(?<=>running )|(?<=session_id\\": ))\d+'
)


@dataclass
class Record:
    """What one run did. Requests for a title are left out, since they race with the turn."""

    files: dict = field(default_factory=dict)  # the project's, by path
    effects: list = field(default_factory=list)  # changed files, MCP calls and requests, in order
    prompts: list = field(default_factory=list)  # each request's whole body, but for reviews
    result: object = None  # what the scenario returned
    reviews: int = 0
    relayed: int = 0  # the model requests that the proxy has on record


@dataclass
class Twins:
    alone: Record
    proxied: Record

    def differences(self):
        """A diff for each part of the record that is not the same in both."""
        diffs = {part: self._diff(part) for part in ("files", "effects", "prompts", "result")}
        return {part: diff for part, diff in diffs.items() if diff}

    def assert_alike(self):
        assert self.proxied.relayed, "the model's requests went round the proxy"
        differences = self.differences()
        assert not differences, "\n\n".join(f"{part}:\n{d}" for part, d in differences.items())

    def leave_out(self, pattern):
        """Take the place of a known difference out of the JSON of both runs' prompts."""
        for record in (self.alone, self.proxied):
            record.prompts = json.loads(re.sub(pattern, "", json.dumps(record.prompts)))

    def group_prompts(self, key):
        """For threads that run side by side, whose requests have an order only within each."""
        for record in (self.alone, self.proxied):
            record.prompts.sort(key=lambda body: key(json.dumps(body)))

    def _diff(self, part):
        alone, proxied = (_lines(getattr(each, part)) for each in (self.alone, self.proxied))
        return "\n".join(difflib.unified_diff(alone, proxied, "alone", "proxied", lineterm=""))


def only_in(*kinds):
    """Marks a test of a feature that only these agents have."""
    return pytest.mark.parametrize("kind", kinds, ids=[kind.name for kind in kinds])


async def headless_turn(desk, task, *arguments, calls=()):
    """One headless run, in which the model makes these calls. Returns its status and output."""

    async def play():
        request = await desk.request()
        if calls:
            request = await desk.answer(request, *calls)
        request.text(f"Finished: {task}").finish()

    model = asyncio.create_task(play())
    finished = await desk.headless(task, *arguments)
    model.cancel()
    assert (finished.status, f"Finished: {task}" in finished.out) == (0, True), finished
    return finished.status, finished.out


async def end_turn(desk, request, text="All done."):
    """Give the last answer, and wait until the agent is ready for a command."""
    await desk.conclude(request, text)
    await is_idle(desk)


async def is_idle(desk):
    await desk.window.no_longer_shows(_BUSY[desk.agent.name])


async def play_twice(kind, folder, scenario, servers=None, has_tracker=False):
    """With any MCP server the prompts differ, as the proxy adds its own tools and instructions."""
    records = {}
    for name in ("alone", "proxied"):
        # Both runs use one path, so that no path needs normalising.
        (place := folder / "desk").mkdir()
        witness = _Witness()
        options = {"proxied": name == "proxied", "on_arrival": witness.look}
        async with Desk.set_up(kind, place, servers, has_tracker=has_tracker, **options) as desk:
            witness.record.result = await scenario(desk)
            witness.look(desk)
            if desk.proxied:
                witness.record.relayed = await _count_relayed(desk)
        place.rename(folder / name)
        records[name] = witness.record
    return Twins(**records)


async def _count_relayed(desk):
    count = 0
    for session in json.loads(await desk.command("sessions", "--json")):
        view = json.loads(await desk.command("status", "--json", "--session", session["id"]))
        count += sum(attempt["kind"] == "model" for attempt in view["attempts"])
    return count


class _Witness:
    """Looks just before each request to the model or the tracker, and so learns the order."""

    def __init__(self):
        self.record = Record()
        self._exchanges_seen = self._calls_seen = 0

    def look(self, desk):
        for exchange in desk.model.exchanges[self._exchanges_seen :]:
            self._note_request(desk.agent, exchange)
        for name, arguments in desk.tracker.calls[self._calls_seen :]:
            self.record.effects.append(f"tracker.{name} {json.dumps(arguments)}")
        self._exchanges_seen, self._calls_seen = len(desk.model.exchanges), len(desk.tracker.calls)
        self._note_files(desk.agent.project)

    def _note_request(self, agent, exchange):
        if exchange.headers.get("x-revise-purpose") == "review":
            self.record.reviews += 1
        elif not agent.is_for_a_title(exchange):
            body = {key: value for key, value in exchange.body.items() if key not in _REQUEST_NAMES}
            self.record.prompts.append(body)
            self.record.effects.append(f"request {len(self.record.prompts)}")

    def _note_files(self, project):
        record, files = self.record, _files_by_age(project)
        removed = sorted(record.files.keys() - files.keys())
        written = [path for path, text in files.items() if record.files.get(path) != text]
        for effect in [*(f"removed {p}" for p in removed), *(f"wrote {p}" for p in written)]:
            if record.effects[-1:] != [effect]:  # or one write that we saw half done is two
                record.effects.append(effect)
        record.files = files


def _files_by_age(project):
    found = []
    for file in project.rglob("*"):
        path = file.relative_to(project)
        if file.is_file() and ".git" not in path.parts:
            text = file.read_text(errors="backslashreplace")
            found.append((file.stat().st_mtime_ns, str(path), text))
    return {path: text for _, path, text in sorted(found) if path != "revise.yaml"}


def _lines(value):
    """As text with no ids, ports or clocks, and with a line for each line of a prompt."""
    numbers = {}
    text = json.dumps(value, indent=1, sort_keys=True, ensure_ascii=False).replace("\\n", "\\n\n")
    text = _ID.sub(lambda found: f"<id {numbers.setdefault(found[0], len(numbers))}>", text)
    return _NOISE.sub("<varies>", text).splitlines()
