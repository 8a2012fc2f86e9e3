"""Damage costs the damaged record, is counted, and never ends the study."""

import codecs
import copy
import errno
import json
import os
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
import zstandard

from revise_proxy.audit import scanner
from tests.support.agent_logs import (
    WRITERS,
    ClaudeLog,
    CodexLog,
    OpenCodeLog,
    append_lines,
    ms,
    new_id,
    one_late_write,
)

each_text_format = pytest.mark.parametrize("writer", [ClaudeLog, CodexLog])
DAMAGE = {  # the change, and how many lines it leaves broken and unknown
    "CRLF": (lambda data: data.replace(b"\n", b"\r\n\r\n"), 0, 0),
    "BOM": (lambda data: codecs.BOM_UTF8 + data, 0, 0),
    "half an emoji": (lambda data: data.replace(b"late", rb"\ud83d"), 0, 0),
    "half a line": (lambda data: data + data[:30], 1, 0),
    "not UTF-8": (lambda data: b'{"type": "\xff"}\n' + data, 1, 0),
    "not objects": (lambda data: b"[]\nnull\n7\n{}\n" + data, 4, 0),
    "deep": (lambda data: b"[" * 5000 + b"\n" + data, 1, 0),
    "too long": (lambda data: b"\0" * 25_000 + b"\n" + data, 1, 0),
    "new kind": (lambda data: b'{"type": "from-the-future"}\n' + data, 0, 1),
}


@each_text_format
@pytest.mark.parametrize("damage", DAMAGE)
def test_the_other_lines_still_count(writer, damage, home, audit, monkeypatch):
    monkeypatch.setattr(scanner, "MAX_LINE_BYTES", 10_000)
    change, broken, unknown = DAMAGE[damage]
    file = one_late_write(writer(home))
    file.write_bytes(change(file.read_bytes()))

    found = audit()
    assert (found["late_writes"], found["unreadable"]) == (1, {})
    assert (found["records"]["broken"], found["records"]["unknown"]) == (broken, unknown)


def with_each_value_replaced(value, wrong):
    keys = range(len(value)) if isinstance(value, list) else value
    for key in keys if isinstance(value, dict | list) else ():
        for replacement in (wrong, *with_each_value_replaced(value[key], wrong)):
            changed = copy.copy(value)
            changed[key] = replacement
            yield changed


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("wrong", [None, -1, 1e300, float("nan"), "\0", [1], {"text": 1}], ids=repr)
def test_a_wrong_value_anywhere_costs_no_more_than_its_record(writer, wrong, home, audit, shown):
    log = writer(home)
    log.begin(0)
    log.reply(11)
    log.call(12, 12, 13, "touch late")
    log.message(10, 15)
    if writer is OpenCodeLog:
        log.parts += [
            (m, p) for m, part in log.parts for p in with_each_value_replaced(part, wrong)
        ]
        changed = [
            m for each in log.messages.values() for m in with_each_value_replaced(each, wrong)
        ]
        with closing(sqlite3.connect(log.save())) as database, database:
            rows = [(new_id(), log.session, ms(20), json.dumps(data)) for data in changed]
            database.executemany("INSERT INTO message VALUES (?, ?, ?, ?)", rows)
    else:
        log.records += [r for each in log.records for r in with_each_value_replaced(each, wrong)]
        log.save()

    found = audit()
    assert found["unreadable"] == {}
    assert found["records"]["broken"] > 0
    assert found["late_writes"] > 0
    assert '"Stop."' in shown("--show-text")


@each_text_format
def test_an_empty_file_or_a_pipe_is_no_session(writer, home, audit):
    one_late_write(writer(home)).write_bytes(b"")
    os.mkfifo(writer(home).file)
    assert (audit()["sessions"], audit()["unreadable"]) == (0, {})


def test_a_file_that_is_being_written_is_read_up_to_its_end(home):
    file, seen = append_lines(home / "log", [{"n": 0}]), []

    def take(record):
        seen.append(record["n"])
        if record["n"] == 0:
            with file.open("a") as stream:
                stream.write('{"n": 1}\n{"n": ')
        return True

    (reading := scanner.LogScanner()).read_lines(file, take)
    assert (seen, reading.broken) == ([0, 1], 1)


def test_a_file_that_cannot_be_read_is_named_with_the_cause(home, audit, shown, monkeypatch):
    one_late_write(ClaudeLog(home))
    locked = one_late_write(ClaudeLog(home, "locked"))
    compressed = one_late_write(CodexLog(home))
    compressed = compressed.rename(f"{compressed}.zst")
    cut = compressed.with_name("rollout-cut.jsonl.zst")
    cut.write_bytes(zstandard.compress(compressed.read_bytes())[:-20])
    database = one_late_write(OpenCodeLog(home))
    database.write_bytes(b"something else" * 100)
    real_open = Path.open

    def open_unless_locked(file, *arguments, **options):  # A file's mode does not stop root.
        if file == locked:
            raise PermissionError(errno.EACCES, "Permission denied")
        return real_open(file, *arguments, **options)

    monkeypatch.setattr(Path, "open", open_unless_locked)
    found = audit()
    assert found["late_writes"] == 1
    assert set(found["unreadable"]) == set(map(str, (locked, compressed, cut, database)))
    assert "Could not read ~/.claude/projects/-project/locked.jsonl: Permission denied" in shown()


def test_a_folder_that_cannot_be_listed_is_named(home, shown):
    append_lines(home / ".claude" / "projects", [])
    assert "Could not read ~/.claude/projects: Not a directory" in shown()


def test_a_database_is_read_while_its_owner_writes_and_is_left_as_it_was(home, audit):
    file = one_late_write(OpenCodeLog(home))
    with closing(sqlite3.connect(file)) as owner:
        owner.execute("PRAGMA journal_mode=WAL")
        owner.execute("SELECT * FROM session").fetchall()
        one_late_write(OpenCodeLog(home))  # This stays in the `-wal` file.
        owner.execute("DELETE FROM session")  # This is not committed.
        assert audit()["late_writes"] == 2
    before = file.read_bytes()
    assert audit()["late_writes"] == 2
    assert (list(file.parent.iterdir()), file.read_bytes()) == ([file], before)
