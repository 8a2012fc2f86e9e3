"""What the command shows, and the readers that other packages add."""

import pytest

from tests.support.agent_logs import WRITERS, ClaudeLog, CodexLog, append_lines, one_late_write

ACME = """
from pathlib import Path
from revise_proxy.plugin import LogReader, Timeline

class Logs(LogReader):
    title, folder = "Acme", Path.home() / ".acme"

    def files(self):
        return self.scanner.find(self.folder, "*.jsonl")

    def read(self, file):
        timeline = Timeline(self.profile, file.stem)

        def take(record):
            timeline.add_message(record["entered"], record["delivered"], record["text"])
            timeline.add_call("c1", "bash", {"command": "make"}, record["entered"] + 1)
            return True

        self.scanner.read_lines(file, take)
        yield timeline

class Unfinished(LogReader):
    title = "Unfinished"
"""


def test_with_no_logs_it_says_where_it_looked_and_creates_nothing(tmp_path, audit, shown):
    text = shown()
    assert "No sessions were found" in text
    assert all(folder in text for folder in ("~/.claude/projects", "~/.codex", "share/opencode"))
    assert [audit()[key] for key in ("sessions", "messages", "late_writes")] == [0, 0, 0]
    assert list(tmp_path.iterdir()) == []


def test_the_headline_comes_first_and_the_papers_figures_stand_beside_the_users(home, shown):
    for writer in WRITERS:
        one_late_write(writer(home))
    lines = [" ".join(line.split()) for line in shown().splitlines()]
    assert lines[0].startswith("3 late writes: 0 file edits and 3 commands began after you")
    assert "with work before its delivery 3 100% 118 2%" in lines
    assert "overlap, median 2.00 s 5.54 s" in lines
    assert "3-10 s ### 3 0" in lines
    assert max(map(len, shown().splitlines())) <= 80


def test_a_long_path_keeps_its_files_name(home, shown):
    log = ClaudeLog(home)
    log.call(11, 11, 12, f"{'/folder' * 20}/b.py", tool="Write")
    one_late_write(log)
    assert "/folder/b.py\n" in shown("--show-text")


def test_text_is_shown_only_when_asked_for_and_cannot_drive_the_terminal(home, shown):
    for writer in WRITERS:
        one_late_write(writer(home), "A secret\x1b]0;title\x07")
    for output in (shown(), shown("--json")):
        assert "secret" not in output
        assert "touch" not in output
    asked = shown("--show-text")
    assert asked.count("A secret") == asked.count("touch late") == 3
    assert "\x1b" not in asked


def test_one_agent_can_be_chosen(home, audit, shown):
    for writer in (ClaudeLog, CodexLog, CodexLog):
        one_late_write(writer(home))
    assert (audit()["sessions"], audit("--agent", "codex")["sessions"]) == (3, 2)
    assert "one of: claude, codex, opencode" in shown("--agent", "cursor", status=2)


@pytest.fixture
def acme(tmp_path, monkeypatch):
    (info := tmp_path / "acme_logs-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: acme-logs\nVersion: 1\n")
    points = "acme = acme_logs:Logs\nunfinished = acme_logs:Unfinished\n"
    (info / "entry_points.txt").write_text(f"[revise_proxy.log_readers]\n{points}")
    (tmp_path / "acme_logs.py").write_text(ACME)
    monkeypatch.syspath_prepend(tmp_path)


def test_another_package_can_add_an_agent_and_a_broken_one_is_skipped(acme, home, audit, shown):
    append_lines(home / ".acme" / "one.jsonl", [{"entered": 10, "delivered": 15, "text": "No."}])
    assert audit("--agent", "acme")["late_writes"] == 1
    assert "1 late write" in shown()
    assert "uninstall the package acme-logs" in shown("--agent", "unfinished", status=2)
