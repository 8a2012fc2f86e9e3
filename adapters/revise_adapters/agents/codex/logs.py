"""Codex's rollouts: a file of JSON lines for each session and each sub-agent.

A rollout has the time at which a message was delivered. The time of its Enter is only in
`history.jsonl`, which the terminal UI writes and editors do not.
"""

import shlex
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from revise_adapters.agents.codex.home import codex_home
from revise_adapters.agents.codex.profile import CodexProfile
from revise_proxy.plugin import JsonObject, LogReader, Timeline, parse_object

_COMPARED_CHARACTERS = 200
# Codex watches a command for this long, in case it exits at once, before it notes its start.
_START_DELAY_SECONDS = 0.15
_IRRELEVANT = frozenset({"turn_context", "world_state", "compacted"})
_IRRELEVANT_EVENTS = frozenset({"token_count", "thread_settings_applied", "task_complete"})


class _Typed(NamedTuple):
    """An entry of the history file."""

    second: float  # Enter, rounded down
    text: str

    @property
    def entered(self) -> float:
        """The latest that Enter can have been, so that no call is wrongly counted as late."""
        return self.second + 1


class CodexLogs(LogReader):
    title = "Codex"
    profile = CodexProfile()

    @property
    def folder(self) -> Path:
        return codex_home()

    def files(self) -> list[Path]:
        names = ("rollout-*.jsonl", "rollout-*.jsonl.zst")
        found = self.scanner.find(self.folder / "sessions", *names)
        found += self.scanner.find(self.folder / "archived_sessions", *names)
        return sorted(found, key=lambda file: file.name)  # A name begins with its start time.

    def read(self, file: Path) -> Iterator[Timeline]:
        # The name ends with the session's id, which serves if the first line is broken.
        timeline = Timeline(self.profile, file.name.partition(".")[0][-36:])
        rollout = _Rollout(timeline, lambda: self._history[timeline.session])
        self.scanner.read_lines(file, rollout.take)
        if timeline.parent or rollout.is_users:
            yield timeline

    @cached_property
    def _history(self) -> defaultdict[str, list[_Typed]]:
        by_session: defaultdict[str, list[_Typed]] = defaultdict(list)

        def take(record: JsonObject) -> bool:
            text = record["text"].strip()[:_COMPARED_CHARACTERS]
            by_session[record["session_id"]].append(_Typed(float(record["ts"]), text))
            return True

        if (file := self.folder / "history.jsonl").is_file():
            self.scanner.read_lines(file, take)
        for entries in by_session.values():
            entries.sort(key=lambda typed: typed.second)
        return by_session


