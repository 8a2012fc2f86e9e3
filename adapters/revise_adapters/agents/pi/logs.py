"""pi's session files: JSON lines, each with the time at which it was written.

A message is written when it is delivered, but keeps the time of its Enter. So it is mid-turn if
that time is before the end of the reply or the tool's result that precedes it.
"""

import os
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

from revise_adapters.agents.pi.home import agent_folder
from revise_adapters.agents.pi.profile import PiProfile
from revise_proxy.plugin import JsonObject, LogReader, Timeline

_IRRELEVANT = frozenset(
    {"model_change", "thinking_level_change", "usage", "compaction", "context_edit"}
    | {"branch_summary", "custom", "custom_message", "label", "session_info"}
)


class PiLogs(LogReader):
    title = "pi"
    profile = PiProfile()

    @property
    def folder(self) -> Path:
        return Path(os.environ.get("PI_CODING_AGENT_SESSION_DIR") or agent_folder() / "sessions")

    def files(self) -> list[Path]:
        return self.scanner.find(self.folder, "*.jsonl")

    def read(self, file: Path) -> Iterator[Timeline]:
        session = _Session(Timeline(self.profile, file.stem))
        self.scanner.read_lines(file, session.take)
        if session.timeline.reply_ends:
            yield session.timeline


class _Session:
    """Builds the timeline of one session."""

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline
        self._began = 0.0
        self._busy_until = 0.0

    def take(self, entry: JsonObject) -> bool:
        written = datetime.fromisoformat(entry["timestamp"]).timestamp()
        if entry["type"] == "session":
            self.timeline.session, self._began = str(entry["id"]), written
        elif entry["type"] != "message":
            return entry["type"] in _IRRELEVANT
        elif written >= self._began:  # A fork begins with copies of its original's entries.
            self._take_message(entry["id"], entry["message"], written)
        return True

    def _take_message(self, entry_id: str, message: JsonObject, written: float) -> None:
        match message["role"]:
            case "user" if (entered := message["timestamp"] / 1000) < self._busy_until:
                self.timeline.add_message(entered, written, _text(message))
            case "assistant":
                self._busy_until = written
                self.timeline.add_reply(entry_id, written, _text(message))
                for block in message["content"]:
                    if block["type"] == "toolCall":  # A reply's calls all start at its end.
                        call = (block["id"], block["name"], block["arguments"])
                        self.timeline.add_call(*call, written).refused = True  # until it has run
            case "toolResult":
                self._busy_until = written
                self.timeline.end_call(message["toolCallId"], written)
                if answered := self.timeline.calls.get(message["toolCallId"]):
                    answered.refused = message["isError"] and "durationMs" not in message


def _text(message: JsonObject) -> str:
    if isinstance(content := message["content"], str):
        return content
    return "\n".join(block["text"] for block in content if block["type"] == "text")
