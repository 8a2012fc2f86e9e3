"""Claude Code's transcripts: a file of JSON lines for each session and each sub-agent.

A message that is typed mid-turn goes through a queue, and the transcript records each operation
on that queue. Lines are not in time order, so the queue is replayed once the file has been read.
"""

import math
import os
import re
from bisect import bisect_left
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from revise_adapters.agents.claude.profile import ClaudeProfile
from revise_proxy.plugin import Json, JsonObject, LogReader, Timeline

_SUBAGENT_PREFIX = "agent-"
_COMPARED_CHARACTERS = 200
# Through the SDK every prompt is queued, but an idle agent takes it at once.
_IDLE_SECONDS = 0.25
_SLASH_COMMAND = re.compile(r"/[\w:-]+(\s|\Z)")
_IRRELEVANT = frozenset(
    {
        *("attachment", "system", "progress", "summary", "last-prompt", "tools-used", "cost-state"),
        *("api-request", "api-request-blob", "api-request-route", "api-request-shape"),
        *("file-history-snapshot", "file-history-delta", "mode", "permission-mode", "atis-latch"),
        *("ai-title", "custom-title"),
    }
)


class ClaudeLogs(LogReader):
    title = "Claude Code"
    profile = ClaudeProfile()

    @property
    def folder(self) -> Path:
        return Path(os.environ.get("CLAUDE_CONFIG_DIR") or Path.home() / ".claude") / "projects"

    def files(self) -> list[Path]:
        found, folder = self.scanner.find(self.folder, "*.jsonl"), self.folder
        subagents = [file for file in found if _is_subagent(file)]
        sessions = [f for f in found if f.parent.parent == folder and not _is_subagent(f)]
        return sessions + subagents

    def read(self, file: Path) -> Iterator[Timeline]:
        transcript = _Transcript(Timeline(self.profile, file.stem), _is_subagent(file))
        self.scanner.read_lines(file, transcript.take)
        if transcript.began < math.inf:
            transcript.replay_queue()
            yield transcript.timeline


class _QueueOperation(NamedTuple):
    at: float
    operation: str
    text: str  # empty if the record has none
    reason: str | None


class _Transcript:
    """Builds the timeline of one file."""

    def __init__(self, timeline: Timeline, of_subagent: bool) -> None:
        self.timeline = timeline
        self.began = math.inf  # the time of the first prompt or reply
        self._of_subagent = of_subagent
        self._queue: list[_QueueOperation] = []
        self._prompts: list[tuple[float, str]] = []
        self._started_calls: set[str] = set()  # those with a `call-started` record
        self._last_result = 0.0

    def take(self, record: JsonObject) -> bool:
        match record["type"]:
            case "assistant":
                self._take_reply(record["message"], self._conversation_time(record))
            case "user":
                self._take_user(record, self._conversation_time(record))
            case "call-started":
                self._take_start(record)
            case "queue-operation":
                operation, text = record["operation"], self._typed(record.get("content"))
                if operation not in ("enqueue", "dequeue", "remove", "popAll"):
                    return False
                self._queue.append(
                    _QueueOperation(_time_of(record), operation, text, record.get("reason"))
                )
            case other:
                return other in _IRRELEVANT
        return True

    def replay_queue(self) -> None:
        self._prompts.sort()
        waiting: list[_QueueOperation] = []
        for step in sorted(self._queue, key=lambda step: step.at):
            if step.operation == "enqueue":
                waiting.append(step)
            elif waiting:
                # A `dequeue` has no text, but its message is the next prompt.
                text = self._prompt_after(step.at) if step.operation == "dequeue" else step.text
                enqueued = _pop(waiting, text, step.at)
                typed = self.timeline.profile.words(enqueued.text or text)
                if typed is None or _SLASH_COMMAND.match(typed):
                    continue
                if self._was_mid_turn(enqueued, step):
                    self.timeline.add_message(enqueued.at, step.at, typed)

    def _typed(self, content: Json) -> str:
        """The start of a message, without what an editor puts round it."""
        return self.timeline.profile.as_typed(_text_of(content))[:_COMPARED_CHARACTERS]

    def _was_mid_turn(self, enqueued: _QueueOperation, taken: _QueueOperation) -> bool:
        """False too for a message that left the queue without being delivered."""
        if taken.operation == "dequeue":
            return self.began < taken.at and taken.at - enqueued.at > _IDLE_SECONDS
        return taken.operation == "remove" and taken.reason in (None, "absorbed_mid_turn")

    def _prompt_after(self, at: float) -> str:
        index = bisect_left(self._prompts, (at, ""))
        return self._prompts[index][1] if index < len(self._prompts) else ""

    def _conversation_time(self, record: JsonObject) -> float:
        at = _time_of(record)
        if self._of_subagent:
            self.timeline.parent = str(record["sessionId"])
        self.began = min(self.began, at)
        return at

    def _take_reply(self, message: JsonObject, at: float) -> None:
        """Each block of a reply has a record of its own, which is stamped when the block ends."""
        for block in message["content"]:
            self.timeline.add_reply(message["id"], at, block.get("text", ""))
            if block["type"] == "tool_use" and block["id"] not in self._started_calls:
                self.timeline.add_call(block["id"], block["name"], block["input"], at)

    def _take_start(self, record: JsonObject) -> None:
        call_id = record["toolUseId"]
        earlier = self.timeline.calls.get(call_id)
        call = self.timeline.add_call(call_id, record["name"], record["input"], _time_of(record))
        if earlier is not None:
            call.ended = max(call.ended, earlier.ended)
        self._started_calls.add(call_id)

    def _take_user(self, record: JsonObject, at: float) -> None:
        content = record["message"]["content"]
        blocks = [] if isinstance(content, str) else content
        results = [block for block in blocks if block["type"] == "tool_result"]
        for result in results:
            self._take_result(result, at)
        if results:
            self._last_result = at
        elif not record.get("isMeta"):
            self._prompts.append((at, self._typed(content)))

    def _take_result(self, result: JsonObject, at: float) -> None:
        call_id = result["tool_use_id"]
        self.timeline.end_call(call_id, at)
        if call_id in self._started_calls or call_id not in self.timeline.calls:
            return
        # Reads and refused calls have no `call-started`, and older versions wrote none at all.
        # Calls that write run one at a time, so none began before the previous result.
        call = self.timeline.calls[call_id]
        call.started = min(max(call.started, self._last_result), at)
        if result.get("is_error"):
            call.refused = not _text_of(result.get("content")).startswith("Exit code")


def _pop(waiting: list[_QueueOperation], text: str, at: float) -> _QueueOperation:
    """Take the message that left the queue. A crash leaves its messages in there for ever."""
    for index in reversed(range(len(waiting))):
        if text and waiting[index].text == text:
            return waiting.pop(index)
    if at - waiting[-1].at <= _IDLE_SECONDS:  # The agent was idle, so the others are from a crash.
        waiting[:-1] = [step for step in waiting[:-1] if step.text]
        return waiting.pop()
    # The SDK's messages have no text in the queue, and leave it in order.
    return waiting.pop(next((i for i, step in enumerate(waiting) if not step.text), -1))


def _is_subagent(file: Path) -> bool:
    return file.name.startswith(_SUBAGENT_PREFIX)


def _time_of(record: JsonObject) -> float:
    return datetime.fromisoformat(record["timestamp"]).timestamp()


def _text_of(content: Json) -> str:
    if not isinstance(content, str):
        content = "\n".join(block["text"] for block in content or () if "text" in block)
    return str(content)
