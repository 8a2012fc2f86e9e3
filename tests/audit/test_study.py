"""The figures, from the same story in each agent's format."""

import pytest

from revise_proxy.audit.reader import LOG_READERS
from revise_proxy.audit.study import Study
from tests.support.agent_logs import WRITERS, ClaudeLog, CodexLog, one_late_write

each_agent = pytest.mark.parametrize("writer", WRITERS, ids=lambda writer: writer.name)


@each_agent
def test_a_late_write_begins_between_enter_and_delivery_and_is_no_read(writer, home, audit, waits):
    log = writer(home)
    log.begin(0)
    log.call(5, 5, 11, "touch before")
    log.call(5, 11, 12, "touch late")
    log.call(5, 12, 13, "git status && ls")
    log.message(10, 15)
    log.call(16, 16, 17, "touch after")
    log.save()

    assert waits() == [("Stop.", 5, ["touch late"])]
    found = audit()
    assert (found["sessions"], found["messages"], found["late_writes"]) == (1, 1, 1)
    assert found["records"]["unknown"] == 0


@each_agent
def test_each_stage_of_the_funnel_is_part_of_the_one_before(writer, home, audit):
    for wait, works in [(None, True), (30, False), (9.9, True), (10, True)]:
        log = writer(home)
        log.begin(0)
        log.call(5, 5, 12 if works else 6, "sleep 7")
        if wait:
            log.message(10, 10 + wait)
        log.save()

    found = audit()
    stages = ("", "_with_message", "_with_work", "_with_long_wait")
    assert [found[f"sessions{stage}"] for stage in stages] == [4, 3, 2, 1]
    assert [bar["count"] for bar in found["wait"]["histogram"]] == [0, 0, 1, 1, 1, 0, 0]


@each_agent
def test_overlap_runs_from_enter_to_the_end_of_a_reply(writer, home, audit):
    log = writer(home)
    for overlap in range(1, 22):
        at = overlap * 100
        log.begin(at)
        log.reply(at + 10 + overlap)
        log.message(at + 10, at + 50)
        log.reply(at + 60)
    log.save()

    overlap = audit()["overlap"]
    assert [overlap[key] for key in ("count", "median", "p95", "max")] == [21, 11, 20, 21]


@each_agent
def test_a_subagents_write_is_late_for_its_parents_message(writer, home, audit, waits):
    log = writer(home)
    log.begin(0)
    log.message(10, 15)
    log.save()
    for parent in (log.session, "one whose log is gone"):
        helper = writer(home, parent=parent)
        helper.begin(5)
        helper.call(12, 12, 13, "touch late")
        helper.save()

    assert waits() == [("Stop.", 5, ["touch late"])]
    assert audit()["sessions"] == 1


def test_work_that_two_messages_waited_for_counts_once(home, audit, waits):
    log = ClaudeLog(home)
    log.begin(0)
    log.call(13, 13, 14, "touch late")
    log.message(10, 15, "One.")
    log.message(12, 15, "Two.")
    log.save()

    assert waits() == [("One.", 5, ["touch late"]), ("Two.", 3, [])]
    assert (audit()["overlap"]["count"], audit()["overlap"]["max"]) == (1, 3)


def test_a_tool_with_no_rule_is_not_called_a_write(home, audit):
    log = ClaudeLog(home)
    log.begin(0)
    for tool in ("Write", "Edit", "Read", "Bash", "mcp__tracker__search"):
        log.call(12, 12, 13, "./a.py", tool=tool)
    log.message(10, 15)
    log.save()

    assert audit()["late_calls"] == {"edit": 2, "command": 1, "unclassified": 1}
    assert audit()["late_writes"] == 3


def test_progress_comes_within_a_file_and_adds_up_to_the_total(home):
    one_late_write(CodexLog(home))
    log = ClaudeLog(home)
    for at in range(3):
        log.call(at, at, at, "ls", output="x" * 2**20)
    log.save()

    study, steps = Study(dict(LOG_READERS.load_all())), []
    study.run(steps.append)
    assert sum(steps) == study.total_bytes > 2 * max(steps)