class _Rollout:
    """Builds the timeline of one file."""

    def __init__(self, timeline: Timeline, history: Callable[[], list[_Typed]]) -> None:
        self._timeline = timeline
        self._history = history
        self._source: str | None = None  # who started the thread
        self._turn_began: float | None = None
        self._turn_has_prompt = False
        self._open_reply: str | None = None  # a reply whose end has not been recorded yet
        self._script_requested = 0.0

    @property
    def is_users(self) -> bool:
        """False for an empty file, and for a thread that Codex started for its own ends."""
        return self._source == "user" or (self._source is None and self._turn_began is not None)

    def take(self, record: JsonObject) -> bool:
        match record["type"]:
            case "event_msg":
                return self._take_event(record)
            case "response_item":
                self._take_model_item(record)
            case "token_usage_record":  # It is written as a reply ends.
                reply = self._open_reply or record["timestamp"]
                self._timeline.add_reply(reply, _time_of(record))
                self._open_reply = None
            case "session_meta":
                self._take_meta(record["payload"])
            case other:
                return other in _IRRELEVANT
        return True

    def _take_meta(self, meta: JsonObject) -> None:
        if self._source is not None:
            return  # A fork goes on with a copy of its original's records.
        self._timeline.session = str(meta["id"])
        self._source = str(meta.get("thread_source", "user"))
        if self._source != "user":
            self._timeline.parent = meta.get("parent_thread_id")

    def _take_event(self, record: JsonObject) -> bool:
        event = record["payload"]
        match event["type"]:
            case "item_completed":
                ended = _time_in(event, "completed_at_ms") or _time_of(record)
                self._take_item(event["item"], _time_in(event, "started_at_ms") or ended, ended)
            case "task_started":
                self._turn_began, self._turn_has_prompt = _time_of(record), False
                self._open_reply = None
            case "turn_aborted":
                self._take_interruption(_time_of(record))
            case other:
                return other in _IRRELEVANT_EVENTS
        return True

    def _take_item(self, item: JsonObject, started: float, ended: float) -> None:
        if item["type"] == "UserMessage":
            self._take_message(_text_of(item), ended)
        elif item["type"] == "AgentMessage":
            self._open_reply = self._open_reply or item["id"]
            self._timeline.add_reply(self._open_reply, ended, _text_of(item))
        elif called := _as_call(item):
            if item["type"] == "CommandExecution":
                started = self._real_start(item["id"], started)
            # This replaces the model's request for the call, which does not say when it began.
            call = self._timeline.add_call(item["id"], *called, started)
            call.refused = item.get("status") == "declined"
            self._timeline.end_call(item["id"], ended)

    def _real_start(self, call_id: str, noted: float) -> float:
        """When a command began. That was not before the model asked for it."""
        request = self._timeline.calls.get(call_id)
        requested = request.started if request else self._script_requested
        return min(noted, max(noted - _START_DELAY_SECONDS, requested))

    def _take_model_item(self, record: JsonObject) -> None:
        item = record["payload"]
        match item["type"]:
            case "function_call_output" | "custom_tool_call_output":
                self._timeline.end_call(item["call_id"], _time_of(record))
            case "function_call" | "custom_tool_call":
                call_id, at = item["call_id"], _time_of(record)
                if item["name"] == self._timeline.profile.script_tool:
                    self._script_requested = at  # Each call that it makes has an item of its own.
                elif call_id not in self._timeline.calls:
                    given = parse_object(item.get("arguments", "{}").encode(errors="replace"))
                    self._timeline.add_call(call_id, item["name"], given or {}, at)

    def _take_message(self, text: str, delivered: float) -> None:
        compared, entered = text.strip()[:_COMPARED_CHARACTERS], None
        for typed in self._typed_in_turn(until=delivered + 1):
            if typed.text == compared:
                self._history().remove(typed)
                entered = typed.entered
                break
        if self._turn_has_prompt and self._timeline.profile.words(text) is not None:
            self._timeline.add_message(entered, delivered, text)
        self._turn_has_prompt = True

    def _take_interruption(self, at: float) -> None:
        """Esc ends the wait of each message that is still queued. Codex then sends them afresh."""
        for typed in self._typed_in_turn(until=at - 1):
            self._history().remove(typed)
            if self._turn_has_prompt and not typed.text.startswith(("/", "!")):  # not a command
                self._timeline.add_message(typed.entered, at, typed.text)

    def _typed_in_turn(self, until: float) -> list[_Typed]:
        """The history's entries since the turn began, less those that have been matched."""
        history = self._history()
        first = bisect_right(history, self._turn_began or 0, key=lambda typed: typed.entered)
        return history[first : bisect_right(history, until, key=lambda typed: typed.second)]


def _as_call(item: JsonObject) -> tuple[str, JsonObject] | None:
    """The tool and arguments of an item that reports a call."""
    match item["type"]:
        case "CommandExecution" if item.get("source") != "user_shell":
            return "exec_command", {"cmd": _command_line(item["command"])}
        case "FileChange":
            return "apply_patch", {"files": " ".join(item["changes"])}
        case "McpToolCall":
            return f"mcp__{item['server']}__{item['tool']}", {}
    return None


def _command_line(command: list[str] | str) -> str:
    match command:
        case str(line) | [_, "-c" | "-lc", str(line)]:
            return line
    return shlex.join(command)


def _text_of(item: JsonObject) -> str:
    return "".join(part["text"] for part in item["content"] if "text" in part)


def _time_of(record: JsonObject) -> float:
    return datetime.fromisoformat(record["timestamp"]).timestamp()


def _time_in(event: JsonObject, key: str) -> float:
    """A time in milliseconds as seconds, or zero if the event has none."""
    return float(event.get(key) or 0) / 1000
