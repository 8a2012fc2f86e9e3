"""OpenCode's database: rows for sessions, messages and the parts of messages.

It has no record of a queue. An assistant message is one *step*: a model request with its tool
calls. A user message is mid-turn if it was stored during a step, and it is delivered by the first
step that answers it or a later message.
"""

import os
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from revise_adapters.agents.opencode.profile import OpenCodeProfile
from revise_proxy.plugin import JsonObject, LogReader, Timeline

_SESSIONS = "SELECT * FROM session ORDER BY parent_id IS NOT NULL, rowid"
# A fork has copies of its original's messages, which are older than the fork itself.
_MESSAGES = """
    SELECT id, data FROM message WHERE session_id = ? AND time_created >= ?
    ORDER BY time_created, id
"""
_PARTS = "SELECT id, data FROM part WHERE message_id = ? ORDER BY id"
_KEPT_CHARACTERS = 200
# The steps of one turn follow each other closely. After a longer gap the turn had ended.
_BETWEEN_STEPS_SECONDS = 5
_IRRELEVANT_PARTS = frozenset(
    {"step-start", "step-finish", "snapshot", "patch", "agent", "subtask", "compaction", "retry"}
)


class OpenCodeLogs(LogReader):
    title = "OpenCode"
    profile = OpenCodeProfile()

    @property
    def folder(self) -> Path:
        return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share") / "opencode"

    def files(self) -> list[Path]:
        return [self.folder / (os.environ.get("OPENCODE_DB") or "opencode.db")]

    def read(self, file: Path) -> Iterator[Timeline]:
        with self.scanner.database(file) as database:
            database.row_factory = sqlite3.Row
            for row in database.execute(_SESSIONS):
                session = dict(row)
                parent = session["parent_id"] and _id(session["parent_id"])
                timeline = Timeline(self.profile, _id(session["id"]), parent)
                if self._read_session(database, timeline, session.get("time_created", 0)):
                    yield timeline

    def _read_session(self, database: sqlite3.Connection, timeline: Timeline, since: int) -> bool:
        """Returns whether the session has any message."""
        conversation = _Conversation(timeline)
        for row_id, data in database.execute(_MESSAGES, (timeline.session, since)):
            message_id = _id(row_id)
            self.scanner.read_record(data, partial(conversation.take_message, message_id))
            if message := conversation.messages.get(message_id):
                for part_id, part in database.execute(_PARTS, (message_id,)):
                    take = partial(conversation.take_part, message, _id(part_id))
                    self.scanner.read_record(part, take)
        conversation.find_mid_turn_messages()
        return bool(conversation.messages)


@dataclass(slots=True)
class _Prompt:
    """A message in the user's role."""

    created: float
    text: str | None = None  # None if OpenCode wrote all of it


@dataclass(slots=True)
class _Step:
    """An assistant message."""

    id: str
    created: float
    completed: float | None  # None while it runs, and after a crash
    answers: str  # the id of the newest prompt that it carried
    calls_tools: bool
    failed: bool  # as it does after Esc

    def was_busy_at(self, at: float) -> bool:
        if self.completed is None:
            return False
        goes_on = self.calls_tools and not self.failed
        return at < self.completed + (_BETWEEN_STEPS_SECONDS if goes_on else 0)


class _Conversation:
    """Builds the timeline of one session."""

    def __init__(self, timeline: Timeline) -> None:
        self.messages: dict[str, _Prompt | _Step] = {}  # by id, oldest first
        self._timeline = timeline

    def take_message(self, message_id: str, data: JsonObject) -> bool:
        created, completed = data["time"]["created"] / 1000, data["time"].get("completed")
        if data["role"] == "user":
            self.messages[message_id] = _Prompt(created)
        elif data["role"] == "assistant":
            self.messages[message_id] = _Step(
                message_id,
                created,
                completed=None if completed is None else completed / 1000,
                answers=str(data.get("parentID")),
                calls_tools=data.get("finish") == "tool-calls",
                failed="error" in data,
            )
        return message_id in self.messages

    def take_part(self, message: _Prompt | _Step, part_id: str, part: JsonObject) -> bool:
        match message, part["type"]:
            case _Prompt() as prompt, "text" | "file":
                if not part.get("synthetic"):
                    prompt.text = prompt.text or str(part.get("text", ""))[:_KEPT_CHARACTERS]
            case _Step() as step, "text" | "reasoning":
                if ended := part.get("time", {}).get("end"):
                    self._timeline.add_reply(step.id, ended / 1000, part["text"])
            case _Step() as step, "tool":
                self._take_call(step, part_id, part["tool"], part["state"])
            case _, other:
                return other in _IRRELEVANT_PARTS
        return True

    def _take_call(self, step: _Step, part_id: str, tool: str, state: JsonObject) -> None:
        if "time" not in state:
            return  # The model had not finished writing it.
        started = state["time"]["start"] / 1000
        self._timeline.add_reply(step.id, started)  # A call starts as soon as it has been written.
        call = self._timeline.add_call(part_id, tool, state["input"], started)
        call.refused = state.get("status") == "error"
        if ended := state["time"].get("end"):
            self._timeline.end_call(part_id, ended / 1000)

    def find_mid_turn_messages(self) -> None:
        step: _Step | None = None
        waiting: list[_Prompt] = []
        for message in self.messages.values():
            if isinstance(message, _Prompt):
                if step and step.was_busy_at(message.created):
                    waiting.append(message)
            else:
                step = message
                answered = self.messages.get(step.answers, step)
                waiting = self._end_waits(waiting, typed_by=answered.created, at=step.created)
            if step and step.failed and step.completed:  # The turn is over, so no step follows.
                waiting = self._end_waits(waiting, typed_by=step.completed, at=step.completed)

    def _end_waits(self, waiting: list[_Prompt], typed_by: float, at: float) -> list[_Prompt]:
        """Returns the prompts that were typed later, which go on waiting."""
        for prompt in waiting:
            if prompt.created <= typed_by and prompt.text is not None:
                self._timeline.add_message(prompt.created, at, prompt.text)
        return [prompt for prompt in waiting if prompt.created > typed_by]


def _id(column: bytes) -> str:
    return column.decode(errors="replace")
