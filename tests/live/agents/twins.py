"""Play one scenario in a real agent twice, alone and under `run`, and compare what happened.

A scenario is an async function of a `Desk`. It must not use the proxy's commands, and where it
scripts a review it asks `desk.proxied` first.
"""

import difflib
import json
import re
from dataclasses import dataclass, field

from tests.live.agents.desk import Desk

# The proxy names each request, so that it can abort it.
_REQUEST_NAMES = ("rid", "request_id")
# Each of these is numbered in order of appearance, so a result must still follow its own call.
_ID = re.compile(
    r"\b(?:toolu|call|fc|ctc|msg|rs|ses)_[0-9A-Za-z-]+"
    r"|[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}|\b[0-9a-f]{64}\b"
)
_NOISE = re.compile(
    r"(?<=127\.0\.0\.1:)\d+|(?<=Chunk ID: )\w+|(?<=Wall time: )[\d.]+"
    r"|\d{4}-\d\d-\d\d|\w{3} \w{3} \d\d \d{4}|\b1\d{9}(?:\d{3}|\.\d+)\b"
)


@dataclass
class Record:
    """What one run did. Requests for a title are left out, since they race with the turn."""

    files: dict = field(default_factory=dict)  # the project's, by path
    effects: list = field(default_factory=list)  # changed files, MCP calls and requests, in order
    prompts: list = field(default_factory=list)  # each request's whole body, but for reviews
    reviews: int = 0


@dataclass
class Twins:
    alone: Record
    proxied: Record

    def differences(self):
        """A diff for each of "files", "effects" and "prompts" that is not the same in both."""
        diffs = {part: self._diff(part) for part in ("files", "effects", "prompts")}
        return {part: diff for part, diff in diffs.items() if diff}

    def assert_alike(self):
        differences = self.differences()
        assert not differences, "\n\n".join(f"{part}:\n{d}" for part, d in differences.items())

    def _diff(self, part):
        alone, proxied = (_lines(getattr(each, part)) for each in (self.alone, self.proxied))
        return "\n".join(difflib.unified_diff(alone, proxied, "alone", "proxied", lineterm=""))


async def play_twice(kind, folder, scenario, servers=None, has_tracker=False):
    """With any MCP server the prompts differ, as the proxy adds its own tools and instructions."""
    records = {}
    for name in ("alone", "proxied"):
        # Both runs use one path, so that no path needs normalising.
        (place := folder / "desk").mkdir()
        witness = _Witness()
        options = {"proxied": name == "proxied", "on_arrival": witness.look}
        async with Desk.set_up(kind, place, servers, has_tracker=has_tracker, **options) as desk:
            await scenario(desk)
            witness.look(desk)
        place.rename(folder / name)
        records[name] = witness.record
    return Twins(**records)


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
