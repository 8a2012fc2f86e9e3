"""Minimal logs in each agent's format. Times are seconds after `EPOCH`.

The three writers share `begin`, `reply`, `call`, `message` and `save`, so that one story can be
told in each format.
"""

import itertools
import json
import sqlite3
from contextlib import closing
from datetime import UTC, datetime

EPOCH = 1_800_000_000
_numbers = itertools.count()


def new_id():
    return f"id{next(_numbers):08}"


def iso(at):
    return datetime.fromtimestamp(EPOCH + at, UTC).isoformat().replace("+00:00", "Z")


def ms(at):
    return round((EPOCH + at) * 1000)


def append_lines(file, records):
    file.parent.mkdir(parents=True, exist_ok=True)
    with file.open("a") as stream:
        stream.writelines(f"{json.dumps(record)}\n" for record in records)
    return file


class ClaudeLog:
    name = "claude"

    def __init__(self, home, session=None, parent=None):
        self.session, self.parent, self.records = session or new_id(), parent, []
        name = f"{parent}/subagents/agent-{self.session}" if parent else self.session
        self.file = home / ".claude" / "projects" / "-project" / f"{name}.jsonl"

    def add(self, kind, at, **fields):
        record = {"type": kind, "timestamp": iso(at), "sessionId": self.parent or self.session}
        self.records.append(record | fields)

    def begin(self, at, text="The task."):
        self.add("user", at, message={"content": text})

    def reply(self, ended, text="Words.", reply=None):
        blocks = [{"type": "text", "text": text}]
        self.add("assistant", ended, message={"id": reply or new_id(), "content": blocks})

    def call(self, asked, started, ended, command, output="", tool="Bash", **result):
        """With `started=None` there is no `call-started` record."""
        call = new_id()
        arguments = {"command" if tool == "Bash" else "file_path": command}
        use = {"type": "tool_use", "id": call, "name": tool, "input": arguments}
        if started is not None:
            self.add("call-started", started, toolUseId=call, name=tool, input=arguments)
        self.add("assistant", asked, message={"id": f"reply{asked}", "content": [use]})
        result |= {"type": "tool_result", "tool_use_id": call, "content": output}
        self.add("user", ended, message={"content": [result]})

    def queue(self, operation, at, content=None, **fields):
        self.add("queue-operation", at, operation=operation, content=content, **fields)

    def message(self, entered, delivered, text="Stop."):
        self.queue("enqueue", entered, text)
        self.queue("remove", delivered, text, reason="absorbed_mid_turn")

    def save(self):
        records, self.records = self.records, []
        return append_lines(self.file, records)


class CodexLog:
    name = "codex"

    def __init__(self, home, session=None, parent=None, source="user"):
        self.session, self.records, self.history = session or new_id(), [], []
        self.folder = home / ".codex"
        self.file = self.folder / "sessions" / "2027" / f"rollout-{new_id()}.jsonl"
        source = "subagent" if parent else source
        self.add("session_meta", 0, id=self.session, thread_source=source, parent_thread_id=parent)

    def add(self, kind, at, **payload):
        self.records.append({"timestamp": iso(at), "type": kind, "payload": payload})

    def item(self, kind, started, ended, **fields):
        times = {"started_at_ms": ms(started), "completed_at_ms": ms(ended)}
        item = {"type": kind, "id": new_id()} | fields
        self.add("event_msg", ended, type="item_completed", item=item, **times)

    def typed(self, second, text):
        self.history.append({"session_id": self.session, "ts": EPOCH + int(second), "text": text})

    def delivered(self, at, text):
        self.item("UserMessage", at, at, content=[{"text": text}])

    def begin(self, at, text="The task."):
        self.typed(at, text)
        self.add("event_msg", at, type="task_started")
        self.delivered(at, text)

    def reply(self, ended, text="Words."):
        self.item("AgentMessage", ended, ended, content=[{"text": text}])
        self.add("token_usage_record", ended)

    def call(self, asked, started, ended, command, output=""):
        call, arguments = new_id(), json.dumps({"cmd": command})
        request = {"name": "exec_command", "call_id": call, "arguments": arguments}
        self.add("response_item", asked, type="function_call", **request)
        self.add("token_usage_record", asked)
        noted = started + 0.15  # as Codex notes it
        self.item("CommandExecution", noted, ended, id=call, command=["sh", "-lc", command])
        self.add("response_item", ended, type="function_call_output", call_id=call, output=output)

    def message(self, entered, delivered, text="Stop."):
        self.typed(entered - 1, text)  # The audit takes the end of that second.
        self.delivered(delivered, text)

    def save(self):
        records, history, self.records, self.history = self.records, self.history, [], []
        append_lines(self.folder / "history.jsonl", history)
        return append_lines(self.file, records)


class OpenCodeLog:
    name = "opencode"
    SCHEMA = """
        PRAGMA synchronous=OFF;
        CREATE TABLE IF NOT EXISTS session (id PRIMARY KEY, parent_id, time_created);
        CREATE TABLE IF NOT EXISTS message (id PRIMARY KEY, session_id, time_created, data);
        CREATE TABLE IF NOT EXISTS part (id PRIMARY KEY, message_id, data);
        CREATE INDEX IF NOT EXISTS by_session ON message (session_id, time_created, id);
        CREATE INDEX IF NOT EXISTS by_message ON part (message_id, id);
    """

    def __init__(self, home, session=None, parent=None, created=0):
        self.session, self.messages, self.parts = session or new_id(), {}, []
        self.file = home / ".local" / "share" / "opencode" / "opencode.db"
        self._row = (self.session, parent, ms(created))
        self._prompt = self._step = None

    def prompt(self, at, text, **part):
        self._prompt = new_id()
        self.messages[self._prompt] = {"role": "user", "time": {"created": ms(at)}}
        self.parts.append((self._prompt, {"type": "text", "text": text} | part))

    def step(self, at, completed=None, **fields):
        self._step = new_id()
        time = {"created": ms(at), "completed": ms(completed or at)}
        data = {"role": "assistant", "parentID": self._prompt, "time": time}
        self.messages[self._step] = data | fields

    def _add_part(self, ended, part):
        self.parts.append((self._step, part))
        time = self.messages[self._step]["time"]
        time["completed"] = max(time["completed"], ms(ended))

    def begin(self, at, text="The task."):
        self.prompt(at, text)
        self.step(at)

    def reply(self, ended, text="Words."):
        self._add_part(ended, {"type": "text", "text": text, "time": {"end": ms(ended)}})

    def call(self, asked, started, ended, command, output="", status="completed"):
        state = {"status": status, "input": {"command": command}, "output": output}
        state["time"] = {"start": ms(started), "end": ms(ended)}
        self._add_part(ended, {"type": "tool", "tool": "bash", "state": state})

    def message(self, entered, delivered, text="Stop."):
        self._add_part(delivered, {"type": "step-finish"})
        self.prompt(entered, text)
        self.step(delivered)

    def save(self):
        self.file.parent.mkdir(parents=True, exist_ok=True)
        messages = [
            (key, self.session, data["time"]["created"], json.dumps(data))
            for key, data in self.messages.items()
        ]
        parts = [(new_id(), message, json.dumps(part)) for message, part in self.parts]
        with closing(sqlite3.connect(self.file)) as database, database:
            database.executescript(self.SCHEMA)
            database.execute("INSERT OR IGNORE INTO session VALUES (?, ?, ?)", self._row)
            database.executemany("INSERT INTO message VALUES (?, ?, ?, ?)", messages)
            database.executemany("INSERT INTO part VALUES (?, ?, ?)", parts)
        self.messages, self.parts = {}, []
        return self.file


WRITERS = (ClaudeLog, CodexLog, OpenCodeLog)


def one_late_write(log, text="Stop."):
    """Enter at 10 s, `touch late` at 12 s, and delivery at 15 s."""
    log.begin(0)
    log.call(12, 12, 13, "touch late")
    log.message(10, 15, text)
    return log.save()
